"""What every engine is given, and what it returns."""

from typing import NamedTuple

import numpy as np


class Stepped(NamedTuple):
    written: list[np.ndarray]  # the new value for each of the formula's writes
    mean: np.ndarray | None
    weight: np.ndarray  # of the mean, in which the last step counts 1
    cost: np.ndarray | None = None  # summed over the steps, where it is not fixed
