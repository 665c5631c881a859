"""The three losses and their derivatives, row by row, free of overflow and cancellation.

Margins have a row for each sample and a column for each weight vector.
"""

from typing import NamedTuple

import numpy as np

UNIT = 2.0**-53  # the relative error of one rounding


class Terms(NamedTuple):
    values: np.ndarray  # phi_i
    slopes: np.ndarray  # phi_i', shaped like the margins
    # phi_i'' in one column; for the multinomial loss, the probabilities of all the classes.
    weights: np.ndarray


def evaluate(loss: str, margins: np.ndarray, y: np.ndarray) -> Terms:
    if loss == "multinomial":
        return _multinomial(margins, y)
    if loss == "squared":
        residuals = margins - y[:, None]
        return Terms(0.5 * residuals[:, 0] ** 2, residuals, np.broadcast_to(1.0, margins.shape))
    terms = Terms(np.empty(len(y)), np.empty((len(y), 1)), np.empty((len(y), 1)))
    for first in range(0, len(y), 8192):  # in pieces that stay in the processor's cache
        rows = slice(first, first + 8192)
        against = -y[rows]
        wrong = against * margins[rows, 0]
        odds = np.exp(-np.abs(wrong))
        likelier = 1 / (1 + odds)
        terms.values[rows] = np.maximum(wrong, 0) + np.log1p(odds)
        terms.slopes[rows, 0] = np.maximum(odds, wrong > 0) * likelier * against
        terms.weights[rows, 0] = odds * likelier * likelier
    return terms


def relative_error(loss: str, outputs: int) -> float:
    """Bound the rounding in `evaluate`'s values and slopes, if exp and log1p err by 2 ulp at most.

    For the multinomial loss, at the margins that `shift` returns.
    """
    return UNIT * {"squared": 4, "logistic": 10, "multinomial": 13 + 2 * outputs}[loss]


def shift(margins: np.ndarray) -> np.ndarray:
    """Add the reference class's margin, 0, and move the largest of each row to 0."""
    every = np.column_stack([margins, np.zeros(len(margins))])
    return np.asarray(every - every.max(axis=1, keepdims=True))


def _multinomial(margins: np.ndarray, y: np.ndarray) -> Terms:
    shifted = shift(margins)
    rows = np.arange(len(y))
    own, top = (rows, y.astype(np.intp)), (rows, shifted.argmax(axis=1))
    odds = np.exp(shifted)
    odds[top] = 0
    rest = odds.sum(axis=1)
    odds[top] = 1
    probabilities = odds / (1 + rest)[:, None]
    slopes = probabilities.copy()
    slopes[own] = 0
    slopes[own] = -slopes.sum(axis=1)  # p - 1 would cancel
    return Terms(np.log1p(rest) - shifted[own], slopes[:, :-1].copy(), probabilities)
