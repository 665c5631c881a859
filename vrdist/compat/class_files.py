"""The names by which a class file refers to vrdist's own classes and functions.

A script's class is stored as a file whose text is hashed into run ids. Release 0.2.0 named some
objects in that text, and in its pickles, by the module that then defined them. Those names are
still written, so that the runs keep their ids, and are translated when the file is loaded.
"""

import importlib
import io
import pickle
import pkgutil
from collections.abc import Callable
from types import ModuleType

# Each module of 0.2.0 is paired with where its objects are now. `old=new` marks a renamed one.
_MOVES = (
    ("errors", "vrdist", "VrdistError"),
    ("one_run", "vrdist.api.solve", "solve Fit"),
    ("one_sweep", "vrdist", "run"),
    ("results", "vrdist.api.results", "load_results Results"),
    ("data.loading", "vrdist", "load_dataset"),
    ("data.examples", "vrdist.data.examples", "Rows=Examples"),
    ("kernels.jit", "vrdist.plugin", "kernel"),
    ("kernels.primitives", "vrdist.plugin", "fixed_point group_sums soft"),
    ("problems.losses.base", "vrdist.plugin", "Loss"),
    ("problems.regularizers.base", "vrdist.plugin", "Regularizer"),
    ("runtime.contract", "vrdist.plugin", "Estimate Method NotApplicable PlainMethod"),
    ("runtime.parameters", "vrdist.plugin", "Parameter epoch_length smoothness"),
    ("runtime.parameters", "vrdist.contract.parameters", "Sampling"),
)
PRESENT_NAMES = {
    (f"vrdist.{old}", name.split("=")[0]): f"{present}:{name.split('=')[-1]}"
    for old, present, names in _MOVES
    for name in names.split()
}
_TRANSLATED = {"pickle", *(module for module, _ in PRESENT_NAMES)}


def stored_name(value: object) -> tuple[str, str] | None:
    """Return the module and the name that this object had in 0.2.0, if it is listed above."""
    if str(getattr(value, "__module__", "")).startswith("vrdist."):
        for old, present in PRESENT_NAMES.items():
            if pkgutil.resolve_name(present) is value:
                return old
    return None


def stand_in(name: str) -> ModuleType | None:
    """Return what `__import__(name)` must give a class file, or None if the real module will do."""
    if name not in _TRANSLATED:
        return None
    module = ModuleType(name)
    vars(module)["__getattr__"] = lambda member: _find(name, member)
    return module


def _find(module: str, name: str) -> object:
    if (module, name) == ("pickle", "loads"):
        return lambda content, **options: _OldNamesUnpickler(io.BytesIO(content), **options).load()
    if present := PRESENT_NAMES.get((module, name)):
        return pkgutil.resolve_name(present)
    return getattr(importlib.import_module(module), name)


class _OldNamesUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> object:
        if (module, name) in PRESENT_NAMES:
            return _find(module, name)
        return super().find_class(module, name)


class OldNamesPickler(pickle._Pickler):
    """This extends the pickler that is written in Python, since the one in C cannot rename."""

    write: Callable[[bytes], object]

    def save(self, value: object, save_persistent_id: bool = True) -> None:
        if old := stored_name(value):
            for part in old:
                self.save(part)
            self.write(pickle.STACK_GLOBAL)
        else:
            super().save(value, save_persistent_id)  # type: ignore[misc]  # the stubs leave it out
