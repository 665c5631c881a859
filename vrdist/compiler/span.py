"""Finding out whether a step keeps its vectors in the span of its inputs and its rows.

It does so if it only adds vectors and multiplies them by numbers. Those numbers may depend on
anything, such as margins, losses, inner products or branches, as long as the step never looks at a
single weight. Unlike `linear`, this asks only which inputs a vector is made of, and leaves the
coefficients to the kernel. It passes over soft thresholds, so it holds only where they are 0.
"""

import functools
from typing import NamedTuple

from vrdist.compiler.formula import WEIGHTS_AXIS, Formula, Op

# A vector's ingredients are the nodes of inputs, and these.
SNAPSHOT = -1  # the gradient at the snapshot
MEAN = -2  # the weighted sum of the vectors that the steps have returned
BATCH_ROWS = -3  # the rows of the step's own batch
PRODUCTS = -4  # This stands alone, for a combination of products of two vectors, entry by entry.

OF_ROWS = frozenset({Op.ESTIMATE, Op.GRADIENT, Op.HESSIAN, Op.COMBINE})
_MOST_MOVING = 6  # A nonzero's cost grows with the square of this number.

_Ingredients = dict[int, frozenset[int]]


class Span(NamedTuple):
    """The vectors of a step, as their ingredients."""

    ingredients: _Ingredients  # of each node that has a value for each weight
    moving: tuple[int, ...]  # the vectors that the step changes, with the `measured` ones first
    fixed: tuple[int, ...]  # those that it only reads
    measured: int  # how many of the moving ones can ever reach an inner product
    sums: tuple[int, ...]  # the nodes that are inner products, or combinations of them
    early: tuple[int, ...]  # the nodes that a step computes before it changes anything
    can_recover: bool  # whether a branch may replace a vector, and so be rid of a NaN in it

    @property
    def vectors(self) -> tuple[int, ...]:
        return self.moving + self.fixed


class _OutsideSpan(Exception):
    pass


def factors(formula: Formula, node: int) -> tuple[int, int] | None:
    """Return the two vectors of which this node is the product, if it is such a product."""
    op, operands, _ = formula.nodes[node]
    are_vectors = all(formula.shapes[k].axis == WEIGHTS_AXIS for k in operands)
    return (operands[0], operands[-1]) if op in (Op.MULTIPLY, Op.SQUARE) and are_vectors else None


@functools.lru_cache(maxsize=256)
def find_span(formula: Formula, per_class: bool) -> Span | None:
    """Return None unless the step has this form. `per_class` asks for several weight vectors."""
    try:
        found = _all_ingredients(formula, per_class)
    except _OutsideSpan:
        return None
    nodes = formula.nodes
    updates = {old: found[new] for old, new in formula.writes if new in found}
    if formula.averaged is not None:
        updates[MEAN] = found[formula.averaged] | {MEAN}
    if not 0 < len(updates) <= _MOST_MOVING or any(PRODUCTS in new for new in updates.values()):
        return None
    sums = [k for k in formula.needed if nodes[k].op is Op.SUM and nodes[k].operands[0] in found]
    # The kernel may pause, and begin a step again, once it has these nodes. So they must not wait
    # for a write to a table. A sum within a loop comes with that loop.
    early = [k for k in formula.needed if k in sums or nodes[k].op is Op.LOOP or k == formula.busy]
    early = [k for k in early if not _is_within_loop(formula, k)]
    if any(nodes[k].op is Op.PUT for k in formula.beneath(early)):
        return None
    measured = {key for node in found for k in factors(formula, node) or () for key in found[k]}
    for _ in updates:
        measured.update(*(updates[key] for key in measured & updates.keys()))
    fixed = set[int]().union(*found.values()) - updates.keys() - {BATCH_ROWS, PRODUCTS}
    return Span(
        ingredients=found,
        moving=tuple(sorted(updates, key=lambda key: key not in measured)),
        fixed=tuple(sorted(fixed)),
        measured=len(measured & updates.keys()),
        sums=tuple(sums),
        early=tuple(early),
        can_recover=any(_may_drop(formula, found, *pair) for pair in formula.writes),
    )


def _may_drop(formula: Formula, found: _Ingredients, old: int, new: int) -> bool:
    """Tell whether a vector's new value is made from its old one in only some branches."""
    keeping = {old}
    for node in found:
        op, operands, _ = formula.nodes[node]
        if keeping.issuperset(operands[1:]) if op is Op.WHERE else keeping.intersection(operands):
            keeping.add(node)
    return old in found.get(new, ()) and new not in keeping


def _is_within_loop(formula: Formula, node: int) -> bool:
    below = [(k, formula.nodes[k]) for k in formula.beneath([node])]
    finished = {each.operands[0] for _, each in below if each.op is Op.LOOP}
    return any(each.op is Op.VARIABLE and k not in finished for k, each in below)


def _all_ingredients(formula: Formula, per_class: bool) -> _Ingredients:
    found: _Ingredients = {}
    if formula.refreshed or formula.snapshots:
        raise _OutsideSpan
    for node in formula.needed:
        (op, operands, _), shape = formula.nodes[node], formula.shapes[node]
        if shape.axis == WEIGHTS_AXIS:
            if shape.mask or shape.per_class != per_class:
                raise _OutsideSpan
            found[node] = _ingredients(formula, node, found)
        elif any(k in found for k in operands):
            is_product = PRODUCTS in found.get(operands[0], ())
            if op is not (Op.SUM if is_product else Op.MARGINS):
                raise _OutsideSpan
    return found


def _ingredients(formula: Formula, node: int, found: _Ingredients) -> frozenset[int]:
    op, operands, _ = formula.nodes[node]
    vectors = [k for k in operands if k in found]
    if op is Op.INPUT:
        return frozenset({node})
    if op in OF_ROWS and not vectors:
        return frozenset({BATCH_ROWS, SNAPSHOT} if op is Op.ESTIMATE else {BATCH_ROWS})
    if factors(formula, node) and not any(PRODUCTS in found[k] for k in vectors):
        return frozenset({PRODUCTS})

    # The other operations take some terms, and at most one number.
    if op in (Op.ADD, Op.SUBTRACT, Op.NEGATIVE, Op.POSITIVE):
        terms, number = operands, None
    elif op is Op.WHERE:
        terms, number = operands[1:], operands[0]
    elif op is Op.SOFT or (op is Op.MULTIPLY and operands[0] in found):
        terms, number = operands[:1], operands[1]
    elif op is Op.MULTIPLY:
        terms, number = operands[1:], operands[0]
    else:
        raise _OutsideSpan
    if number is not None and (number in found or formula.shapes[number].per_class):
        raise _OutsideSpan
    if any(k not in found and formula.nodes[k] != (Op.NUMBER, (), 0) for k in terms):
        raise _OutsideSpan  # It adds a number to every weight.
    result = frozenset[int]().union(*(found[k] for k in vectors))
    if PRODUCTS in result and len(result) > 1:
        raise _OutsideSpan
    return result
