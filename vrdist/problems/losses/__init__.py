"""The built-in losses. To add one, write its file here and list its name in `choices.LOSSES`."""

import importlib
from collections.abc import Callable

from vrdist.base.choices import LOSSES
from vrdist.problems import checks, terms
from vrdist.problems.losses.base import Loss, RowValues
from vrdist.usercode.finder import defined_in

__all__ = ["ANY_LOSS", "Loss", "LossesWith", "RowValues", "find_loss"]

BUILT_IN = {
    name: defined_in(importlib.import_module(f"{__name__}.{name}"), Loss)[0] for name in LOSSES
}


def find_loss(given: object, place: str = "loss") -> Loss:
    """Read a name, the path of a file, or a mapping of either with options."""
    if isinstance(given, Loss):
        return given
    loss = terms.find(place, given, Loss, BUILT_IN)
    checks.vet_loss(loss)
    return loss


class LossesWith(tuple[str, ...]):
    """This lists the built-in losses that pass a test. A user's loss is `in` it if it passes."""

    _test: Callable[[Loss], object]

    def __new__(cls, test: Callable[[Loss], object]) -> "LossesWith":
        names = super().__new__(cls, (name for name in LOSSES if test(find_loss(name))))
        names._test = test
        return names

    def __contains__(self, loss: object) -> bool:
        return bool(self._test(loss)) if isinstance(loss, Loss) else super().__contains__(loss)


ANY_LOSS = LossesWith(lambda loss: True)
