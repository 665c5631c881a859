"""`vrdist replicate PAPER`: run a paper's experiments, redraw its figures and judge its claims."""

from vrdist.replicate.command import main

__all__ = ["main"]
