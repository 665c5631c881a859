"""What `x[mask]` gives in a traced step."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from vrdist.compiler.formula import Untraceable
from vrdist.compiler.steps.values import Value, converted, enter


class Selection(NDArrayOperatorsMixin):
    """A formula cannot know how many entries a mask picks, so this holds them all, and the mask."""

    def __init__(self, entries: Value, mask: Value) -> None:
        self.entries, self.mask = converted(entries, entries.kind), converted(mask, np.bool_)

    def partner(self, other: object) -> Value:
        """Return an operand that goes with these entries: a number, or a like selection."""
        if isinstance(other, Selection) and other.mask.node == self.mask.node:
            return other.entries
        if isinstance(other, Selection) or (value := enter(self.entries.tracer, other)).shape:
            self._refuse()
        return value

    def __array_ufunc__(self, ufunc: np.ufunc, how: str, *operands: object, **more: Any) -> Any:
        (out,) = more.pop("out", [None])
        if how != "__call__" or more or ufunc.signature or not isinstance(out, Selection | None):
            self._refuse()
        entries = ufunc(*map(self.partner, operands))
        if out is None:
            return Selection(entries, self.mask)
        self.partner(out).assigned(entries)
        return out

    def __array_function__(
        self, function: Callable[..., object], _: object, args: tuple, options: dict[str, object]
    ) -> object:
        if function not in (np.sum, np.linalg.norm) or len(args) > 1 or options:
            self._refuse()
        return function(np.where(self.mask, self.entries, 0))

    def sum(self) -> object:
        return np.sum(self)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise Untraceable(
            "a compiled step can sum x[mask], combine it with numbers and with y[mask], and assign "
            "it to z[mask]; for more, use np.where"
        )

    __array__ = __bool__ = __len__ = __getattr__ = __getitem__ = __iter__ = _refuse
