"""Deciding how a formula's work is laid out in loops. `kernel_text` asks as it prints.

A number is computed once a step. A vector is computed entry by entry inside each loop that needs
it, unless that is costly and an earlier loop has stored it. Sums, and products with the batch's
rows, share a loop when none waits for another.

The answers depend on how far the kernel has got. A node is `ready` once it can be had without a
further loop, and a vector is `stored` once an array holds it.
"""

import functools
import itertools
from collections.abc import Collection, Container

from vrdist.compiler.formula import ELEMENTWISE, OF_BATCH, Formula, Op, uses

_REDUCTIONS = {Op.SUM, Op.MAX, Op.MARGINS}
_SAME_IN_ALL_LANES = {Op.NUMBER, Op.STEP_NUMBER, Op.TURN, Op.POSITION, Op.ROWS}
# A loop can compute these entry by entry. Whatever uses any other must wait until that is ready.
_IMMEDIATE = {*ELEMENTWISE, *_SAME_IN_ALL_LANES, Op.INPUT}
_WORTH_STORING = 3  # operations on each entry


def sharing_a_loop(formula: Formula, reduction: int, ready: Container[int]) -> list[int]:
    """Return the reductions that can be computed in this one's loop, itself included."""
    nodes = formula.nodes

    def loop_of(node: int) -> tuple[bool, int | None]:
        return nodes[node].op is Op.MARGINS, formula.shapes[nodes[node].operands[0]].axis

    @functools.cache
    def waits(node: int) -> bool:
        op, operands, _ = nodes[node]
        return node not in ready and (op not in _IMMEDIATE or any(map(waits, operands)))

    due = (k for k in formula.needed if nodes[k].op in _REDUCTIONS and k not in ready)
    return [k for k in due if loop_of(k) == loop_of(reduction) and not waits(nodes[k].operands[0])]


def before_any_sum(formula: Formula) -> list[int]:
    """Return the batch's results that wait for no sum. Done first, they let sums share a loop."""
    late = {Op.SUM, Op.MAX, Op.VARIABLE}
    of_batch = (k for k in formula.needed if formula.nodes[k].op in OF_BATCH)
    return [
        k for k in of_batch if late.isdisjoint(formula.nodes[x].op for x in formula.beneath([k]))
    ]


def fused_side(formula: Formula, node: int, stored: Container[int]) -> int | None:
    """Return which operand of an addition or subtraction is a product to fuse with it, if any.

    This depends on the formula alone and not on the pack's width, so a run's rounding does too.
    """
    op, operands, _ = formula.nodes[node]
    for side in (1, 0) if op in (Op.ADD, Op.SUBTRACT) and node not in formula.exact else ():
        if formula.nodes[operands[side]].op is Op.MULTIPLY and operands[side] not in stored:
            return side
    return None


def worth_storing(
    formula: Formula, computed: Collection[int], ready: Container[int], stored: Collection[int]
) -> list[int]:
    """Return the vectors that a loop has computed, and that are indexed later or cost too much."""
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
    indexed = {nodes[k].operands[0] for k in needed if nodes[k].op in (Op.TAKE, Op.RANKS)}
    for node in sorted(later.intersection(computed).difference(stored)):
        is_costly = _effort(formula, node, {*stored, *chosen}) >= _WORTH_STORING
        if node in indexed or (is_costly and not shapes[node].mask):
            chosen.append(node)
    return chosen


def _effort(formula: Formula, node: int, free: set[int]) -> int:
    """Count the operations for an entry, each once. A product is free, since it will be fused."""
    if formula.shapes[node].is_number or node in free:
        return 0
    free.add(node)
    op, operands, _ = formula.nodes[node]
    return (op is not Op.MULTIPLY) + sum(_effort(formula, operand, free) for operand in operands)


def uniform_nodes(formula: Formula) -> set[int]:
    """Return the nodes that a kernel holds in one lane, since they are the same in all."""
    found: set[int] = set()
    for node, (op, operands, _) in enumerate(formula.nodes):
        inherits = op is Op.TAKE or (op in ELEMENTWISE and op is not Op.POSITIVE)
        if op in _SAME_IN_ALL_LANES or (inherits and found.issuperset(operands)):
            found.add(node)
    return found


def readers(formula: Formula, node: int) -> list[int]:
    """Return the nodes that take this one as an operand, each as often as it does."""
    return [k for k in formula.needed for operand in formula.nodes[k].operands if operand == node]


def _is_only_indexed(formula: Formula, node: int, users: list[int]) -> bool:
    """Tell whether the node is no result, and these users of it only look up its entries."""
    nodes = formula.nodes
    are_takes = all(nodes[k].op is Op.TAKE and nodes[k].operands[1] != node for k in users)
    return are_takes and node not in formula.results


@functools.lru_cache(maxsize=256)
def lookup_tables(formula: Formula) -> frozenset[int]:
    """Return the inputs that the step never writes, and reads only through TAKE."""
    unwritten = set(formula.inputs) - {old for old, _ in formula.writes}
    return frozenset(k for k in unwritten if _is_only_indexed(formula, k, readers(formula, k)))


def puts_in_place(formula: Formula) -> tuple[list[int], list[int]]:
    """Return the PUTs that change an input's own array: at once, and at the end of the step.

    Either way they form a chain from the input to its new value. They can be done at once if only
    earlier TAKEs see what they overwrite, and at the end if nothing sees what they write.
    """
    at_once, at_end = [], []
    for old, new in formula.writes:
        chain = [new]
        while formula.nodes[chain[0]].op is Op.PUT:
            chain.insert(0, formula.nodes[chain[0]].operands[0])
        if chain[0] != old:
            continue
        is_table = Op.LOOP not in uses(formula)  # a loop might repeat a PUT, or a TAKE after it
        for before, put in itertools.pairwise(chain):
            users = readers(formula, before)
            is_table &= users.pop() == put and _is_only_indexed(formula, before, users)
        later = [*formula.results, *(x for k in formula.needed for x in formula.nodes[k].operands)]
        if is_table:
            at_once += chain[1:]
        elif all(later.count(put) == 1 for put in chain[1:]):
            at_end += chain[1:]
    return at_once, at_end


def loop_invariants(formula: Formula, loop: int) -> list[int]:
    """Return the nodes that a LOOP needs and that depend on no loop's variable, in order."""
    changing: set[int] = set()
    below = formula.beneath(formula.nodes[loop].operands[1:])
    for node in below:
        op, operands, _ = formula.nodes[node]
        if op is Op.VARIABLE or not changing.isdisjoint(operands):
            changing.add(node)
    return [node for node in below if node not in changing]
