"""What the author of a method is told about how it ran."""

import functools

from vrdist.arrays.packed import Unpackable
from vrdist.compiler.formula import Untraceable
from vrdist.problems.instance import Instance
from vrdist.runtime.packs import MethodRef
from vrdist.simd.inspection import sums_by_class
from vrdist.simd.jit import Kernel
from vrdist.usercode.code import UserCode


def _cause(error: BaseException) -> str:
    if isinstance(error, Unpackable | Untraceable):
        return str(error)
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


def why_alone(code: UserCode, error: BaseException) -> str:
    """Say which line of a user's method keeps its runs from sharing a pack."""
    place = code.place(error.__cause__ or error)
    return f"{place}: {_cause(error)}. The runs go one at a time, which is slower."


def why_slow(ref: MethodRef, instance: Instance, error: Exception) -> str:
    """Say which line of a method or of a user's regulariser kept a step from being compiled."""
    place = ref.source.place(error) if ref.source else ref.name
    code = instance.regularizer and instance.regularizer.code
    if code and code.place(error) != code.title:
        place = code.place(error)
    return f"{place}: {_cause(error)}. The steps run in Python, which is far slower."


def own_kernels(code: UserCode) -> list[Kernel]:
    """Return the kernels that a user's file and its helpers define."""
    members = (member for module in code.modules() for member in vars(module).values())
    kernels = (member for member in members if isinstance(member, Kernel))
    return list(
        {each: None for each in kernels if each.function.__module__.startswith(code.package)}
    )


@functools.cache
def _class_sums(code: UserCode) -> tuple[str, ...]:
    return tuple(
        f"{code.line(kernel.function.__code__.co_filename, line)}: with several weight vectors, "
        "this is a sum for each class. For one sum over all the weights, apply total() to it."
        for kernel in own_kernels(code)
        for line in sums_by_class(kernel)
    )


def own_notes(ref: MethodRef, instance: Instance) -> list[str]:
    """Warn of each sum in a user's kernels that is taken class by class on this problem."""
    return list(_class_sums(ref.source)) if ref.source and instance.outputs > 1 else []
