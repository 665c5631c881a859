"""Parameter values written relative to the data, such as `2n/b` or `sqrt(n)`."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache

NAMES = "n", "d", "b", "L", "l1", "l2"
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sqrt", "log", "log2", "ceil", "floor")},
    "min": min,
    "max": max,
}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
# A number directly before a name or a bracket multiplies it.
_COEFFICIENT = re.compile(r"(?<![\w.])((?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*(?=[A-Za-z(])")

Expression = Callable[[Mapping[str, float]], float]


@lru_cache(maxsize=1024)
def parse(text: str, names: tuple[str, ...] = NAMES) -> Expression:
    """Return a function of the names' values. Raises ValueError unless the text is arithmetic."""
    if re.search(r"/\s*[\d.]+(?:[eE][-+]?\d+)?\s*(?![eE][-+]?\d)[A-Za-z(]", text):
        raise ValueError("it can be read two ways; use brackets, as in n/(4b)")
    try:
        source = _COEFFICIENT.sub(r"\1*", text.strip()).replace("^", "**")
        return _build(ast.parse(source, mode="eval").body, names)
    except (SyntaxError, RecursionError, OverflowError, MemoryError):
        raise ValueError("it is neither a number nor a formula such as 2n/b") from None


def _build(node: ast.expr, names: tuple[str, ...]) -> Expression:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            constant = float(number)
            return lambda _: constant
        case ast.Name(id=name) if name in names:
            return lambda values: values[name]
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], [left, right], names)
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _apply(_OPERATORS[type(sign)], [operand], names)
        case ast.Call(ast.Name(id=name), arguments, []) if name in _FUNCTIONS:
            return _apply(_FUNCTIONS[name], arguments, names)
    raise ValueError(
        f"a formula may use {', '.join(names)}, arithmetic and {', '.join(_FUNCTIONS)}, "
        f"but not {ast.unparse(node)}"
    )


def _apply(
    function: Callable[..., float], operands: list[ast.expr], names: tuple[str, ...]
) -> Expression:
    parts = [_build(operand, names) for operand in operands]
    return lambda values: float(function(*(part(values) for part in parts)))
