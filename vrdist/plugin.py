"""What the file of a user's own method imports. See docs/your-method.md."""

from vrdist.compiler.primitives import fixed_point, group_sums, soft
from vrdist.contract.method import Array, Estimate, Method, NotApplicable, PlainMethod
from vrdist.contract.parameters import SAMPLED, Parameter, epoch_length, smoothness
from vrdist.problems.losses import Loss
from vrdist.problems.regularizers import Regularizer
from vrdist.simd.jit import kernel
from vrdist.simd.lanes import fma, maximum, minimum, sqrt, total, where
from vrdist.simd.rows import add_row, dot, entries, sampled, slope

__all__ = [
    "SAMPLED",
    "Array",
    "Estimate",
    "Loss",
    "Method",
    "NotApplicable",
    "Parameter",
    "PlainMethod",
    "Regularizer",
    "add_row",
    "dot",
    "entries",
    "epoch_length",
    "fixed_point",
    "fma",
    "group_sums",
    "kernel",
    "maximum",
    "minimum",
    "sampled",
    "slope",
    "smoothness",
    "soft",
    "sqrt",
    "total",
    "where",
]
