"""The optimum of a problem, with a bound on its error, by none of the methods under comparison.

`search` tries the solvers that apply in this order, until the bound from `certificate` is tight:

1. `least_squares`, for the squared loss with no penalty, or after 3 for ridge regression.
2. `linear_program`, for a small problem with the hinge loss and no l2.
3. `newton`, or `proximal_newton` under a regulariser. If the loss is not smooth, they run within
   `augmented_lagrangian`.
4. `interior_point`, if the Hessian is small. Under a regulariser, all but a brief try of 3 waits
   until this has failed.
"""

from vrdist.problems.optimum.result import VERSION, Optimum, doubt_about_weights
from vrdist.problems.optimum.search import find_optimum, optimum_bytes

__all__ = ["VERSION", "Optimum", "doubt_about_weights", "find_optimum", "optimum_bytes"]
