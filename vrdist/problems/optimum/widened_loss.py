"""A loss with its bend made wider, as a stepping stone to the loss itself.

Far from its bend, a loss such as Huber's or the logistic is all but linear. Where the margins are
large, Newton's method then sees no curvature and makes little headway. With the width s, the loss
s phi(z / s, y / s) has the same slopes far out, and a bend that is s times as wide.
"""

import numpy as np

from vrdist.problems.losses import Loss, RowValues
from vrdist.problems.objective import Objective


class WidenedLoss(Loss):
    name = "widened"

    def around(self, loss: Loss, width: float) -> "WidenedLoss":
        vars(self).update(labels=loss.labels, smoothness=loss.smoothness / width)
        self.loss, self.width = loss, width
        return self

    def terms(self, margins: np.ndarray, y: np.ndarray) -> RowValues:
        """For several classes, the `weights` are probabilities, and so lack the factor 1 / s."""
        loss, width = self.loss, self.width
        is_target = loss.labels == "real" and np.isinf(loss.label_range).all()
        values, slopes, weights = loss.terms(margins / width, y / width if is_target else y)
        return RowValues(
            values * width, slopes, weights / (1 if loss.labels == "classes" else width)
        )


def change_per_width(P: Objective, x: np.ndarray) -> float:
    """Estimate how much the objective changes for each unit of width, from the slopes at x.

    A quadratic loss is never widened, since its value is below this estimate.
    """
    slopes = P.loss.terms(P.data.X @ x, P.y).slopes
    return float(np.abs(slopes).max() ** 2 / P.loss.smoothness) or np.inf
