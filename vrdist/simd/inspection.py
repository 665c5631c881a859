"""Reading a user's kernel for faults that its machine code would not report."""

import ast
import functools
import inspect
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from llvmlite import ir
from numba import types

from vrdist.simd import rows
from vrdist.simd.intrinsics import CallSite, Definition, define_intrinsic
from vrdist.simd.jit import Kernel
from vrdist.simd.memory import ColumnType

# Each of these takes a row's number second. The value is the position of its vector, if it has one.
_ROW_FUNCTIONS = {rows.dot: 2, rows.add_row: 3, rows.slope: None, rows.entries: None}


class BadIndex(IndexError):
    def __init__(self, filename: str, lineno: int, what: str) -> None:
        super().__init__(what)
        self.filename, self.lineno = filename, lineno


def _definition(kernel: Kernel) -> ast.FunctionDef:
    lines, first = inspect.getsourcelines(kernel.function)
    (tree,) = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1).body
    assert isinstance(tree, ast.FunctionDef)
    return tree


def sums_by_class(kernel: Kernel) -> Iterator[int]:
    """Yield the lines that sum over the coordinates, but never over the classes with `total`."""
    tree = _definition(kernel)
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    totalled = {name for call in calls if _is_total(call) for name in _names(call)}
    for loop in ast.walk(tree):
        if not isinstance(loop, ast.For) or not ast.unparse(loop.iter).startswith("range("):
            continue
        if any(isinstance(inner, ast.For) for line in loop.body for inner in ast.walk(line)):
            continue
        entries = (node for node in ast.walk(loop) if isinstance(node, ast.Subscript))
        if not any(ast.unparse(node.slice) == ast.unparse(loop.target) for node in entries):
            continue
        for line in ast.walk(loop):
            match line:
                case ast.AugAssign(target=ast.Name(id=name)):
                    pass
                case ast.Assign(targets=[ast.Name(id=name)]) if name in _names(line.value):
                    pass
                case _:
                    continue
            is_count = isinstance(line.value, ast.Constant)
            if not (name in totalled or is_count or any(map(_is_total, ast.walk(line)))):
                yield line.lineno


def _is_total(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] == "total"


def _names(tree: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


@functools.partial(define_intrinsic, prefer_literal=True)
def _within(
    value: types.Type,
    column: types.Type,
    index: types.Type,
    file: types.Literal,
    line: types.Literal,
    what: types.Literal,
) -> Definition:
    """Return `value`, after raising BadIndex unless the column has that entry."""
    if not isinstance(line, types.IntegerLiteral):
        return None

    def generate(call: CallSite) -> ir.Value:
        context, builder, _, args = call
        if isinstance(column, ColumnType) and isinstance(index, types.Integer):
            at = context.cast(builder, args[2], index, types.int64)
            length = builder.extract_value(args[1], 1)
            with builder.if_then(builder.icmp_unsigned(">=", at, length), likely=False):
                place = tuple(each.literal_value for each in (file, line, what))
                context.call_conv.return_user_exc(builder, BadIndex, place)
        return args[0]

    return value(value, column, index, file, line, what), generate


class _IndexChecker(ast.NodeTransformer):
    """Rewrites a kernel so that it checks each index, and each row that it hands to `rows`."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.names, self.file = function.__globals__, function.__code__.co_filename

    def guarded(
        self, value: ast.expr, column: str, index: str, node: ast.expr, what: str
    ) -> ast.expr:
        place = f"{self.file!r}, {node.lineno}, {what!r}"
        call = f"_within_({ast.unparse(value)}, {column}, {index}, {place})"
        return ast.parse(call, mode="eval").body

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        what = f"the index in {ast.unparse(node)} is out of range"
        self.generic_visit(node)
        if not isinstance(node.slice, ast.Slice | ast.Tuple):
            column, index = ast.unparse(node.value), ast.unparse(node.slice)
            node.value = self.guarded(node.value, column, index, node, what)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        text, function = ast.unparse(node), self.lookup(node.func)
        self.generic_visit(node)
        args = list(map(ast.unparse, node.args))
        if function is rows.sampled and len(args) == 4:
            what = f"{text} has no such sample"
            node.args[0] = self.guarded(node.args[0], args[1], args[2], node, what)
        for known, vector in _ROW_FUNCTIONS.items():
            if function is known and len(args) > (vector or 1):
                what = f"{text} has no such row"
                first = self.guarded(node.args[0], f"{args[0]}.y", args[1], node, what)
                if vector:
                    what = f"the vector in {text} is shorter than d"
                    first = self.guarded(first, args[vector], f"{args[0]}.d - 1", node, what)
                node.args[0] = first
        return node

    def lookup(self, node: ast.expr) -> object:
        if isinstance(node, ast.Attribute):
            return getattr(self.lookup(node.value), node.attr, None)
        return self.names.get(node.id) if isinstance(node, ast.Name) else None


@contextmanager
def checking_indices(kernels: list[Kernel]) -> Iterator[None]:
    """Within this block, these kernels raise BadIndex for any index that is out of range."""
    for kernel in kernels:
        function, tree = kernel.function, _definition(kernel)
        if not function.__closure__:
            tree.decorator_list = []
            text = ast.unparse(_IndexChecker(function).visit(tree))
            names = function.__globals__ | {"_within_": _within}
            exec(compile(text, "<checked>", "exec"), names)
            # The cache's key must also cover the constants and helpers in the kernel's file.
            file_lines, _ = inspect.findsource(function)
            kernel.stand_in = Kernel(names[tree.name], "".join(file_lines) + text)
    try:
        yield
    finally:
        for kernel in kernels:
            kernel.stand_in = None
