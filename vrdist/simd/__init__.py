"""The machinery for kernels: loops that advance several runs at once, one in each SIMD lane.

`lanes` and `memory` define the types that a kernel sees, `rows` reaches the data, and `jit`
compiles a kernel. `emit` and `intrinsics` are the layer beneath, which writes LLVM instructions.
"""
