"""The engines that derive their work from a traced step, and so serve any method.

`eager` runs every formula in O(d) a step. Each lazy engine runs formulas of one form in O(nnz).
`gram/` runs any that is linear in its vectors, in O(nnz) too but more slowly.
"""
