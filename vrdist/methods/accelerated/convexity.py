"""Constants of strong convexity that several methods take as defaults."""

from typing import Any

from vrdist.contract.parameters import Parameter


def strong_convexity(p: Any) -> float:
    """Of the whole objective: l2, and for the squared loss the data's own, where it is known."""
    spectrum = p.instance.spectrum if p.instance.loss.quadratic else None
    return float(p.l2 + (spectrum.smallest if spectrum else 0.0))


def quadratic_growth(p: Any) -> float:
    """Plain least squares grows quadratically away from its solutions even when they are many."""
    if p.instance.loss.quadratic and p.l1 == p.l2 == 0 and p.instance.spectrum:
        return float(p.instance.spectrum.smallest_nonzero)
    return strong_convexity(p)


MU = Parameter(
    "mu",
    strong_convexity,
    "strong convexity; l2, plus the least eigenvalue of A'A/n for the squared loss",
    at_least=0,
)
MUBAR = Parameter(
    "mubar",
    quadratic_growth,
    "quadratic growth; as mu, or the least nonzero eigenvalue for plain least squares",
    at_least=0,
)
