"""The checks of a user's method, which try it on small generated problems.

They fail on what is wrong whatever the method is meant to do. How fast it converges is only told.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from vrdist.arrays.packed import Unpackable
from vrdist.base.errors import ConfigError
from vrdist.base.plurals import counted
from vrdist.compiler.formula import NeedsPython
from vrdist.conformance.checklist import CheckDoubts, CheckFailed, Checklist, Show
from vrdist.contract.method import BaseMethod, NotApplicable
from vrdist.problems.checks import as_labels
from vrdist.problems.data_matrix import dense
from vrdist.problems.instance import Instance
from vrdist.problems.losses import find_loss
from vrdist.problems.optimum import find_optimum
from vrdist.runtime.miniature import Miniature
from vrdist.runtime.notes import IN_PYTHON, own_kernels, why_alone
from vrdist.runtime.packing import can_pack, pack_key
from vrdist.runtime.packs import Budget, MethodRef, Outcome, Pack, RunParameters
from vrdist.runtime.registry import find_method, load_method
from vrdist.runtime.runner import run_pack, run_together
from vrdist.runtime.settings import resolve
from vrdist.runtime.trial import fault_of, verdict_on
from vrdist.simd.inspection import checking_indices
from vrdist.simd.jit import clock

_LOSSES = "logistic", "multinomial", "squared"  # one for each kind of label
_PENALTIES = (0.0, 1e-2), (3e-3, 1e-2), (3e-3, 0.0), (0.0, 0.0)
_LONG, _SHORT = Budget(passes=150), Budget(epochs=8)
_SECONDS = 1.0  # after which a long run stops at the end of its epoch; compiling does not count
_SHARE_OF_GAP = 0.02  # If more than this share of the starting gap remains, the line says so.
_ROUNDING = 1e-11  # A relative difference up to this is put down to rounding.
_ONE_VECTOR = (
    "It does not take the weights of several classes, which have the shape (d, outputs). If it "
    "need not, list the other losses in `losses`, and such runs will be skipped."
)


def _problem(name: str) -> Instance:
    rng = np.random.default_rng(0)
    n, d = 400, 60
    A = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.15)
    A /= np.maximum(np.linalg.norm(A, axis=1, keepdims=True), 1e-9)
    A *= rng.uniform(0.8, 1, (n, 1))
    scores = A @ rng.normal(size=(d, 3)) + rng.normal(size=(n, 3))
    loss = find_loss(name)
    y = scores.argmax(axis=1) if loss.labels == "classes" else as_labels(loss, scores[:, 0])
    return Instance(sparse.csr_matrix(A), y.astype(float), loss)


def _first_difference(one: Outcome, other: Outcome) -> float:
    """Return the first relative difference between the objectives, or infinity if passes differ.

    Later differences do not count, since a run can amplify rounding to any size.
    """
    passes = [each.trace.get("passes", ()) for each in (one, other)]
    a, b = (each.trace.get("objective", ()) for each in (one, other))
    for k, (x, y) in enumerate(zip(a, b, strict=False)):
        if passes[0][k] != passes[1][k]:
            return np.inf
        if x != y:
            return abs(x - y) / max(abs(x), abs(y)) if np.isfinite([x, y]).all() else np.inf
    return 0.0 if len(a) == len(b) else np.inf


class _Case:
    """A method with its defaults on one problem. Each check raises or may return a remark."""

    def __init__(self, ref: MethodRef, instance: Instance, run: RunParameters) -> None:
        assert ref.source is not None
        self.ref, self.code, self.instance, self.run = ref, ref.source, instance, run
        self.title = f"{instance.loss}, l1={run.l1:g}, l2={run.l2:g}"
        self.pack = Pack(ref, 0, _SHORT, (run,))
        self.notes: tuple[str, ...] = ()
        self.diverges = False

    def outcome(self, pack: Pack) -> Outcome:
        return run_pack(self.instance, pack, trial=False)[0]

    def alone(self, run: RunParameters) -> Outcome:
        """Return a short run that has a pack to itself."""
        return self.outcome(dataclasses.replace(self.pack, runs=(run,)))

    def runs(self) -> str:
        outcome = self.outcome(
            dataclasses.replace(self.pack, budget=_LONG, pause_by=clock() + _SECONDS)
        )
        self.notes = outcome.notes
        if outcome.status == "skipped":
            raise CheckDoubts(f"with its defaults it is skipped: {outcome.reason}")
        optimum = find_optimum(self.instance, self.run.l1, self.run.l2)
        gaps = outcome.trace["objective"] - optimum.value
        passes = counted(round(outcome.trace["passes"][-1]), "pass")
        remark = f"the gap goes from {gaps[0]:.1e} to {max(gaps[-1], 1e-16):.1e} in {passes}"
        self.diverges = outcome.status == "diverged" or gaps[-1] > gaps[0] + 1e-12
        if self.diverges:
            raise CheckDoubts(f"with its defaults it diverges: {remark}")
        is_slow = gaps[-1] > _SHARE_OF_GAP * gaps[0]
        return f"{remark}: slow or at a noise floor, which is no fault" if is_slow else remark

    def repeats(self) -> None:
        if _first_difference(self.alone(self.run), self.alone(self.run)):
            raise CheckFailed(
                "two runs differ; take randomness from self.draw and self.rng only, and keep no "
                "state outside self"
            )

    def ignores_storage(self) -> None:
        small = Miniature(self.instance, self.pack)
        run = small.alone(
            0, instance=small.instance.posed_on(dense(small.instance.X), small.instance.y)
        )
        if isinstance(run.error, Exception) and small.reference(0).error is None:
            raise CheckFailed(f"on dense data, {self.code.explain(run.error)}")
        if fault := fault_of(small, run, 0):
            raise CheckFailed(f"on dense and sparse copies of the data, {fault}")

    def variants(self) -> Iterator[tuple[str, RunParameters]]:
        """Yield the name of a parameter and the run with only it changed, for each other value."""
        for parameter in load_method(self.ref).parameters:
            value = self.run.params.get(parameter.name)
            others = [each for each in parameter.choices if each != value]
            if parameter.kind is bool:
                others = [not value]
            elif parameter.kind is not str and value and not parameter.choices:
                others = [float(value) * 0.7 if parameter.kind is float else int(value) + 1]
            for given in ({parameter.name: other} for other in others):
                try:
                    run = resolve(self.ref, self.instance, self.run.l1, self.run.l2, given)
                except ValueError:  # out of its range, or not applicable
                    continue
                yield parameter.name, run

    def uses_parameters(self) -> None:
        own = self.alone(self.run)
        tried = [(name, _first_difference(self.alone(run), own)) for name, run in self.variants()]
        used = {name for name, difference in tried if difference}
        if idle := [name for name in dict(tried) if name not in used]:
            raise CheckDoubts(
                f"changing {', '.join(idle)} changes nothing in {_SHORT.epochs} epochs here. That "
                "is a mistake, unless it is a bound or a period that so short a run does not reach"
            )

    def ignores_neighbours(self) -> str:
        if any(note.endswith(IN_PYTHON) for note in self.notes):
            return "steps in Python are never packed"
        if not can_pack(self.ref, self.run):
            return "its runs are never packed"
        other = resolve(self.ref, self.instance, self.run.l1, 3 * self.run.l2, {})
        key = pack_key(self.ref, self.instance, self.run)
        runs = [self.run, other, *(run for _, run in self.variants())]
        runs = [run for run in runs if pack_key(self.ref, self.instance, run) == key][:16]
        try:
            together = run_together(self.instance, dataclasses.replace(self.pack, runs=tuple(runs)))
        except (Unpackable, NeedsPython, Exception) as error:  # Its own faults have shown alone.
            raise CheckDoubts(why_alone(self.code, error)) from None
        share = max(map(_first_difference, together, map(self.alone, runs)))
        if share > _ROUNDING:
            raise CheckFailed(
                "a run's numbers change with its pack, so a sweep will run it alone; keep no "
                "state outside self, and do not test an array's type"
            )
        rounding = f", and differ by rounding only, {share:.0e} at first" if share else ""
        return f"its runs are packed{rounding}"

    def resumes(self) -> None:
        paused = self.outcome(dataclasses.replace(self.pack, pause_at=0))
        if paused.checkpoint:
            paused = self.outcome(dataclasses.replace(self.pack, resume=(paused.checkpoint,)))
        if _first_difference(paused, self.alone(self.run)):
            raise CheckFailed("a paused run continues differently; keep all state in attributes")


def _matches_python(cases: list[_Case]) -> str:
    for case in cases:
        verdict = verdict_on(case.instance, case.pack)
        case.notes += verdict.warnings
        if verdict.in_python:
            raise CheckFailed(f"on {case.title}, {verdict.in_python}")
    slow = sum(any(note.endswith(IN_PYTHON) for note in case.notes) for case in cases)
    if slow:
        some = "" if slow == len(cases) else f" on {slow} of the {len(cases)} problems"
        return f"its steps are not compiled{some}; see below"
    reference = Miniature(cases[0].instance, cases[0].pack).reference(0)
    if len(reference.reports) < 2:
        why = f": {cases[0].code.explain(reference.error)}" if reference.error else ""
        raise CheckDoubts(f"nothing was compared, since it finishes no epoch on a few rows{why}")
    return "its steps are compiled" if reference.steps else "it does not call self.steps"


def _run_on_each_problem(ref: MethodRef, checklist: Checklist) -> list[_Case]:
    """Run a method on the problems that it accepts, and return those that gave no error."""
    takes = load_method(ref).losses
    cases: list[_Case] = []
    for loss in [loss for loss in _LOSSES if loss in takes] or takes:
        instance = _problem(loss)
        for l1, l2 in _PENALTIES:
            try:
                case = _Case(ref, instance, resolve(ref, instance, l1, l2, {}))
            except NotApplicable:
                continue
            # Most methods are written for one weight vector, and never meant to claim more.
            is_unclaimed = cases and instance.outputs > 1 and takes is BaseMethod.losses
            if checklist.run(f"runs: {case.title}", case.runs, _ONE_VECTOR if is_unclaimed else ""):
                cases.append(case)
            elif cases:
                break  # The error would only recur under this loss.
            else:
                return []
    if not cases:
        checklist.add("FAIL", "it applies to none of the trial problems")
    elif all(case.diverges for case in cases):
        checklist.add(
            "FAIL",
            "it diverges on every problem: look for a wrong sign, or too long a default step",
        )
    return cases


def check_method(path: str, show: Show | None = None) -> tuple[bool, str]:
    """Return whether every check passed, and a line for each. Every run audits `cost` too."""
    ref = find_method(path)
    if ref.source is None:
        raise ConfigError(f"{path} is built in. Give the path of your own method's .py file.")
    checklist = Checklist(ref.source.explain, show)
    with checking_indices(own_kernels(ref.source)):
        try:
            cases = _run_on_each_problem(ref, checklist)
        except Exception as error:
            cases = []
            checklist.add("FAIL", f"its defaults: {ref.source.explain(error)}")
        if cases:
            # A run that diverges would hide most differences.
            first = min(cases, key=lambda case: case.diverges)
            checklist.run("the same seed gives the same bits", first.repeats)
            checklist.run("the same numbers as plain Python", lambda: _matches_python(cases))
            checklist.run("dense and sparse data agree", first.ignores_storage)
            checklist.run("every parameter has an effect", first.uses_parameters)
            checklist.run("the same bits alone and in a pack", first.ignores_neighbours)
            checklist.run("the same bits after a pause", first.resumes)
    for note in (note for case in cases for note in case.notes):
        checklist.add("WARN", note)
    return checklist.conclude(ref.name)
