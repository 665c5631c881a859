"""The engines that derive their work from a traced step, and so serve any method.

`eager` runs every formula in O(d) a step. Each lazy engine runs formulas of one form in O(nnz).
"""
