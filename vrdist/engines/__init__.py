"""The ways to run a method's inner steps, which differ only in time and rounding.

`stepping` sends the steps either to `reference`, which runs them in plain Python, or to `compiled`,
which traces them, cuts them into stretches and counts what they cost. `choice` picks an engine for
each lane of a stretch, and `interface` says what an engine is.
"""
