"""The syntax tree of a live function, from its script or cell, checked against its code."""

import ast
import dis
import linecache
import os
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType

from vrdist.base.errors import ConfigError

Definition = ast.FunctionDef | ast.Lambda


def definition(function: FunctionType) -> Definition:
    """Return the function as written, without its decorators, annotations and defaults."""
    code, name = function.__code__, function.__qualname__
    lines = linecache.getlines(code.co_filename, function.__globals__)
    if not lines:
        raise ConfigError(
            f"Python has kept no source of {name}. Define it in a file or a notebook's cell."
        )
    found = _find(code, lines)
    if found is None:  # the cache may be older than the function
        linecache.checkcache(code.co_filename)
        found = _find(code, linecache.getlines(code.co_filename, function.__globals__))
    if found is None:
        raise ConfigError(
            f"{title(code.co_filename)} has changed since {name} was defined. Define it again."
        )
    return found


def title(filename: str) -> str:
    """Return what the user calls a file, or a notebook's cell."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell and (cell := shell.compile.format_code_name(filename)):
        return " ".join(cell)
    return os.path.basename(filename)


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield a function's instructions, with those of the functions inside it."""
    for step in dis.get_instructions(code):
        yield from instructions(step.argval) if isinstance(step.argval, CodeType) else [step]


def _find(code: CodeType, lines: list[str]) -> Definition | None:
    try:
        nodes = list(ast.walk(ast.parse("".join(lines))))
    except SyntaxError:
        return None
    for node in nodes:
        if isinstance(node, Definition):
            first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            if first == code.co_firstlineno and _steps(_compiled(node, code)) == _steps(code):
                return node
    return None


def _compiled(node: Definition, like: CodeType) -> CodeType:
    """Strip the node, and compile it where it has the free variables of `like`."""
    node.args.defaults, node.args.kw_defaults = [], [None] * len(node.args.kwonlyargs)
    if isinstance(node, ast.FunctionDef):
        node.decorator_list, node.returns = [], None
        for argument in ast.walk(node.args):
            if isinstance(argument, ast.arg):
                argument.annotation = None
    module = ast.parse(f"def outer({', '.join(like.co_freevars)}): pass")
    vars(module.body[0])["body"] = [node if isinstance(node, ast.stmt) else ast.Expr(node)]
    code = compile(ast.fix_missing_locations(module), like.co_filename, "exec", dont_inherit=True)
    for _ in range(2):
        code = next(each for each in code.co_consts if isinstance(each, CodeType))
    return code


def _steps(code: CodeType) -> list[str]:
    """List what a function reads and does, leaving out what depends on its surroundings."""
    kept = ("LOAD_", "STORE_", "BINARY_", "UNARY_", "COMPARE_", "RETURN_", "IS_", "CONTAINS_")
    mangling = r"^'_\w+?(?=__[a-zA-Z])"  # within a class, `__name` is compiled as `_Class__name`
    return [
        re.sub(mangling, "'", repr(step.opname if step.arg is None else step.argval))
        for step in instructions(code)
        if step.opname.startswith(kept)
    ]
