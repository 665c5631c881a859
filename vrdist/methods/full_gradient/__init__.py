"""Gradient descent, its fast form, Newton's method, and L-BFGS with its stochastic form."""
