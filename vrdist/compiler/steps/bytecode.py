"""What a step's code could do unseen while it is traced, found by reading its instructions."""

import dis
import functools
import itertools
from types import CodeType

from vrdist.compiler.steps.tracer import at_line

OUTSIDE = "a compiled step cannot change anything outside `self`; keep its state in attributes"
_TYPES = "a compiled step cannot test a value's type or identity; decide that in `start`"
_HANDLER = "a compiled step cannot handle exceptions; test for the case with `if`"
_REFUSED = {"STORE_GLOBAL": OUTSIDE, "DELETE_GLOBAL": OUTSIDE, "MATCH_CLASS": _TYPES}
_LIBRARIES = "vrdist.", "numpy", "scipy"
_PRYING = "__class__", "__dict__", "__globals__", "__closure__"


def line_that_raised(error: Exception) -> tuple[str, int] | None:
    """Return the place of a user's `raise` or `assert`, if that is where an error comes from."""
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or last.tb_frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        return None
    code = last.tb_frame.f_code
    is_raised = dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return (code.co_filename, last.tb_lineno) if is_raised else None


def require_traceable(code: CodeType) -> None:
    if found := _first_refusal(code):
        raise at_line(found[0], code.co_filename, found[1])


@functools.lru_cache(maxsize=1024)
def _first_refusal(code: CodeType) -> tuple[str, int | None] | None:
    """Return the reason and the line, if the code or a function within it cannot be traced."""
    instructions = list(dis.get_instructions(code))
    for before, this in itertools.pairwise(instructions):
        reason = _REFUSED.get(this.opname)
        if this.opname == "STORE_DEREF" and this.argval in code.co_freevars:
            reason = OUTSIDE
        # A `with` block has a handler too, but its first instruction gives it away.
        elif before.opname == "PUSH_EXC_INFO" and this.opname != "WITH_EXCEPT_START":
            reason = _HANDLER
        elif (this.opname == "IS_OP" and not _is_singleton(before)) or (
            this.opname == "LOAD_ATTR" and this.argval in _PRYING
        ):
            reason = _TYPES
        if reason:
            return reason, (this.positions and this.positions.lineno) or code.co_firstlineno
    inner = (_first_refusal(each) for each in code.co_consts if isinstance(each, CodeType))
    return next(filter(None, inner), None)


def _is_singleton(load: dis.Instruction) -> bool:
    """Whether an instruction loads None, or what is named like the member of an enumeration."""
    is_member = load.opname == "LOAD_ATTR" and len(load.argval) > 1 and load.argval.isupper()
    return is_member or (load.opname, load.argval) == ("LOAD_CONST", None)
