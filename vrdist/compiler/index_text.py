"""Printing the operations that reach a vector's entries by index. Their operands are ready.

A TAKE is done at once and stored, so no later loop reads entries that another has overwritten.
"""

from vrdist.compiler.formula import Op
from vrdist.compiler.loop_text import LoopPrinter


def _slice_start(out: LoopPrinter, index: int) -> str | None:
    """Name the number at which an index starts, if it runs through neighbouring entries."""
    op, operands, _ = out.nodes[index]
    if op is Op.POSITION:
        return "0.0"
    for start, rest in (operands, operands[::-1]) if op is Op.ADD else ():
        if out.shapes[start].is_number and out.nodes[rest].op is Op.POSITION:
            return out.ready[start]
    return None


def take(out: LoopPrinter, node: int) -> None:
    vector, index = out.nodes[node].operands
    array, start, axis = out.array(vector), _slice_start(out, index), out.shapes[index].axis
    is_by_row = any(out.nodes[k].op is Op.ROWS for k in out.formula.beneath([index]))
    if is_by_row and out.is_single and out.nodes[vector].op is Op.INPUT:
        out.line(f"prefetch_table({array}, samples, t, {out.length(axis) if start else 1})")
    if axis is None:
        out.line(f"n{node} = take({array}, {out.ready[index]})")
        out.ready[node] = f"n{node}"
    elif start:
        out.line(f"take_slice({array}, {start}, {out.home(node)})")
    else:
        with out.over(axis) as local:
            out.line(f"{out.home(node)}[j] = take({array}, {out.entry(index, local)})")


def set_entries(out: LoopPrinter, node: int, array: str) -> None:
    """Print a PUT's changes to an array that holds its old vector, and then holds its new one."""
    _, index, value, mask = out.nodes[node].operands
    axis, start, lanes = out.shapes[index].axis, _slice_start(out, index), out.flags(mask)
    if axis is None:
        out.line(f"put({array}, {out.ready[index]}, {out.ready[value]}, {lanes})")
    elif start and not out.shapes[value].is_number:
        out.line(f"put_slice({array}, {start}, {out.array(value)}, {lanes})")
    else:
        with out.over(axis) as local:
            out.line(f"put({array}, {out.entry(index, local)}, {out.entry(value, local)}, {lanes})")
    out.ready[node], out.stored[node] = "", array


def put(out: LoopPrinter, node: int) -> None:
    """Print a PUT that leaves its old vector as it is."""
    shape, old = out.shapes[node], out.nodes[node].operands[0]
    set_entries(out, node, out.fill(out.buffer(shape), old, shape.axis))


def ranks(out: LoopPrinter, node: int) -> None:
    _, (vector,), descending = out.nodes[node]
    array, room = out.array(vector), ", ".join(out.buffer(out.shapes[vector]) for _ in range(2))
    out.line(f"rank({array}, {bool(descending)}, {room}, {out.home(node)})")
