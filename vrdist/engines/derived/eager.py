"""The O(d) engine: it runs any formula, visiting every coordinate at every step."""

import numpy as np

from vrdist.arrays.packed import Unpackable
from vrdist.compiler.formula import NeedsPython, Op, uses
from vrdist.compiler.kernel_text import write_kernel
from vrdist.engines.derived.printed import KernelCall
from vrdist.engines.interface import Engine, Offer, Stepped, Stretch
from vrdist.simd import products
from vrdist.simd.memory import Constant, FlatFloats, zeros


def run(stretch: Stretch) -> Stepped:
    rows, v, traced, *_ = stretch
    formula, (batch, outputs, width) = traced.formula, v.draws.changes.shape
    if 0 in traced.lengths[1:] and uses(formula) & {Op.TAKE, Op.PUT, Op.RANKS}:
        raise (Unpackable if width > 1 else NeedsPython)(
            "a compiled step cannot index empty arrays"
        )
    is_tiled = products.is_tiled(rows) and batch >= 4
    source = write_kernel(formula, isinstance(v.draws.batch, Constant), outputs > 1, is_tiled)
    call = KernelCall(stretch, source)
    mean = zeros(1 if formula.averaged is None else rows.d, outputs, width)
    call.run(np.zeros(rows.d).view(FlatFloats), mean)
    result = call.result()
    if formula.averaged is None:
        return result
    return result._replace(mean=np.divide(mean, result.weight, out=mean))


ENGINE = Engine(lambda stretch: Offer(lambda: run(stretch)), nonzero_cost=None)
