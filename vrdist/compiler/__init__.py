"""The compiler, which turns NumPy code written for one run into code for a pack of runs.

Its stages, in order:

1. Tracing calls the code with symbols in place of arrays. `symbols` records elementwise operations.
   `steps/` adds the arrays, the branches and the surroundings of a method's inner step,
   `primitives` adds what NumPy lacks, and `tracing` follows every path through a step.
   `recent_traces` skips all that while nothing that the step reads has changed but its inputs.
2. The result is a `formula`: a graph whose nodes each have an operation and a shape.
3. `rewrite` makes the formula cheaper, and marks the nodes whose rounding must be NumPy's.
4. Analysis answers questions about a formula. `linear` finds the coefficients that the lazy
   engines need, and `span` the form that the Gram engine needs. `schedule` decides what shares a
   loop, what is stored and what is fused.
5. `kernel_text` prints the formula as a numba function, which the O(d) engine runs. `loop_text`,
   `batch_text` and `index_text` print its parts. `gram_text` prints the Gram engine's function.

A loss has no loops, so `losses` traces it and goes straight from its nodes to instructions.
"""
