"""Flushing subnormal numbers to zero while a kernel runs.

On x86, a weight that decays into that range would slow every lane of its pack many times over.
"""

import platform

from llvmlite import ir
from numba import types
from numba.core import cgutils

from vrdist.simd.emit import I32, I64, call_llvm
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic

FLUSH_SUBNORMALS = 0x9FC0  # for the MXCSR register; rounding and exceptions keep their defaults


@define_intrinsic
def exchange_control_register(mode: types.Integer) -> Definition:
    """Set the MXCSR register and return its old value. Other processors are left as they are."""

    def generate(call: CallSite) -> ir.Value:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return I64(0)
        builder = call.builder
        old = cgutils.alloca_once(builder, I32)
        new = cgutils.alloca_once_value(builder, builder.trunc(call.args[0], I32))
        call_llvm(builder, "x86.sse.stmxcsr", ir.VoidType(), old)
        call_llvm(builder, "x86.sse.ldmxcsr", ir.VoidType(), new)
        return builder.zext(builder.load(old), I64)

    return types.int64(types.int64), generate
