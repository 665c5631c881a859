"""The ways to run a method's inner steps, which differ only in time and rounding.

`stepping` traces a step, cuts an epoch into stretches and counts what they cost. `choice` picks an
engine for each lane of a stretch, and `interface` says what an engine is.
"""
