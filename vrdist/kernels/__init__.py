"""Lanes, row access, losses, the step engines and the compile cache."""
