"""A distributed sweep runner for variance-reduced convex solvers.

The names in `__all__`, the `vrdist.plugin` module, the config keys and the commands are the public
interface. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from vrdist.base.errors import VrdistError

if TYPE_CHECKING:
    from vrdist.api.results import load_results
    from vrdist.api.run import run
    from vrdist.api.solve import solve
    from vrdist.data import load_dataset

__version__ = "0.2.1"
__all__ = ["VrdistError", "load_dataset", "load_results", "run", "solve"]

# These are imported on first use, so that `--help` does not wait for numba, SciPy or Arrow.
_HOMES = {
    "load_dataset": "vrdist.data",
    "load_results": "vrdist.api.results",
    "run": "vrdist.api.run",
    "solve": "vrdist.api.solve",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'vrdist' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
