"""Running one program in every way, and telling a fault from rounding that it has amplified."""

import contextlib
import dataclasses
import functools
import shutil
import traceback
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tests.fuzz.grammar import COLUMNS, EPOCHS, ROWS
from tests.fuzz.plain import run_plainly
from tests.fuzz.stand_ins import kernels_as_python
from tests.support.retracing import checking_reuse
from vrdist.arrays.packed import Packed, Unpackable
from vrdist.base.paths import cache_dir
from vrdist.compiler.formula import NeedsPython
from vrdist.problems.instance import Instance
from vrdist.runtime.epochs import EpochLoop
from vrdist.runtime.isolation import unload
from vrdist.runtime.packs import Budget, MethodRef, Pack
from vrdist.runtime.settings import resolve
from vrdist.usercode.code import UserCode

ATTRIBUTES = "x", "z", "u", "a", "c", "t", "j", "flag", "table", "visits", "both"
STEP, L2, NEIGHBOURS = 0.3, 0.05, [(0.1, 0.01), (0.6, 0.05), (0.45, 0.2)]
# A difference beyond ROUNDING is excused only if plain runs whose inputs are nudged by a relative
# NUDGE move that attribute by a hundredth as much.
ROUNDING, NUDGE, NUDGED_RUNS = 1e-10, 1e-13, 16


class Result(NamedTuple):
    """`stage` says how far a program got: discarded, reference, compiled or packed."""

    stage: str
    fault: str = ""
    why_no_further: str = ""
    is_sensitive: bool = False  # whether a difference was put down to amplified rounding
    reused: int = 0  # the traces that served again, each of which was compared with a new one


class Final(NamedTuple):
    attributes: dict
    evaluations: int
    note: str


class Fault(Exception):
    pass


def _kind(value):
    """Name a value's type. Compiled steps need not keep Python's numbers apart from NumPy's."""
    kind = np.asarray(value).dtype.kind
    return (type(value).__name__, kind, value.shape) if isinstance(value, np.ndarray) else kind


def _distance(one, other):
    one, other = (np.asarray(x, float).ravel() for x in (one, other))
    if one.size != other.size:
        return np.inf
    return np.nan_to_num(abs(one - other).max() / max(1, abs(other).max()), nan=np.inf)


