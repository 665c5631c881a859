"""Printing the operations that read the rows of the data. Their operands are ready."""

from vrdist.compiler.formula import WEIGHTS_AXIS, Kind, Op, Shape, uses
from vrdist.compiler.loop_text import LoopPrinter

_ROW_FUNCTIONS = {Op.GRADIENT: "slope", Op.LOSS: "row_loss", Op.HESSIAN: "apply_curvature"}


def set_row(out: LoopPrinter, value: str) -> None:
    """Set the places in `row` where a lone sparse row has its values, which are named `a`."""
    with out.block("if not value_of(rows.dense)"), out.block("for j, a in entries(rows, i)"):
        out.line(f"row[j] = {value}")


def spreads_first(out: LoopPrinter) -> bool:
    """Tell whether the step may need `row` before its first margins, which otherwise fill it."""
    return out.spreads and Op.COMBINE in uses(out.formula)


def margin(out: LoopPrinter, node: int) -> str:
    """Name the margin of row r of the batch."""
    return out.ready[node] + "[r]" * (not out.is_single)


def margins(out: LoopPrinter, vectors: dict[int, int]) -> None:
    """Print the products of the batch's rows with some vectors, given by their margins."""
    if not out.is_single:
        for node, vector in vectors.items():
            point = out.point(vector)
            out.ready[node] = name = out.buffer(Shape(Kind.PER_ROW, None, out.vector.per_class))
            if out.is_tiled:
                out.line(f"dense_margins(rows, samples, t, batch, {point}, {name})")
            else:
                out.line(f"batch_margins(rows, samples, t, v.table, {point}, {name})")
        return
    is_first = not any(out.nodes[k].op is Op.MARGINS for k in out.ready)
    for node in vectors:
        out.line(f"n{node} = zeros")
        out.ready[node] = f"n{node}"
    with out.block("for j, a in entries(rows, i)"):
        local: dict[int, str] = {}
        for node, vector in vectors.items():
            out.line(f"n{node} = fma(a, {out.entry(vector, local)}, n{node})")
        if is_first and out.spreads and not spreads_first(out):
            with out.block("if not value_of(rows.dense)"):
                out.line("row[j] = a")


def row_term(out: LoopPrinter, node: int) -> str:
    """Return what row r, which is row i of the data, adds to a mean over the batch."""
    op, operands, _ = out.nodes[node]
    if op is Op.COMBINE:
        c, r = operands[0], "0" if out.is_single else "r"
        factor = out.ready[c] if out.shapes[c].is_number else f"{out.array(c)}[{r}]"
        return f"weigh(v.draws, i, {factor})"
    at = ", ".join(margin(out, k) for k in operands)
    if op is Op.ESTIMATE:
        return f"correction(rows, v, {'t' if out.is_single else 't + r'}, i, {at})"
    return f"weigh(v.draws, i, {_ROW_FUNCTIONS[op]}(rows, i, {at}))"


def mean(out: LoopPrinter, node: int) -> None:
    """Print a mean over the batch: of its rows' losses, or of multiples of its rows."""
    op, value = out.nodes[node].op, row_term(out, node)
    out.ready[node] = f"c{node}" if op is Op.LOSS else ""
    if out.is_single:
        return out.line(f"c{node} = {value}")
    out.line(f"c{node} = zero")
    with out.block("for r in range(batch)"):
        out.line("i = samples[t + r]")
        out.line(f"{f'c{node} +' if op is Op.LOSS else 'v.draws.changes[r] '}= {value}")
    if op is not Op.LOSS:
        out.stored[node] = name = out.buffer(out.vector)
        with out.over(WEIGHTS_AXIS):
            out.line(f"{name}[j] = {'v.gradient[j]' if op is Op.ESTIMATE else 'zeros'}")
        add = "add_dense" if out.is_tiled else "add_batch"
        out.line(f"{add}(rows, samples, t, batch, v.draws.changes, {name})")


def slopes(out: LoopPrinter, node: int) -> None:
    op, operands, _ = out.nodes[node]
    at = f"samples[t + r], {margin(out, operands[0])}"
    with out.block("for r in range(batch)"):
        if op is Op.SLOPES:
            out.line(f"{out.home(node)}[r] = slope(rows, {at})")
        else:
            size = out.ready[operands[1]]
            out.line(f"{out.home(node)}[r] = proximal_slope(rows, v.draws, {at}, {size})")


def full_gradient(out: LoopPrinter, node: int) -> None:
    """Print a pass. The slopes of a snapshot wait in a table of their own until they are due."""
    (point, mask), gradient = out.nodes[node].operands, out.home(node)
    kind = Kind.TABLE if node in out.formula.snapshots else Kind.NUMBER
    out.line(f"table{node} = {out.buffer(Shape(kind, None, out.vector.per_class))}")
    with out.conditional(f"if any_lane({out.flags(mask)})"):
        out.line(f"mean_gradient(rows, {out.point(point)}, {gradient}, table{node})")


def replace_snapshots(out: LoopPrinter) -> None:
    for node in out.formula.snapshots:
        lanes = out.flags(out.nodes[node].operands[1])
        out.line(f"replace_snapshot(v, {lanes}, table{node}, {out.stored[node]})")
