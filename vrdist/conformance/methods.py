"""The checks of a user's method, which try it on small generated problems."""

import dataclasses
from collections.abc import Generator, Iterator
from contextlib import closing

import numpy as np
from scipy import sparse

from vrdist.arrays.packed import Unpackable
from vrdist.base.errors import ConfigError
from vrdist.conformance.checklist import Check, CheckFailed, conclude, run_checks
from vrdist.contract.method import NotApplicable
from vrdist.problems.checks import as_labels
from vrdist.problems.instance import Instance
from vrdist.problems.losses import find_loss
from vrdist.problems.optimum import find_optimum
from vrdist.runtime.notes import own_kernels, why_alone
from vrdist.runtime.packing import pack_key
from vrdist.runtime.packs import Budget, MethodRef, Pack, RunParameters
from vrdist.runtime.registry import find_method, load_method
from vrdist.runtime.runner import run_pack, run_together
from vrdist.runtime.safety import ROUNDING, pack_effect
from vrdist.runtime.settings import resolve
from vrdist.simd.inspection import checking_indices
from vrdist.usercode.code import UserCode

_LOSSES = "logistic", "multinomial", "squared"  # one for each kind of label
_PENALTIES = (0.0, 1e-2), (3e-3, 1e-2), (3e-3, 0.0), (0.0, 0.0)
_LONG, _SHORT = Budget(passes=150), Budget(epochs=12)
_SHARE_OF_GAP = 0.02  # of the starting gap, which may remain after the long budget


def _problem(name: str, dense: bool = False) -> Instance:
    rng = np.random.default_rng(0)
    n, d = 1000, 60
    A = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.15)
    A /= np.maximum(np.linalg.norm(A, axis=1, keepdims=True), 1e-9)
    A *= rng.uniform(0.8, 1, (n, 1))
    scores = A @ rng.normal(size=(d, 3)) + rng.normal(size=(n, 3))
    loss = find_loss(name)
    y = scores.argmax(axis=1) if loss.labels == "classes" else as_labels(loss, scores[:, 0])
    return Instance(A if dense else sparse.csr_matrix(A), y.astype(float), loss)


class _Trial:
    """A method with its defaults on one problem. Each check raises or may return a remark."""

    def __init__(self, ref: MethodRef, instance: Instance, run: RunParameters) -> None:
        assert ref.source is not None
        self.ref, self.code, self.instance, self.run = ref, ref.source, instance, run
        self.notes: tuple[str, ...] = ()
        self.pack = Pack(ref, 0, _SHORT, (run,))

    def alone(self, run: RunParameters, instance: Instance | None = None) -> np.ndarray:
        """Return the objectives of a short run that has a pack to itself."""
        pack = dataclasses.replace(self.pack, runs=(run,))
        return run_pack(instance or self.instance, pack)[0].trace["objective"]

    def converges(self) -> str:
        (outcome,) = run_pack(self.instance, dataclasses.replace(self.pack, budget=_LONG))
        self.notes = outcome.notes
        if outcome.status in ("skipped", "diverged"):
            raise CheckFailed(f"with its defaults it is {outcome.status}: {outcome.reason}")
        optimum = find_optimum(self.instance, self.run.l1, self.run.l2)
        gaps = outcome.trace["objective"] - optimum.value
        remark = f"the gap goes from {gaps[0]:.1e} to {max(gaps[-1], 1e-16):.1e}"
        if gaps[-1] > _SHARE_OF_GAP * gaps[0]:
            raise CheckFailed(
                f"{remark} in {_LONG.passes:g} passes, and not to {_SHARE_OF_GAP:.0%} of it"
            )
        return remark

    def repeats(self) -> None:
        if not np.array_equal(self.alone(self.run), self.alone(self.run)):
            raise CheckFailed("two runs differ; take randomness from self.draw and self.rng only")

    def ignores_storage(self) -> None:
        dense = self.alone(self.run, _problem(self.instance.loss, dense=True))
        own = self.alone(self.run)
        if dense.shape != own.shape or not np.allclose(dense, own, rtol=1e-9, atol=0):
            raise CheckFailed("dense and sparse copies of the data give different objectives")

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
        tried = [(name, np.array_equal(self.alone(run), own)) for name, run in self.variants()]
        idle = [name for name in dict(tried) if (name, False) not in tried]
        if idle:
            raise CheckFailed(f"changing {', '.join(idle)} changes nothing")

    def ignores_neighbours(self) -> str:
        if load_method(self.ref)._runs_alone_:
            return "it always runs alone"
        other = resolve(self.ref, self.instance, self.run.l1, 3 * self.run.l2, {})
        key = pack_key(self.ref, self.instance, self.run)
        runs = [self.run, other, *(run for _, run in self.variants())]
        runs = [run for run in runs if pack_key(self.ref, self.instance, run) == key][:16]
        pack = dataclasses.replace(self.pack, runs=tuple(runs))
        try:
            together = run_together(self.instance, pack)
        except (Unpackable, Exception) as error:  # a fault of its own would have shown alone
            return why_alone(self.code, error)
        share = pack_effect(self.instance, pack, dict(enumerate(together)), run_together)
        if share > ROUNDING:
            raise CheckFailed(
                "a run's numbers change with its pack, so a sweep will run it alone; take "
                "randomness from self.draw and self.rng only, keep no state outside self, and "
                "do not test an array's type"
            )
        return f"they differ by rounding only, {share:.0e} at first" if share else ""

    def resumes(self) -> None:
        (paused,) = run_pack(self.instance, dataclasses.replace(self.pack, pause_at=0))
        if paused.checkpoint:
            pack = dataclasses.replace(self.pack, resume=(paused.checkpoint,))
            (paused,) = run_pack(self.instance, pack)
        if not np.array_equal(paused.trace["objective"], self.alone(self.run)):
            raise CheckFailed("a paused run continues differently; keep all state in attributes")


def _checks(ref: MethodRef, code: UserCode, trials: list[_Trial]) -> Generator[Check, None, None]:
    """Yield the checks, and collect in `trials` the problems that the method accepts."""
    takes = load_method(ref).losses
    with checking_indices(own_kernels(code)):
        for loss in [loss for loss in takes if loss in _LOSSES] or takes:
            instance = _problem(loss)
            for l1, l2 in _PENALTIES:
                try:
                    trials.append(_Trial(ref, instance, resolve(ref, instance, l1, l2, {})))
                except NotApplicable:
                    continue
                yield f"converges: {loss}, l1={l1:g}, l2={l2:g}", trials[-1].converges
        if not trials:
            raise CheckFailed("it applies to none of the trial problems")
        yield "the same seed gives the same bits", trials[0].repeats
        yield "dense and sparse data agree", trials[0].ignores_storage
        yield "every parameter has an effect", trials[0].uses_parameters
        yield "the same bits alone and in a pack", trials[0].ignores_neighbours
        yield "the same bits after a pause", trials[0].resumes


def check_method(path: str) -> tuple[bool, str]:
    """Return whether every check passed, and a line for each. Every run audits `cost` too."""
    ref = find_method(path)
    if ref.source is None:
        raise ConfigError(f"{path} is built in. Give the path of your own method's .py file.")
    trials: list[_Trial] = []
    with closing(_checks(ref, ref.source, trials)) as checks:
        lines = run_checks(checks, ref.source.explain)
    lines += dict.fromkeys(f"WARN  {note}" for trial in trials for note in trial.notes)
    return conclude(ref.name, lines)
