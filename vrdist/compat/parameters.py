"""Parameters that a built-in method gained after it was released."""

from dataclasses import replace

from vrdist.contract.parameters import Parameter


def added_later(parameter: Parameter) -> Parameter:
    """Mark a parameter that its method did not have when it was first released.

    A config written then may give shared values under this name for other methods. Those must still
    leave this method alone, or the config would come to mean another sweep.
    """
    marked = replace(parameter)
    object.__setattr__(marked, "is_later", True)
    return marked
