"""Reading which attributes and globals a method's own code names."""

from collections.abc import Iterator
from functools import cache
from types import CodeType, FunctionType


@cache
def names_used(classes: tuple[type, ...]) -> frozenset[str]:
    """Return the names in the code of these classes, but for vrdist's base classes."""
    own = [kind for kind in classes if not kind.__module__.startswith(f"{__package__}.")]
    members = [getattr(each, "fget", each) for kind in own for each in vars(kind).values()]
    functions = (each for each in members if isinstance(each, FunctionType))
    return frozenset(name for function in functions for name in _names(function.__code__))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
