"""Finding the attribute that holds the point which a method reports."""

import dis
import functools
from collections.abc import Sequence
from types import CodeType

_LOADS_A_MEMBER = ("LOAD_ATTR", "LOAD_METHOD")


def iterate_attribute(method_class: type, moved: Sequence[str], returned: str | None) -> str:
    """Choose the attribute to record within an epoch, among the vectors that the steps move."""
    likely = reported_attribute(method_class), "x", returned, *moved
    return next((name for name in likely if name in moved), None) or "x0"


def reported_attribute(method_class: type) -> str | None:
    """Return `name` if every `return` of `epoch` gives `self.name` or `self.name.copy()`.

    It is None otherwise. The bytecode is read, since Python does not always keep the source.
    """
    code = getattr(getattr(method_class, "epoch", None), "__code__", None)
    return _always_returned(code) if isinstance(code, CodeType) and code.co_argcount else None


@functools.cache
def _always_returned(code: CodeType) -> str | None:
    steps = [
        step
        for step in dis.get_instructions(code)
        if step.is_jump_target or step.opname not in ("PRECALL", "EXTENDED_ARG")
    ]
    names = {
        _returned(steps[: k + 1], code.co_varnames[0])
        for k, step in enumerate(steps)
        if step.opname.startswith("RETURN_")
    }
    return names.pop() if len(names) == 1 else None


def _returned(steps: list[dis.Instruction], self_name: str) -> str | None:
    """Return the attribute of `self` that the last of these instructions returns, if it is one."""
    if len(steps) < 3 or steps[-1].opname != "RETURN_VALUE":
        return None
    is_call = steps[-2].opname == "CALL" and steps[-2].arg == 0
    is_copy = is_call and steps[-3].opname in _LOADS_A_MEMBER and steps[-3].argval == "copy"
    owner, member, *rest = steps[-5 if is_copy else -3 :]
    if any(step.is_jump_target for step in (member, *rest)):  # as in `a if b else self.x`
        return None
    # From Python 3.13 on, one instruction may name two variables, and loads the second last.
    variable = owner.argval[-1] if isinstance(owner.argval, tuple) and owner.arg else owner.argval
    is_self = (
        "LOAD_FAST" in owner.opname or owner.opname == "LOAD_DEREF"
    ) and variable == self_name
    return member.argval if is_self and member.opname == "LOAD_ATTR" else None
