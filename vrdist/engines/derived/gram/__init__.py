"""The Gram engine: O(nnz) steps for any method that combines its vectors linearly.

The coefficients may depend on margins, losses, inner products and branches, so this engine serves
momentum, recursive estimates and adaptive step sizes alike. It holds every vector of a step as a
short list of coefficients on a few columns, and a weight for each row of the batch:

    vector = W p + D q + (the sum of w_r a_r over the batch).

The dense columns W are the method's vectors at the last re-base, and stay as they are until the
next. D has a column for each vector that the step changes, with what the rows have added to it. A
step then changes only coefficients, except that D <- D M + (the batch's rows) for a small matrix M.

- `columns` stores W and D, and lets a coordinate of D catch up with the M's that it has missed.
- `products` keeps the Gram matrix of the columns up to date from the rows' margins. That gives
  inner products, and a bound on their rounding.
- `rebasing` turns vectors into columns and back, in O(d).
- `engine` runs the kernel that `compiler/gram_text.py` prints, and decides when a lane is re-based,
  and when it is left to the eager engine.
"""
