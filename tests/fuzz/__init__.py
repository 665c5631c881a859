"""A differential fuzzer of users' methods: `python -m tests.fuzz --programs N --seed S`.

Each generated program runs in four ways, whose final attributes and counts must agree:

    plain      its text on `plain.Plain`, which shares no code with vrdist
    reference  vrdist with compiled=False
    compiled   vrdist alone, without the trial, which would hide a fault
    packed     as one of four runs with different parameters; it must have the bits of `compiled`

numba takes seconds for a kernel, so most programs run theirs as Python, on `stand_ins`. That covers
the tracer, its rewrites, the schedule, the printed text, the writing back of attributes, packing
and pauses. It does not cover numba's typing or the helpers in `simd/`, which only the programs that
are really compiled meet. The problems are too small for the lazy and blocked engines, the losses
are the logistic and the multinomial one, and sampling is by given rows.
"""
