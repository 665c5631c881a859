"""Names for the arguments of kernels, as a type checker sees them.

numba ignores annotations. In Python each of these is a NumPy array, and `memory` describes how
such an array appears inside a kernel.
"""

import numpy as np
from numpy.typing import NDArray

# One number for each run of a pack: an array of shape (width,), or an entry of a column.
Lanes = NDArray[np.float64]
# Arithmetic takes a plain number wherever it takes lanes, and gives it to every run.
LanesOrFloat = Lanes | float
# The result of comparing lanes: one flag for each run.
Mask = NDArray[np.bool_]
# A sequence of lanes, such as a weight vector: an array of shape (length, outputs, width).
Column = NDArray[np.float64]
# A flat array of integers that all the runs share, such as sampled row numbers.
Indices = NDArray[np.signedinteger]
# A flat array of floats that all the runs share, such as the labels.
Floats = NDArray[np.float64]
