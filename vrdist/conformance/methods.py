"""`vrdist check FILE`: try a method on small generated problems before a sweep relies on it."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from vrdist.arrays.packed import Unpackable
from vrdist.base.errors import ConfigError
from vrdist.contract.method import NotApplicable, PlainMethod
from vrdist.problems.instance import Instance
from vrdist.problems.losses import find_loss
from vrdist.problems.optimum import find_optimum
from vrdist.runtime.notes import own_kernels, why_alone
from vrdist.runtime.packing import pack_key
from vrdist.runtime.packs import Budget, MethodRef, Outcome, Pack, RunParameters
from vrdist.runtime.registry import find_method, load_method
from vrdist.runtime.runner import run_pack, run_together
from vrdist.runtime.safety import difference, is_rounding
from vrdist.runtime.settings import resolve
from vrdist.simd.inspection import checking_indices

_LOSSES = "logistic", "multinomial", "squared"  # one for each kind of label
_PENALTIES = (0.0, 1e-2), (3e-3, 1e-2), (3e-3, 0.0), (0.0, 0.0)
_LONG, _SHORT = Budget(passes=150), Budget(epochs=12)
_SHARE_OF_GAP = 0.02  # of the starting gap, which may remain after the long budget


class _Fault(Exception):
    pass


def _problem(loss: str, dense: bool = False) -> Instance:
    rng = np.random.default_rng(0)
    n, d = 1000, 60
    A = rng.normal(size=(n, d)) * (rng.random((n, d)) < 0.15)
    A /= np.maximum(np.linalg.norm(A, axis=1, keepdims=True), 1e-9)
    A *= rng.uniform(0.8, 1, (n, 1))
    scores = A @ rng.normal(size=(d, 3)) + rng.normal(size=(n, 3))
    labels = find_loss(loss).labels
    y = scores.argmax(axis=1) if labels == "classes" else scores[:, 0]
    y = np.sign(y) if labels == "binary" else y
    return Instance(A if dense else sparse.csr_matrix(A), y.astype(float), find_loss(loss))


def _objectives(outcome: Outcome) -> np.ndarray:
    if outcome.status in ("skipped", "diverged"):
        raise _Fault(f"with its defaults it is {outcome.status}: {outcome.reason}")
    return outcome.trace["objective"]


class _Trial:
    """The checks, each of which raises _Fault or returns a remark."""

    def __init__(self, ref: MethodRef, instance: Instance, run: RunParameters) -> None:
        assert ref.source is not None
        self.ref, self.code, self.instance, self.run = ref, ref.source, instance, run
        self.notes: tuple[str, ...] = ()
        self.pack = Pack(ref, 0, _SHORT, (run,))

    def outcome(self, run: RunParameters, instance: Instance | None = None) -> Outcome:
        return run_pack(instance or self.instance, dataclasses.replace(self.pack, runs=(run,)))[0]

    def alone(self, run: RunParameters, instance: Instance | None = None) -> np.ndarray:
        return self.outcome(run, instance).trace["objective"]

    def converges(self) -> str:
        (outcome,) = run_pack(self.instance, dataclasses.replace(self.pack, budget=_LONG))
        self.notes = outcome.notes
        gaps = _objectives(outcome) - find_optimum(self.instance, self.run.l1, self.run.l2).value
        remark = f"the gap goes from {gaps[0]:.1e} to {max(gaps[-1], 1e-16):.1e}"
        if gaps[-1] > _SHARE_OF_GAP * gaps[0]:
            raise _Fault(
                f"{remark} in {_LONG.passes:g} passes, and not to {_SHARE_OF_GAP:.0%} of it"
            )
        return remark

    def repeats(self) -> str:
        if not np.array_equal(self.alone(self.run), self.alone(self.run)):
            raise _Fault("two runs differ; take randomness from self.draw and self.rng only")
        return ""

    def ignores_storage(self) -> str:
        dense = self.alone(self.run, _problem(self.instance.loss, dense=True))
        own = self.alone(self.run)
        if dense.shape != own.shape or not np.allclose(dense, own, rtol=1e-9, atol=0):
            raise _Fault("dense and sparse copies of the data give different objectives")
        return ""

    def variants(self) -> Iterator[tuple[str, RunParameters]]:
        """The run with one parameter changed, for each that has another value to try."""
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

    def uses_parameters(self) -> str:
        own = self.alone(self.run)
        tried = [(name, np.array_equal(self.alone(run), own)) for name, run in self.variants()]
        idle = [name for name in dict(tried) if (name, False) not in tried]
        if idle:
            raise _Fault(f"changing {', '.join(idle)} changes nothing")
        return ""

    def ignores_neighbours(self) -> str:
        if issubclass(load_method(self.ref), PlainMethod):
            return "a PlainMethod always runs alone"
        other = resolve(self.ref, self.instance, self.run.l1, 3 * self.run.l2, {})
        key = pack_key(self.ref, self.instance, self.run)
        runs = [self.run, other, *(run for _, run in self.variants())]
        runs = [run for run in runs if pack_key(self.ref, self.instance, run) == key][:16]
        try:
            together = run_together(self.instance, dataclasses.replace(self.pack, runs=tuple(runs)))
        except (Unpackable, Exception) as error:  # a fault of its own would have shown alone
            return why_alone(self.code, error)
        alone = (self.outcome(run) for run in runs)
        share = max(map(difference, together, alone))
        if not is_rounding(share):
            raise _Fault(
                "a run's numbers change with its pack, so a sweep will run it alone; take "
                "randomness from self.draw and self.rng only, keep no state outside self, and "
                "do not test an array's type"
            )
        return f"they differ by rounding only, {share:.0e} at first" if share else ""

    def resumes(self) -> str:
        (paused,) = run_pack(self.instance, dataclasses.replace(self.pack, pause_at=0))
        if paused.checkpoint:
            pack = dataclasses.replace(self.pack, resume=(paused.checkpoint,))
            (paused,) = run_pack(self.instance, pack)
        if not np.array_equal(paused.trace["objective"], self.alone(self.run)):
            raise _Fault("a paused run continues differently; keep all state in attributes")
        return ""


def _checks(ref: MethodRef, trials: list[_Trial]) -> Iterator[tuple[str, Callable[[], str]]]:
    takes = load_method(ref).losses
    for loss in [loss for loss in takes if loss in _LOSSES] or takes:
        instance = _problem(loss)
        for l1, l2 in _PENALTIES:
            try:
                trials.append(_Trial(ref, instance, resolve(ref, instance, l1, l2, {})))
            except NotApplicable:
                continue
            yield f"converges: {loss}, l1={l1:g}, l2={l2:g}", trials[-1].converges
    if not trials:
        raise _Fault("it applies to none of the trial problems")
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
    lines, title = [], "its defaults"
    trials: list[_Trial] = []
    try:
        with checking_indices(own_kernels(ref.source)):
            for title, check in _checks(ref, trials):
                try:
                    remark = check()
                    lines.append(f"ok    {title}{f' ({remark})' if remark else ''}")
                except _Fault as fault:
                    lines.append(f"FAIL  {title}: {fault}")
    except _Fault as fault:
        lines.append(f"FAIL  {fault}")
    except Exception as error:  # a fault in the method's own code, which would only recur
        lines.append(f"FAIL  {title}: {ref.source.explain(error)}")
    lines += dict.fromkeys(f"WARN  {note}" for trial in trials for note in trial.notes)
    passed = not any(line.startswith("FAIL") for line in lines)
    return passed, "\n".join([*lines, f"{ref.name} {'passes' if passed else 'does not pass'}."])