class Comparison:
    def __init__(self, program):
        self.program, self.is_sensitive, self.reused = program, False, 0
        rng = np.random.default_rng(program.seed)
        self.A = rng.normal(size=(ROWS, COLUMNS)) / 2
        self.y = np.arange(ROWS) % program.classes * 1.0
        if program.is_sparse:
            self.A *= rng.random(self.A.shape) < 0.6
        if program.classes == 2:
            self.y = 2 * self.y - 1
        loss = "logistic" if program.classes == 2 else "multinomial"
        X = sparse.csr_matrix(self.A) if program.is_sparse else self.A
        self.instance = Instance(X, self.y, loss)
        self.x0 = rng.normal(size=self.instance.weight_shape) / 2
        self.samples = rng.integers(ROWS, size=200).astype(np.int32)
        self.code = UserCode("fuzzed.py", program.text)
        self.plain = functools.cache(self._plain)

    def _plain(self, nudged=0):
        rng = np.random.default_rng(nudged)

        def nudge(x):
            return x * (1 + NUDGE * bool(nudged) * rng.normal(size=np.shape(x) or None))

        program = self.program
        problem = nudge(self.A), self.y, nudge(self.x0), self.samples, program.seed
        parameters = dict(step=nudge(STEP), l2=nudge(L2), l1=program.l1, batch=program.batch)
        with np.errstate(all="raise", under="ignore"):
            return run_plainly(program.text, EPOCHS, *problem, **parameters)

    def run(self, points, lane=0, pauses=False, compiled=True):
        """Run a pack of these (step, l2) without the runner, so without its trial and fallbacks."""
        ref, l1 = MethodRef("fuzzed", self.code.version, self.code), self.program.l1
        runs = tuple(resolve(ref, self.instance, l1, l2, {"step": step}) for step, l2 in points)
        pack = Pack(ref, self.program.seed, Budget(epochs=EPOCHS), runs, compiled=compiled)
        with np.errstate(all="ignore"):
            if pauses:
                first = dataclasses.replace(pack, pause_at=0)
                paused = EpochLoop(self.instance, first, self.x0, self.samples).run()
                if all(each.checkpoint for each in paused):  # Else a neighbour has diverged.
                    resume = tuple(each.checkpoint for each in paused)
                    pack = dataclasses.replace(pack, resume=resume)
            loop = EpochLoop(self.instance, pack, self.x0, self.samples)
            with checking_reuse() as counts:
                outcome = loop.run()[lane]
        self.reused += counts["reused"]
        found = {name: x for name, x in vars(loop.method).items() if name in ATTRIBUTES}
        own = {name: x.lane(lane) if isinstance(x, Packed) else x for name, x in found.items()}
        return Final(own, round(outcome.trace["passes"][-1] * ROWS), " ".join(outcome.notes))

    def is_excused(self, is_moved_enough):
        for nudged in range(1, NUDGED_RUNS + 1):
            with contextlib.suppress(ArithmeticError):
                if is_moved_enough(self.plain(nudged)):
                    self.is_sensitive = True
                    return True
        return False

    def require_plain(self, way, final, kind):
        plain = self.plain()
        for name in (name for name in ATTRIBUTES if name in vars(plain)):
            ours, right = final.attributes[name], vars(plain)[name]
            if (distance := _distance(ours, right)) > ROUNDING and not self.is_excused(
                lambda other: 100 * _distance(vars(other)[name], right) >= distance  # noqa: B023
            ):
                raise Fault(f"{way}: self.{name} is {ours!r}, and in plain Python {right!r}")
            is_comparable = self.program.base == "Algorithm" and not self.is_sensitive
            if is_comparable and kind(ours) != kind(right):
                raise Fault(f"{way}: self.{name} is {kind(ours)}, and in Python {kind(right)}")

    def require_plain_count(self, final):
        bounds = self.plain()._fewest, self.plain()._most
        if not bounds[0] <= final.evaluations <= bounds[1] and not self.is_excused(
            lambda other: (other._fewest, other._most) != bounds
        ):
            raise Fault(f"reference: {final.evaluations} evaluations, and in plain Python {bounds}")

    def require_count(self, alone, reference):
        # A kernel takes two attributes for two points, even at first, when they may be one array.
        spare, counts = 2 * EPOCHS * self.program.batch, (alone.evaluations, reference.evaluations)
        if abs(counts[0] - counts[1]) > spare and not self.is_excused(
            lambda other: other._most != self.plain()._most
        ):
            raise Fault(f"counts: {counts[0]} evaluations compiled, {counts[1]} in the reference")

    def require_bits(self, packed, alone):
        for name, right in alone.attributes.items():
            ours = packed.attributes[name]
            if not np.array_equal(np.ravel(ours), np.ravel(right)):
                raise Fault(f"packed: self.{name} is {ours!r}, and alone {right!r}")
        if packed.evaluations != alone.evaluations:
            raise Fault(f"packed: {packed.evaluations} evaluations, and alone {alone.evaluations}")

    def result(self):
        try:
            values = [x for name, x in vars(self.plain()).items() if name in ATTRIBUTES]
            if not max(np.abs(np.asarray(x, float)).max() for x in values) < 1e9:
                raise OverflowError("its values grow too large")
        except Exception as error:
            return Result("discarded", why_no_further=f"{type(error).__name__}: {error}")
        stage, own, pauses = "discarded", [(STEP, L2)], self.program.pauses
        try:
            reference = self.run(own, pauses=pauses, compiled=False)
            self.require_plain("reference", reference, lambda x: (type(x), _kind(x)))
            self.require_plain_count(reference)
            stage = "reference"
            alone = self.run(own, pauses=pauses)
            self.require_plain("compiled", alone, _kind)
            self.require_count(alone, reference)
            if alone.note:
                return Result(stage, "", alone.note, self.is_sensitive)
            stage, lane = "compiled", self.program.seed % 4
            packed = self.run([*NEIGHBOURS[:lane], *own, *NEIGHBOURS[lane:]], lane, pauses)
            self.require_bits(packed, alone)
            return Result("packed", "", "", self.is_sensitive)
        except (Unpackable, NeedsPython) as error:
            return Result(stage, "", str(error), self.is_sensitive)
        except Fault as fault:
            return Result(stage, str(fault))
        except Exception as error:
            if stage == "compiled" and isinstance(error, ArithmeticError):  # It is a neighbour's.
                return Result(stage, "", f"{type(error).__name__}: {error}", self.is_sensitive)
            return Result(stage, "".join(traceback.format_exception(error, limit=-4)))


def compare(program, with_numba):
    """Return what running a program in every way finds."""
    comparison = Comparison(program)
    try:
        with contextlib.nullcontext() if with_numba else kernels_as_python():
            return comparison.result()._replace(reused=comparison.reused)
    finally:
        unload(comparison.code)
        shutil.rmtree(cache_dir("code") / comparison.code.package, ignore_errors=True)


def shrunk(program):
    """Delete lines from a failing program for as long as it fails in the same way."""
    lines, way = program.text.split("\n"), compare(program, False).fault.partition(":")[0]
    first = next(k for k, line in enumerate(lines) if "def start" in line)
    for k in [*reversed(range(first, len(lines)))] * 2 if way else ():
        shorter = dataclasses.replace(program, text="\n".join(lines[:k] + lines[k + 1 :]))
        is_needed = "return self.x" in "".join(lines[k : k + 1]) or k >= len(lines)
        if not is_needed and compare(shorter, False).fault.partition(":")[0] == way:
            program, lines = shorter, shorter.text.split("\n")
    return program
