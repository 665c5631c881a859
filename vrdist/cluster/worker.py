"""The Ray actor. It imports little until `greet`, so that it can report a missing dependency."""

import functools
import gc
import hashlib
import math
import os
import platform
import threading
import time
import traceback
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Union

from vrdist.base.limits import memory_limit
from vrdist.base.paths import PACKAGE

if TYPE_CHECKING:
    from vrdist.problems.instance import Instance
    from vrdist.problems.optimum import Optimum
    from vrdist.runtime.packs import MethodRef, Outcome, Pack

# These decide a run's numbers, so a worker must have the driver's major and minor versions.
_COMPARED = ("numpy", "scipy", "numba", "llvmlite")
# A worker runs no code from these packages. All the others count towards the hash of its code.
_DRIVER_ONLY = {"api", "config", "data", "driver", "planning", "replicate"}
_DRIVER_ONLY |= {"analysis", "report", "store", "tracking"}
ENVIRONMENT = {  # every worker starts with these variables
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "RAY_worker_niceness": "0",  # at Ray's 15, any busy neighbour would stretch a run's seconds
}


@dataclass(frozen=True)
class Fault:
    """What a worker returns in place of a result. A worker that `hung` has to be replaced."""

    text: str
    hung: bool = False


Request = Union["Pack", tuple[float, float]]  # a pack to run, or the l1 and l2 of an optimum
JobResult = Union[list["Outcome"], "Optimum", Fault]


@dataclass(frozen=True)
class Greeting:
    """What a worker knows of its node."""

    node: str
    host: str
    software: dict[str, str] | Fault
    memory_limit: float = math.inf  # of its container or batch job, which Ray may not know
    vector: int | None = None  # the doubles in one register


@functools.cache
def software(with_code: bool) -> dict[str, str]:
    """Describe what this process would compute with."""
    found = {name: ".".join(import_module(name).__version__.split(".")[:2]) for name in _COMPARED}
    found["vrdist"] = str(PACKAGE)
    if with_code:
        parts = (part for part in PACKAGE.iterdir() if part.name not in _DRIVER_ONLY)
        files = sorted(path for part in parts for path in part.rglob("*.py"))
        found["vrdist"] = hashlib.sha256(b"".join(f.read_bytes() for f in files)).hexdigest()[:12]
    return found


@functools.cache
def processor() -> str:
    """Name this machine's processor. A virtual one's name says little, so LLVM's is added."""
    from vrdist.simd import cpu

    model = platform.machine()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo", errors="replace") as facts:
        model = next(line for line in facts if line.startswith("model name")).partition(":")[2]
    return f"{' '.join(model.split())} ({cpu.processor()[1]})"


class Worker:
    """Holds one data set at a time, and computes on one thread."""

    def __init__(self) -> None:
        self._instance: Instance | None = None

    def greet(self, with_code: bool) -> Greeting:
        import ray

        node = ray.get_runtime_context().get_node_id(), platform.node()
        try:
            import_module("vrdist.runtime.runner")
            from vrdist.simd.cpu import registers

            return Greeting(*node, software(with_code), memory_limit(), registers()[0])
        except ImportError as error:
            return Greeting(*node, Fault(str(error)))
        finally:
            gc.freeze()
            gc.enable()

    def release(self) -> None:
        self._instance = None

    def work(
        self,
        instance: "Instance | None",
        request: Request,
        limit: float,
        spent: float,
        pause_after: float,
    ) -> JobResult:
        """Run a pack, or find the optimum for a pair of penalties, within `limit` seconds.

        `instance` is None if it is the same as last time. Compiling does not count as time.
        A pack that has `spent` some of them before has the rest, and pauses after `pause_after`.
        """
        from vrdist.cluster.pages import on_huge_pages
        from vrdist.simd import jit

        if instance is not None:
            self._instance = instance.with_arrays(on_huge_pages)
        result: Future[JobResult] = Future()
        threading.Thread(
            target=self._compute, args=(request, pause_after, result), daemon=True
        ).start()
        while spent < limit:
            before = time.monotonic()
            try:
                return result.result(0.2)
            except TimeoutError:
                spent += 0 if jit.is_compiling() else time.monotonic() - before
        return Fault(f"passed the time limit of {limit:g} s (`time_limit`)", hung=True)

    def _compute(self, request: Request, pause_after: float, result: Future[JobResult]) -> None:
        try:
            assert self._instance is not None
            if isinstance(request, tuple):
                from vrdist.problems.optimum import find_optimum

                result.set_result(find_optimum(self._instance, *request))
            else:
                result.set_result(_run(self._instance, request, pause_after))
        except BaseException as error:  # a user's method may even call sys.exit
            result.set_result(Fault(_describe(error, getattr(request, "method", None))))


def _run(instance: "Instance", pack: "Pack", pause_after: float) -> "list[Outcome]":
    from vrdist.runtime.runner import run_pack
    from vrdist.simd.jit import clock

    outcomes = run_pack(instance, replace(pack, pause_by=clock() + pause_after))
    for lane, outcome in enumerate(outcomes):
        earlier = pack.resume[lane].processor.split(" + ") if pack.resume else []
        outcome.processor = " + ".join(sorted({*earlier, processor()}))
        if outcome.checkpoint:
            outcome.checkpoint = replace(outcome.checkpoint, processor=outcome.processor)
    return outcomes


def _describe(error: BaseException, method: "MethodRef | None") -> str:
    """Name the last line of the user's own file that the error passed, if it passed one."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{os.path.basename(frame.filename)}, line {frame.lineno}"
    if method and method.source:
        place = method.source.place(error)
    return f"{type(error).__name__}: {str(error)[:2000]} ({place})"
