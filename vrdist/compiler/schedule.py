"""Deciding how a formula's work is laid out in loops. `kernel_text` asks as it prints.

A number is computed once a step. A vector is computed entry by entry inside each loop that needs
it, unless that is costly and an earlier loop has stored it. Sums, and products with the batch's
rows, share a loop when none waits for another.

The answers depend on how far the kernel has got. A node is `ready` once it can be had without a
further loop, and a vector is `stored` once an array holds it.
"""

import functools
from collections.abc import Collection, Container

from vrdist.compiler.formula import OF_BATCH, Formula, Op

_REDUCTIONS = {Op.SUM, Op.MAX, Op.MARGINS}
# No loop can compute these entry by entry, so whatever uses one must wait until it is ready.
_BARRIERS = {*_REDUCTIONS, *OF_BATCH, Op.PRODUCT, Op.GROUPS, Op.LOOP, Op.TRIPS, Op.VARIABLE}
_WORTH_STORING = 3  # operations on each entry


def sharing_a_loop(formula: Formula, reduction: int, ready: Container[int]) -> list[int]:
    """Return the reductions that can be computed in this one's loop, itself included."""
    nodes = formula.nodes

    def loop_of(node: int) -> tuple[bool, int | None]:
        return nodes[node].op is Op.MARGINS, formula.shapes[nodes[node].operands[0]].axis

    @functools.cache
    def waits(node: int) -> bool:
        op, operands, _ = nodes[node]
        return node not in ready and (op in _BARRIERS or any(map(waits, operands)))

    due = (k for k in formula.needed if nodes[k].op in _REDUCTIONS and k not in ready)
    return [k for k in due if loop_of(k) == loop_of(reduction) and not waits(nodes[k].operands[0])]


def fused_side(formula: Formula, node: int, stored: Container[int]) -> int | None:
    """Return which operand of an addition or subtraction is a product to fuse with it, if any.

    This depends on the formula alone and not on the pack's width, so a run's rounding does too.
    """
    op, operands, _ = formula.nodes[node]
    for side in (1, 0) if op in (Op.ADD, Op.SUBTRACT) else ():
        if formula.nodes[operands[side]].op is Op.MULTIPLY and operands[side] not in stored:
            return side
    return None


def worth_storing(
    formula: Formula, computed: Collection[int], ready: Container[int], stored: Collection[int]
) -> list[int]:
    """Return those of the vectors that a loop has computed that are costly and needed later."""
    nodes, shapes, needed = formula.nodes, formula.shapes, formula.needed
    done = set(computed)
    for node in needed:  # a product that was fused into all its users is done too
        users = [k for k in needed if node in nodes[k].operands]
        if nodes[node].op is Op.MULTIPLY and users and done.issuperset(users):
            done.add(node)
    later = set(formula.results)
    for user in needed:
        if not (user in done or user in stored or (shapes[user].is_number and user in ready)):
            later.update(nodes[user].operands)
    chosen: list[int] = []
    for node in sorted(later.intersection(computed)):
        if not shapes[node].mask and _effort(formula, node, {*stored, *chosen}) >= _WORTH_STORING:
            chosen.append(node)
    return chosen


def _effort(formula: Formula, node: int, free: set[int]) -> int:
    """Count the operations for an entry, each once. A product is free, since it will be fused."""
    if formula.shapes[node].is_number or node in free:
        return 0
    free.add(node)
    op, operands, _ = formula.nodes[node]
    return (op is not Op.MULTIPLY) + sum(_effort(formula, operand, free) for operand in operands)


def loop_invariants(formula: Formula, loop: int) -> list[int]:
    """Return the nodes that a LOOP needs and that depend on no loop's variable, in order."""
    changing: set[int] = set()
    below = formula.beneath(formula.nodes[loop].operands[1:])
    for node in below:
        op, operands, _ = formula.nodes[node]
        if op is Op.VARIABLE or not changing.isdisjoint(operands):
            changing.add(node)
    return [node for node in below if node not in changing]
