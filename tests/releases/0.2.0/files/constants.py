"""A user's own module, which the other files import."""

TINY = 1e-30
SHARE = 0.5


def damped(step):
    return SHARE * step
