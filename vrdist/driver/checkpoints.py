"""Checkpoints of long runs in OUT/checkpoints, so that an interrupted sweep goes on from them.

A checkpoint is a pickle, and results folders get passed around. So each is signed with a key from
the user's cache, and one whose signature does not match is never opened.
"""

import hashlib
import hmac
import os
import pickle
import secrets
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from vrdist.base.console import say
from vrdist.base.errors import VrdistError
from vrdist.base.files import TEMPORARY, replacing
from vrdist.base.paths import cache_dir
from vrdist.base.plurals import counted
from vrdist.cluster.worker import software
from vrdist.planning.plan import PlannedRun
from vrdist.runtime.packs import Checkpoint


class CheckpointFiles:
    """A run has at most one file for each stage of halving, named by where that stage ends."""

    def __init__(self, out: Path) -> None:
        self._folder = out / "checkpoints"
        self._paths: dict[str, set[Path]] = {}  # by run
        for path in self._folder.glob("*@*.bin"):
            self._paths.setdefault(path.name.partition("@")[0], set()).add(path)
        for path in self._folder.glob(TEMPORARY):
            path.unlink(missing_ok=True)

    def save(self, run: PlannedRun, pause_at: float | None, checkpoint: Checkpoint) -> None:
        path, content = self._path(run, pause_at), pickle.dumps(checkpoint)
        try:
            with replacing(path) as file:
                file.writelines([self._signature(run, pause_at, content), content])
        except VrdistError as error:  # a disk too small for checkpoints may still hold results
            say(f"Note: no checkpoint was stored for {run.point}: {error.__cause__}.")
        else:
            self._paths.setdefault(run.id, set()).add(path)

    def load(self, runs: Iterable[PlannedRun], pause_at: float | None) -> dict[str, Checkpoint]:
        found, refused = {}, 0
        for run in (run for run in runs if run.id in self._paths):
            with suppress(OSError), self._path(run, pause_at).open("rb") as file:
                signature, content = file.read(32), file.read()
                if hmac.compare_digest(signature, self._signature(run, pause_at, content)):
                    found[run.id] = pickle.loads(content)
                else:
                    refused += 1
        if found:
            say(f"Going on from the checkpoints of {counted(len(found), 'run')}.")
        if refused:
            say(
                f"Not using the checkpoints of {counted(refused, 'run')}: they are damaged, or "
                "were written with other software, another `record` or another cache folder."
            )
        return found

    def has(self, run_id: str) -> bool:
        return run_id in self._paths

    def forget(self, run_ids: Iterable[str]) -> None:
        for path in (path for key in run_ids for path in self._paths.pop(key, ())):
            path.unlink(missing_ok=True)
            with suppress(OSError):  # the folder stays if other files remain
                self._folder.rmdir()

    def _path(self, run: PlannedRun, pause_at: float | None) -> Path:
        return self._folder / f"{run.id}@{pause_at or 'end'}.bin"

    def _signature(self, run: PlannedRun, pause_at: float | None, content: bytes) -> bytes:
        """Sign the software too: an upgrade keeps a run's id, but may change its state's layout."""
        context = run.id, pause_at, run.point.problem.data.recording, software(True)
        message = repr(context).encode() + hashlib.sha256(content).digest()
        return hmac.digest(self._key, message, "sha256")

    @cached_property
    def _key(self) -> bytes:
        path = cache_dir("checkpoints") / "key"
        with suppress(OSError):
            if len(key := path.read_bytes()) == 32:
                return key
        key = secrets.token_bytes(32)
        with suppress(VrdistError), replacing(path) as file:
            os.chmod(file.name, 0o600)
            file.write(key)
        return key
