"""The optimum under a loss that is not smooth, by the augmented Lagrangian method.

Each round minimises a smooth envelope of the loss, whose slopes there are the next dual point.
"""

from collections.abc import Callable

import numpy as np

from vrdist.problems.losses import Loss, RowValues
from vrdist.problems.objective import Objective
from vrdist.problems.optimum.certificate import Certificate, certify

ROUNDS = 40


class _EnvelopeLoss(Loss):
    name = "envelope"
    labels = "binary"

    def around(self, loss: Loss, duals: np.ndarray, width: float) -> "_EnvelopeLoss":
        self.loss, self.duals, self.width, self.smoothness = loss, duals, width, 1 / width
        return self

    def terms(self, margins: np.ndarray, y: np.ndarray) -> RowValues:
        return self.loss.envelope(margins[:, 0], y, self.duals[:, 0], self.width)


def solve(
    P: Objective, x: np.ndarray, minimise: Callable[[Objective, np.ndarray], np.ndarray | None]
) -> tuple[np.ndarray, Certificate]:
    """`minimise` solves a smooth problem from a start, or gives None once its effort is spent."""
    duals, width, idle = np.zeros((P.data.n, 1)), 1.0, 0
    best = x, certify(P, x, duals)
    for _ in range(ROUNDS):
        envelope = _EnvelopeLoss().around(P.loss, duals, width)
        if (found := minimise(P._replace(loss=envelope), x)) is None:
            break
        x, margins = found, P.data.X @ found
        duals, old = envelope.terms(margins, P.y).slopes, duals
        proof = certify(P, x, duals)
        idle = 0 if proof.bound < 0.5 * best[1].bound else idle + 1
        if (proof.bound, proof.value) < (best[1].bound, best[1].value):
            best = x, proof
        settled = width * np.abs(duals - old).max() <= 1e-12 * max(np.abs(margins).max(), 1)
        if proof.gap <= 20 * proof.rounding or (settled and idle >= 3):
            break
        # A narrow envelope moves the duals far. A wide one magnifies the margins' rounding less.
        width = min(30 * width, 1.0) if settled else max(width / 5, 1e-6)
    return best
