"""Making a formula cheaper, wherever that changes its results only by rounding.

No rewrite may move a value across a floor, a comparison or an equality. The nodes that feed such an
operation are therefore exact: they are computed as NumPy computes them. Exactness stops at sums and
at the batch, since NumPy does not say how it rounds those either.
"""

import functools

from vrdist.compiler.formula import (
    BITWISE,
    ELEMENTWISE,
    EXACT_FORM,
    NUMBER,
    Formula,
    FormulaNode,
    Op,
    Shape,
)

_JUMPS = {
    *(Op.FLOOR, Op.CEIL, Op.RINT, Op.TRUNC, Op.REMAINDER, Op.FLOOR_DIVIDE, Op.SIGN, Op.RANKS),
    *(Op.LESS, Op.LESS_EQUAL, Op.GREATER, Op.GREATER_EQUAL, Op.EQUAL, Op.NOT_EQUAL),
    *BITWISE,
}
_PASSES_ON_EXACTNESS = {*ELEMENTWISE, Op.MAX, Op.TAKE, Op.PUT, Op.LOOP}
_SHORT_POWERS = {sign * power for sign in (1, -1) for power in (0.5, 1, 1.5, 2, 3, 4)}
_NUMPYS_SHORT_POWERS = {0.5, 1, 2, -1}


@functools.lru_cache(maxsize=256)
def optimised(formula: Formula) -> Formula:
    """Return the formula as the engines should run it, with `exact` filled in.

    Its nodes may be renumbered. The inputs keep their places, and the writes keep their order.
    """
    exact, graph = _exact_nodes(formula), _Rewritten()
    new: list[int] = []
    for node, (op, operands, value) in enumerate(formula.nodes):
        renumbered = FormulaNode(op, tuple(new[k] for k in operands), value)
        new.append(graph.rewrite(renumbered, formula.shapes[node], node in exact))
    result = formula._replace(
        nodes=tuple(graph.nodes),
        shapes=tuple(graph.shapes),
        writes=tuple((new[old], new[value]) for old, value in formula.writes),
        averaged=None if formula.averaged is None else new[formula.averaged],
        cost=new[formula.cost],
        busy=None if formula.busy is None else new[formula.busy],
        snapshots=tuple(new[k] for k in formula.snapshots),
    )
    return result._replace(exact=tuple(sorted(_exact_nodes(result))))


def _exact_nodes(formula: Formula) -> set[int]:
    due: list[int] = []
    next_value = dict(formula.writes)  # of an input in the next step, or a variable the next round
    for node in formula.needed:
        op, operands, _ = formula.nodes[node]
        if op in _JUMPS:
            due += operands
        elif op in (Op.TAKE, Op.PUT):
            due.append(operands[1])
        elif op is Op.LOOP:
            next_value[operands[0]] = node
    exact: set[int] = set()
    while due:
        if (node := due.pop()) not in exact:
            exact.add(node)
            op, operands, _ = formula.nodes[node]
            due += operands if op in _PASSES_ON_EXACTNESS else ()
            due += [next_value[node]] if node in next_value else ()
    return exact


class _Rewritten:
    """The nodes of the new formula. Equal nodes are recorded once."""

    def __init__(self) -> None:
        self.nodes: list[FormulaNode] = []
        self.shapes: list[Shape] = []
        self._numbers: dict[tuple[FormulaNode, Shape], int] = {}

    def record(self, shape: Shape, op: Op, *operands: int, value: float = 0) -> int:
        node = FormulaNode(op, operands, value)
        if (node, shape) not in self._numbers:
            self._numbers[node, shape] = len(self.nodes)
            self.nodes.append(node)
            self.shapes.append(shape)
        return self._numbers[node, shape]

    def rewrite(self, node: FormulaNode, shape: Shape, is_exact: bool) -> int:
        op, operands, value = node
        if op is Op.DIVIDE and not is_exact:
            top, bottom = operands
            if not self.shapes[top].is_number and self.shapes[bottom].is_number:
                # This divides once a step, and not once for each coordinate.
                return self.record(shape, Op.MULTIPLY, top, self.reciprocal(bottom))
        if op in (Op.POWER, Op.WHOLE_POWER):
            kind, _, power = self.nodes[operands[1]]
            short = _SHORT_POWERS if op is Op.POWER and not is_exact else _NUMPYS_SHORT_POWERS
            if kind is Op.NUMBER and power in short:
                return self.short_power(operands[0], power)
        # For vectors the fast exp and log are kept. They are exact at 0 and 1, as NumPy's are.
        if is_exact and (shape.is_number or op not in (Op.EXP, Op.LOG)):
            op = EXACT_FORM.get(op, op)
        return self.record(shape, op, *operands, value=value)

    def reciprocal(self, node: int) -> int:
        one = self.record(NUMBER, Op.NUMBER, value=1.0)
        return self.record(self.shapes[node], Op.DIVIDE, one, node)

    def short_power(self, base: int, power: float) -> int:
        shape, (whole, half) = self.shapes[base], divmod(abs(power), 1)
        result, *factors = [base] * int(whole) + (
            [self.record(shape, Op.SQRT, base)] if half else []
        )
        for factor in factors:
            result = self.record(shape, Op.MULTIPLY, result, factor)
        return result if power > 0 else self.reciprocal(result)
