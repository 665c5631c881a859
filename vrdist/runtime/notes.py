"""What the author or the user of a method is told about how it ran."""

import functools
from collections.abc import Sequence
from types import FunctionType

from vrdist.arrays.packed import Unpackable
from vrdist.compiler.formula import NeedsPython, Untraceable
from vrdist.engines.choice import worth_lazy
from vrdist.engines.shared.repeated_threshold import NONZERO_COST
from vrdist.problems.instance import Instance
from vrdist.runtime.packs import MethodRef, Pack, RunParameters
from vrdist.simd.inspection import sums_by_class
from vrdist.simd.jit import Kernel
from vrdist.usercode.code import UserCode

IN_PYTHON = "The steps run in Python, which is far slower."
_ALONE = "The runs go one at a time, which is slower."
USE_ALGORITHM = (
    "This works if the class derives from Algorithm, whose arrays and numbers are NumPy's own, "
    "and not from Method."
)
TRY_OPTION_2 = (
    "With l1, each step of katyusha visits every column, which is slow on data this wide and "
    "sparse. With option=2 it would visit only its rows' nonzeros, and be much faster. That is "
    "a different update rule from the same paper, so its results differ."
)
_WIDE_MARGIN = 10  # Option 2 is suggested if its steps would pay at this many times their cost.


def cause(error: BaseException) -> str:
    """Word an error as part of a sentence."""
    if isinstance(error, Unpackable | Untraceable | NeedsPython):
        return str(error).rstrip(".")
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0].rstrip('.')}"


def why_alone(code: UserCode, error: BaseException) -> str:
    """Say which line of a user's method keeps its runs from sharing a pack."""
    return f"{code.place(error.__cause__ or error)}: {cause(error)}. {_ALONE}"


def why_slow(ref: MethodRef, instance: Instance, error: BaseException) -> str:
    """Say which line of a method or of a user's regulariser kept a step from being compiled."""
    codes = instance.regularizer and instance.regularizer.code, ref.source
    places = (
        code.place(each)
        for code in filter(None, codes)
        for each in (error.__cause__ or error, error)
        if code.place(each) != code.title
    )
    place = next(places, _title(ref))
    return f"{place}: {cause(error)}. {IN_PYTHON}"


def why_distrusted(ref: MethodRef, steps: Sequence[object], fault: str) -> str:
    """Say that the trial has found a fault in one of these compiled steps."""
    codes = (step.__code__ for step in steps if isinstance(step, FunctionType))
    lines = [ref.source.line(c.co_filename, c.co_firstlineno) for c in codes] if ref.source else []
    place = " or ".join(dict.fromkeys(filter(None, lines))) or _title(ref)
    return (
        f"{place}: in a trial on a few rows, this step does not do the same compiled as in plain "
        f"Python: {fault}. {IN_PYTHON}"
    )


def why_pack_distrusted(ref: MethodRef) -> str:
    return (
        f"{_title(ref)}: a run's numbers change with its pack (`vrdist check` says more). {_ALONE}"
    )


def faster_option(instance: Instance, pack: Pack, run: RunParameters) -> str:
    """Suggest Katyusha's option 2 for a run of option 1, if it would be much faster."""
    is_katyusha = pack.method.name == "katyusha" and pack.method.source is None
    if not (is_katyusha and pack.compiled and run.l1 > 0 and run.params["option"] == 1):
        return ""
    steps, batch = int(run.params["m"]), int(run.params["batch"])
    if pack.recording.every:
        steps = min(steps, int(pack.recording.every * instance.n / batch))
    cost = _WIDE_MARGIN * NONZERO_COST
    return TRY_OPTION_2 if worth_lazy(instance, steps // _WIDE_MARGIN, batch, cost) else ""


def _title(ref: MethodRef) -> str:
    return ref.source.title if ref.source else ref.name


def shared_array(place: str, one: str, other: str) -> str:
    return (
        f"{place}: self.{one} and self.{other} are one array, so changing it in place changes "
        "both, as in NumPy. If they should differ, give one of them a .copy()."
    )


def fresh_start(place: str) -> str:
    return (
        f"{place}: each read of self.x0 gives a fresh array, so this change is lost. Keep the "
        "array under a name of your own, and change that."
    )


def unlike_algorithm(place: str, name: str | None, shared: tuple[str, str] | None) -> str:
    """Say where a `Method` departs from NumPy. In NumPy, that line changes both of `shared`."""
    note = (
        f"{place}: {f'after this line, `{name}`' if name else 'the result'} is not what plain "
        "NumPy gives, since a Method's vectors have the shape (d, outputs, 1), its numbers may be "
        "arrays, and `+=` in its step makes a new array. For NumPy's meaning, derive the class "
        "from Algorithm."
    )
    if shared:
        both = f"self.{shared[0]} and self.{shared[1]}"
        note += f" There this line would change both {both}, unless one is a .copy()."
    return note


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
