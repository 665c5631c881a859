"""What the file of a user's own method imports. See docs/your-method.md."""

from typing import TYPE_CHECKING, Any

from vrdist.compiler.primitives import fixed_point, group_sums, soft
from vrdist.contract.method import Estimate, NotApplicable
from vrdist.contract.parameters import SAMPLED, Parameter, epoch_length, smoothness
from vrdist.problems.losses import Loss
from vrdist.problems.regularizers import Regularizer
from vrdist.simd.jit import kernel
from vrdist.simd.lanes import fma, maximum, minimum, sqrt, total, where
from vrdist.simd.rows import add_row, dot, entries, sampled, slope

# A user's method need not declare its attributes or the types of its arrays, as built-in ones do.
Array = Any
if TYPE_CHECKING:
    from vrdist.contract import method

    class _Undeclared:
        def __getattr__(self, name: str) -> Any: ...

    class Method(method.Method, _Undeclared): ...

    class Algorithm(method.Algorithm, _Undeclared): ...

else:
    from vrdist.contract.method import Algorithm, Method

PlainMethod = Algorithm  # its name up to release 0.2.0

__all__ = [  # noqa: RUF022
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
    # A script's class is hashed with the first name that its base has here, so this comes last.
    "Algorithm",
]
