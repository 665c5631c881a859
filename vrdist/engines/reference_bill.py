"""Counting the evaluations of steps that run in Python, as compiled steps count theirs.

A compiled step pays once for each distinct expression of a point. Python shows only values, so here
equal points are one point, with two exceptions. An attribute that holds another array is another
point. So is one at which the same question is asked in other words, unless it is the very same
array and no two attributes hold it. Thus `v.gradient(self.x) - v.gradient(self.previous)` pays
twice even while the two are equal. The counts can still differ where points are equal by chance.
"""

import dis
import functools
import itertools
import sys
from collections.abc import Hashable
from types import CodeType, FrameType

from vrdist.oracle.ledger import Ledger

Calls = tuple[tuple[CodeType, int], ...]  # the calls that lead from a step to a question


class StepBill:
    """The evaluations that have not been entered in the ledger yet, which is slow to reach."""

    def __init__(self, batch: int, step: object, method: object) -> None:
        self._method = method
        self.batch, self._step = batch, getattr(step, "__code__", None)
        self.evaluations = self.paired = 0
        # This step's points, each with the questions that were asked there, and its array.
        self.points: list[tuple[object, dict[str, Calls], object]] = []

    def ask(self, question: str, point: object, array: object = None) -> None:
        """Charge for a question, whose caller is the method's code, unless it is paid for."""
        frame: FrameType | None = sys._getframe(2)
        calls: Calls = ()
        while frame is not None and frame.f_globals.get("__package__") != __package__:
            calls += ((frame.f_code, frame.f_lasti),)
            frame = None if frame.f_code is self._step else frame.f_back
        for other, asked, other_array in self.points:
            if other != point:
                continue
            holders = sum(x is array for x in vars(self._method).values() if array is not None)
            is_same_array = array is not None and array is other_array
            if holders and not is_same_array:
                continue
            if (is_same_array and holders < 2) or _same_words(
                asked.setdefault(question, calls), calls
            ):
                return
        self.points.append((point, {question: calls}, array))
        self.evaluations += self.batch

    def settle(self, ledger: Ledger) -> None:
        ledger.count(self.evaluations, self.paired)
        self.evaluations = self.paired = 0


def _same_words(one: Calls, other: Calls) -> bool:
    if one == other:
        return True
    if len(one) != len(other):  # Only one goes through a helper, so the questions must decide.
        one, other = one[:1], other[:1]
    return all(_words(*a) == _words(*b) for a, b in zip(one, other, strict=True))


@functools.lru_cache(maxsize=1024)
def _words(code: CodeType, offset: int) -> Hashable:
    """Return the names, constants and operators of the call at this offset. It needs no source."""
    line, end_line, column, end_column = next(
        itertools.islice(code.co_positions(), offset // 2, None)
    )
    if line is None or end_line is None or column is None or end_column is None:
        return code, offset
    words = []
    for each in dis.get_instructions(code):
        first, last, left, right = (x or 0 for x in each.positions or (0, 0, 0, 0))
        is_within = (line, column) <= (first, left) and (last, right) <= (end_line, end_column)
        if is_within and each.argrepr and each.opcode not in dis.hasjrel:
            words.append(each.argrepr)
    return tuple(words)
