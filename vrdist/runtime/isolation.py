"""Running a user's code so that it leaves no mark on the runs that follow."""

import contextlib
import io
import logging
import random
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType

import numpy as np

from vrdist.runtime.registry import load_method
from vrdist.usercode.code import UserCode

_LOCK = threading.RLock()  # What this module swaps belongs to the whole process.


def mark_generators() -> Callable[[], None]:
    """Return a function that puts the global random generators back as they are now."""
    numpys, pythons = np.random.get_state(legacy=False), random.getstate()

    def rewind() -> None:
        np.random.set_state(numpys)
        random.setstate(pythons)

    return rewind


def unload(code: UserCode | None) -> dict[str, ModuleType]:
    """Forget a user's modules and return them. Their next use imports them afresh."""
    if code is None:
        return {}
    with _LOCK:
        load_method.cache_clear()
        names = [name for name in list(sys.modules) if name.startswith(code.package)]
        return {name: sys.modules.pop(name) for name in names}


@contextlib.contextmanager
def isolated(code: UserCode | None) -> Iterator[None]:
    """Within this block the code has modules of its own, and nothing that it prints is shown."""
    with (
        _LOCK,
        contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "utf-8")),
        contextlib.redirect_stderr(io.TextIOWrapper(io.BytesIO(), "utf-8")),
        warnings.catch_warnings(action="ignore"),
    ):
        rewind, modules, level = mark_generators(), unload(code), logging.root.manager.disable
        logging.disable()
        try:
            yield
        finally:
            logging.disable(level)
            unload(code)
            sys.modules.update(modules)
            rewind()
