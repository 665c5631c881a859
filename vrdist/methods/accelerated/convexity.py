"""Defaults that several methods share: constants of strong convexity, and what they imply."""

from math import sqrt

from vrdist.contract.parameters import Parameter, Settings


def strong_convexity(p: Settings) -> float:
    """Return l2, plus the data's own strong convexity if the loss is squared and that is known."""
    spectrum = p.instance.spectrum if p.instance.loss.quadratic else None
    return p.l2 + (spectrum.smallest if spectrum else 0.0)


def quadratic_growth(p: Settings) -> float:
    """Plain least squares grows quadratically away from its solutions even when they are many."""
    if p.instance.loss.quadratic and p.l1 == p.l2 == 0 and p.instance.spectrum:
        return p.instance.spectrum.smallest_nonzero
    return strong_convexity(p)


def coupling(p: Settings, mu: float) -> float | None:
    """Return Katyusha's tau1, which is MiG's theta, for a mu-strongly convex problem."""
    return min(sqrt(p.m * mu / (3 * p.L)), 1 / 2) if mu > 0 else None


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
