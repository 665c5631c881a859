"""What is sent to a worker and what comes back. All of it can be pickled."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from vrdist.contract.parameters import Value
from vrdist.runtime.recording import Recording
from vrdist.runtime.start import Start
from vrdist.usercode.code import UserCode

if TYPE_CHECKING:
    from vrdist.runtime.checkpoints import State

BY_THE_CLOCK = "its time came"  # the reason of a run that `pause_by` paused


class Spaced(float):
    """A value from a range. It is rounded up, as a formula is, where a whole number is needed."""


@dataclass(frozen=True)
class MethodRef:
    """A built-in method by name, or a user's by name and its code."""

    name: str
    version: str  # declared by a built-in method; for a user's, a hash of its code
    source: UserCode | None = None


@dataclass(frozen=True, eq=False)
class Goal:
    """What a run is told of its problem's optimum. Its method sees none of it."""

    value: float
    x: np.ndarray | None = None
    stop: float = math.nan  # the run ends once its objective exceeds `value` by no more than this


@dataclass(frozen=True, slots=True)
class RunParameters:
    """The penalty and the parameters of one grid point. With a pack's seed they make a run."""

    l1: float
    l2: float
    given: dict[str, Value]  # what the user set, in canonical form: part of the run's identity
    params: dict[str, Value]  # `given`, and the defaults that apply
    goal: Goal | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Budget:
    """When a run ends. Exactly one of `passes` and `epochs` is set."""

    passes: float | None = None
    epochs: int | None = None
    tol: float | None = None  # stop once an epoch moves the objective by this share of it or less


@dataclass(frozen=True)
class Checkpoint:
    """One run, paused between epochs. Only `run_pack` looks inside."""

    state: "State"
    progress: tuple[int, ...]  # the counts that runs must share to share a pack
    extra: tuple[int, int]  # the evaluations beyond those, and the paired ones
    x: np.ndarray
    trace: dict[str, np.ndarray]
    lanes: int  # as in `Outcome`
    processor: str = ""  # as in `Outcome`
    in_python: str = ""  # the note, if the run has had to start again with its steps in Python

    @property
    def nbytes(self) -> int:
        return len(self.state.shared) + sum(part.nbytes for part in (self.x, *self.state.own))


@dataclass(frozen=True)
class Pack:
    """Runs with one `pack_key`, which advance together on the same samples."""

    method: MethodRef
    seed: int
    budget: Budget
    runs: tuple[RunParameters, ...]
    # Pause before the first epoch that would take the passes beyond this, but never before
    # epoch 1. Pausing and resuming, in any company, changes no bit of a run's objectives.
    pause_at: float | None = None
    resume: tuple[Checkpoint, ...] | None = None  # one for each run, from one `pause_at`
    start: Start | None = None  # None starts at zero
    recording: Recording = field(default_factory=Recording)
    pause_by: float = math.inf  # also pause after the epoch during which `jit.clock` passes this
    compiled: bool = True  # if false, each run goes alone, and its steps run in plain Python
    as_algorithm: bool = False  # gives a `Method` the arrays of an `Algorithm`, to compare the two


@dataclass
class Outcome:
    """The result of one run of a pack.

    `status` is finished, converged, diverged, skipped or paused. `trace` holds the columns epoch,
    passes, passes_two_evals, objective, seconds and nonzeros from epoch 0 on, resumed or not; the
    high-order methods add the running counts gradients, hessians and trials, and a recording its
    metrics and `within_epoch`. A skipped run has no rows and no `x`.
    """

    status: str
    reason: str
    trace: dict[str, np.ndarray]
    x: np.ndarray | None
    lanes: int  # runs that shared the pack and so its time; after a pause, the most at any stage
    reproducible: bool = True  # false with several threads: `seconds` is then wall-clock time
    checkpoint: Checkpoint | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()  # for the author of the method
    processor: str = ""  # in a sweep; after a pause there may be several, joined by " + "
