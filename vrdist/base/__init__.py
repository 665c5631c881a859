"""Errors, checks of values, paths, locks and console output. Every other package may use them."""
