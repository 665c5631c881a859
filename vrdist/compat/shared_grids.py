"""Keeping the meaning of a shared `grid` when a release gives a method a new parameter."""

from collections.abc import Iterable

from vrdist.contract.parameters import Parameter


def is_left_out(parameter: Parameter, namesakes: Iterable[Parameter | None]) -> bool:
    """Say whether a grid's shared values pass over a parameter that a later release added.

    They do if some listed method has always had a parameter of that name. The command was then
    valid before, and did not reach this method, so it must still give the same runs.
    """
    return parameter.is_later and any(each and not each.is_later for each in namesakes)
