"""Stochastic methods without variance reduction: SGD, and rules that adapt its step."""
