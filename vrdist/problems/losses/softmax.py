"""log(sum of exp(z_k)) - z_y, with a weight vector for every class, as in scikit-learn."""

import math

import numpy as np

from vrdist.problems.losses.multinomial import Multinomial


class Softmax(Multinomial):
    name = "softmax"

    reference = -math.inf  # the reference class then has probability 0, as if it were absent

    def outputs(self, y: np.ndarray) -> int:
        return int(y.max()) + 1
