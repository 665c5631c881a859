"""Selectors and tests in words, with the paper's names for ours."""

import math
from collections.abc import Mapping

from vrdist.analysis.naming import number, superscript
from vrdist.replicate.paper import Claim, Selector

Names = Mapping[str, str]


def words(selector: Selector, names: Names) -> str:
    """Write a selector as `svrg l2=1e-6`, or in the paper's names as `SVRG λ = 10⁻⁶`."""
    parts = []
    for key, value in selector.items():
        if isinstance(value, str):
            parts.append(names.get(value, value))
        elif key in names:
            digits, _, power = number(value).partition("e")
            raised = f"{digits}·10{superscript(power)}".removeprefix("1·")
            parts.append(f"{names[key]} = {raised if power else digits}")
        else:
            parts.append(f"{key}={number(value)}")
    return " ".join(parts)


def describe_test(claim: Claim, names: Names | None = None) -> str:
    names = names or {}
    scope = f" at {words(claim.where, names)}" if claim.where else ""
    if claim.diverged is not None:
        text = f"{'every' if claim.diverged else 'no'} run{scope} diverges"
        return f"{text} or stalls above a gap of {number(claim.gap)}" if claim.gap else text
    unit = {"epoch": "epochs"}.get(claim.unit, claim.unit)
    target = f"a gap of {number(claim.gap)}" if claim.gap else "a common gap"
    rivals = ", ".join(words(slow, names) for slow in claim.slow)
    text = f"{unit} to {target}{scope}: {'each of ' * (len(claim.slow) > 1)}{rivals}"
    text += f" over {words(claim.fast, names)}"
    if claim.relative_to:
        fast, slow = (words(each, names) for each in claim.relative_to)
        text += f", divided by the same for {slow} over {fast},"
    if not claim.ratio:
        return text.rstrip(",")
    low, high = [*claim.ratio, math.inf][:2]
    return f"{text} is {f'{low:g} or more' if math.isinf(high) else f'from {low:g} to {high:g}'}"
