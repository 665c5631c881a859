"""Starting actors on the driver's own copy of vrdist, on nodes that have none or another.

Ray's `py_modules` can be set only by whoever calls `ray.init`, and that may be the user. So the
files travel through the object store, and each node keeps them in its cache.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import ray
from ray.actor import ActorHandle

from vrdist.base.paths import PACKAGE
from vrdist.cluster.worker import ENVIRONMENT, Worker


def launcher(ships: bool) -> Callable[..., ActorHandle]:
    """Return a function that takes Ray's options for an actor, and starts a `Worker`."""
    if not ships:
        plain: Any = ray.remote(Worker)  # Ray's annotations leave out the handle's true type
        return lambda **options: plain.options(**options).remote()

    class Shipped:
        """Defined in here so that it is pickled by value. It may name nothing of vrdist's."""

        def __init__(self, files: dict[str, bytes], digest: str) -> None:
            paths: dict[str, Any] = {"__file__": "vrdist/base/paths.py"}
            exec(files["base/paths.py"], paths)
            folder = paths["cache_dir"]("code") / digest
            if not all((folder / "vrdist" / name).is_file() for name in files):
                draft = Path(tempfile.mkdtemp(dir=folder.parent))
                for name, text in files.items():
                    for root in draft, folder / "vrdist":
                        (root / name).parent.mkdir(parents=True, exist_ok=True)
                    (draft / name).write_bytes(text)
                    os.replace(draft / name, folder / "vrdist" / name)
                shutil.rmtree(draft, ignore_errors=True)
            sys.path.insert(0, str(folder))
            self._worker = import_module("vrdist.cluster.worker").Worker()

        def greet(self, *arguments: object) -> object:
            return self._worker.greet(*arguments)

        def work(self, *arguments: object) -> object:
            return self._worker.work(*arguments)

        def release(self) -> None:
            self._worker.release()

    paths = sorted(PACKAGE.rglob("*.py"))
    files = {path.relative_to(PACKAGE).as_posix(): path.read_bytes() for path in paths}
    package = ray.put(files), hashlib.sha256(repr(files).encode()).hexdigest()[:16]
    shipped: Any = ray.remote(runtime_env={"env_vars": ENVIRONMENT})(Shipped)
    return lambda **options: shipped.options(**options).remote(*package)
