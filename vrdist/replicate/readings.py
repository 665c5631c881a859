"""Parting a claim into cases that each get a verdict, and a case into its readings."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from vrdist.replicate.paper import Claim, Paper, Reading, Selector

Costs = dict[str | None, dict[str, float]]  # each unit's weight, by label; None is any other label


@dataclass(frozen=True)
class ClaimTest:
    """A claim against one rival at most, on one sweep, under one reading."""

    claim: Claim
    sweep: str
    costs: Costs = field(default_factory=dict)

    def under(self, reading: Reading) -> "ClaimTest":
        def relabel(selector: Selector) -> Selector:
            other = reading.labels.get(selector.get("label", ""))
            return selector | {"label": other} if other else selector

        old = self.claim
        claim = replace(
            old,
            where=relabel(old.where | reading.where),
            fast=relabel(old.fast),
            slow=list(map(relabel, old.slow)),
            relative_to=old.relative_to and list(map(relabel, old.relative_to)),
            gap=reading.gap or old.gap,
        )
        costs = self.costs | {reading.of: reading.cost} if reading.cost else self.costs
        return ClaimTest(claim, reading.sweeps.get(self.sweep, self.sweep), costs)


def cases(claim: Claim) -> Iterator[tuple[ClaimTest, Selector]]:
    """Yield the test of each verdict, and the item of `each` that it is for."""
    rivals = [[slow] for slow in claim.slow] if claim.diverged is None else [[]]
    for slow, sweep, part in itertools.product(rivals, claim.sweeps, claim.each or [{}]):
        yield ClaimTest(replace(claim, where=claim.where | part, each=[], slow=slow), sweep), part


def readings(test: ClaimTest, paper: Paper) -> dict[str, ClaimTest]:
    """Name every combination of answers, leaving out a question whose answers change nothing."""
    found = {"": test}
    for question in test.claim.readings:
        answers = paper.readings[question]
        if any(old.under(new) != old for old in found.values() for new in answers.values()):
            found = {
                f"{before}; {name}" if before else name: old.under(new)
                for before, old in found.items()
                for name, new in answers.items()
            }
    return found
