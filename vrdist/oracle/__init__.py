"""A pack's access to its data: full passes, sampled rows, and the count of what they cost.

Methods are compared by their gradient evaluations, so every evaluation is entered in one `Ledger`.
"""
