"""Trying the solvers in turn, and keeping the best point and the best bound."""

import math
import time
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from vrdist.problems.accurate_sums import UNIT
from vrdist.problems.data_matrix import DataMatrix
from vrdist.problems.instance import Instance
from vrdist.problems.objective import Objective, negligible
from vrdist.problems.optimum import (
    augmented_lagrangian,
    curvature,
    interior_point,
    least_squares,
    linear_program,
    tighter_bounds,
)
from vrdist.problems.optimum.certificate import Certificate, certify
from vrdist.problems.optimum.newton import Effort, NewtonSolver
from vrdist.problems.optimum.proximal_newton import ProximalNewtonSolver
from vrdist.problems.optimum.result import TIGHT, Optimum, is_tight
from vrdist.problems.optimum.widened_loss import WidenedLoss, change_per_width

PENALISED = Effort(steps=300, products=30_000)
BRIEF = Effort(steps=20, products=2000)
_SHARP = 1e-12  # a bound above this share of the value calls for another proof


class _Candidate(NamedTuple):
    x: np.ndarray
    value: float
    bound: float
    solver: str
    rounding: float  # the most that rounding has changed the value by


def find_optimum(instance: Instance, l1: float, l2: float) -> Optimum:
    if not instance.convex:
        nowhere = np.full(instance.weight_shape, math.nan)
        return Optimum(math.nan, math.inf, False, nowhere, "none: the problem is not convex", 0.0)
    started, search = time.perf_counter(), _Search(instance, l1, l2)
    with np.errstate(all="ignore"):
        x, value, bound, solver, _ = search.run()
    x, seconds = x.reshape(instance.weight_shape), time.perf_counter() - started
    return Optimum(float(value), float(bound), search.certified, x, solver, seconds)


class _Search:
    def __init__(self, instance: Instance, l1: float, l2: float) -> None:
        self.instance, self.P = instance, Objective.of(instance, l1, l2)
        term = instance.regularizer
        self.certified = bool(l1 > 0 or l2 > 0 or (term and term.reach(1.0, 1) < math.inf))
        self.effort = PENALISED if self.certified else _capped(instance)
        self._brief = Effort(min(BRIEF.steps, self.effort.steps), self.effort.products // 10)
        self.estimate = math.inf  # the last Newton solver's estimate of P(x) - P*, if it has one
        self.products = 0
        self.reached_paths_end = False  # whether the interior-point method has converged
        self.best: _Candidate | None = None

    def run(self) -> _Candidate:
        for solver in self._solvers():
            solver()
            if self.best and is_tight(self.instance, self.best.value, self.best.bound):
                break
        assert self.best
        return self.best

    def _solvers(self) -> Iterator[Callable[[], None]]:
        P = self.P
        if self._can_factor and not P.l2:
            yield self._by_qr
            return
        if linear_program.applies(P):
            yield self._by_linear_program
        general = self._by_newton if P.loss.smooth else self._by_augmented_lagrangian
        is_small = interior_point.applies(P)
        # Through a prox, the general solvers either succeed in a few steps or take long to fail.
        comes_last = is_small and P.term is not None
        if not comes_last:
            yield general
        elif P.loss.smooth:
            yield partial(self._by_newton, self._brief, self._origin())
        if is_small:
            yield self._by_interior_point
            # From close by, Newton's method makes zeros exact, and its proofs are the tightest.
            if P.loss.smooth:
                assert self.best
                yield partial(self._by_newton, self._brief, self.best.x)
        if comes_last and not self.reached_paths_end:
            yield general

    def _offer(
        self, solver: str, x: np.ndarray, proof: Certificate, estimate: float = math.inf
    ) -> None:
        """Keep the lowest point so far, and the highest lower bound on the optimum."""
        bound = proof.bound
        if not self.certified and not self._is_sharp(proof):
            bound = min(bound, estimate + proof.rounding) if estimate < math.inf else math.inf
        rounding = min(proof.rounding, proof.value)  # no objective is negative
        found, best = _Candidate(x, proof.value, bound, solver, rounding), self.best
        if best and math.isfinite(best.value):
            if not math.isfinite(found.value):
                return
            # Of two points that rounding cannot tell apart, the later is the more polished.
            tolerance = min(found.rounding, best.rounding)
            is_better = found.value + found.rounding <= best.value + best.rounding + tolerance
            found, other = (found, best) if is_better else (best, found)
            # The other's bound serves too, unless it is an estimate that this point refutes.
            if (bound := other.bound + (found.value - other.value)) > 0:
                bound = max(bound + 4 * UNIT * other.bound, found.rounding)
                found = found._replace(bound=min(found.bound, bound))
        self.best = found

    def _is_sharp(self, proof: Certificate) -> bool:
        """Tell whether a proof is so good that no other is worth trying."""
        enough = max(_SHARP * proof.value, 20 * proof.rounding)
        return proof.bound <= max(enough, 100 * negligible(self.P.loss, self.P.y))

    @property
    def _can_factor(self) -> bool:
        P = self.P
        return P.loss.quadratic and not (P.l1 or P.term) and least_squares.is_affordable(P.data)

    @cached_property
    def _trusts_estimates(self) -> bool:
        """A Newton step estimates what is left to gain only if it resolves every direction."""
        return not self.certified and least_squares.newton_sees_all(self.P.data)

    @property
    def _newton_name(self) -> str:
        proximal = "proximal " if self.P.l1 > 0 or self.P.term else ""
        return f"damped {proximal}Newton{'-CG' if self.products else ''}"

    def _origin(self) -> np.ndarray:
        P, x = self.P, np.zeros((self.P.data.d, self.P.outputs))
        return P.term.project(P.as_run(x)).reshape(x.shape) if P.term else x

    def _by_qr(self) -> None:
        self._offer("QR", *least_squares.solve(self.P))

    def _by_linear_program(self) -> None:
        if solved := linear_program.solve(self.P):
            self._offer("HiGHS", solved[0], certify(self.P, *solved))

    def _by_augmented_lagrangian(self) -> None:
        def minimise(P: Objective, x: np.ndarray) -> np.ndarray | None:
            left = self.effort._replace(products=self.effort.products - self.products)
            return self._minimise(P, x, left) if left.products > 0 else None

        x, proof = augmented_lagrangian.solve(self.P, self._origin(), minimise)
        self._offer(f"multipliers, {self._newton_name}", x, proof)

    def _by_interior_point(self) -> None:
        for x, duals, error in interior_point.follow_path(self.P, 3 * self.effort.steps):
            proof = certify(self.P, x, duals)
            is_at_end = error <= TIGHT * proof.value
            self.reached_paths_end |= is_at_end
            estimate = error if is_at_end and self._trusts_estimates else math.inf
            self._offer("interior point", x, proof, estimate)

    def _by_newton(self, effort: Effort | None = None, x: np.ndarray | None = None) -> None:
        P, effort = self.P, effort or self.effort
        if x is None:
            x = self._through_wider_losses(
                self._origin() if P.term else _start_from_sample(P, self._origin())
            )
        x = self._minimise(P, x, effort)
        proof = certify(P, x)
        if not self.certified and not P.term:
            is_known = self._is_sharp(proof) or self._trusts_estimates
            return self._offer(self._newton_name, x, proof, self.estimate if is_known else math.inf)
        attainable = proof.rounding + np.sum(proof.gradient_error * np.abs(x))
        if P.l1 > 0 and not P.term and proof.gap > 20 * attainable:
            x, proof = tighter_bounds.by_lower_l1(P, x, proof, BRIEF)
        for tighten in tighter_bounds.by_curvature, tighter_bounds.by_dual_step:
            proof = proof if self._is_sharp(proof) else tighten(P, x, proof)
        self._offer(self._newton_name, x, proof)
        is_narrow = P.data.d**2 <= least_squares.MOST_VALUES
        if self._can_factor and is_narrow and not self._is_sharp(proof):
            self._by_qr()

    def _through_wider_losses(self, x: np.ndarray) -> np.ndarray:
        """Where the targets dwarf the loss's bend, approach the optimum through wider bends."""
        P = self.P
        width = (P(x) - P.penalty(x)) / change_per_width(P, x) if P.loss.labels == "real" else 1.0
        while 10 < width < math.inf:
            x = self._minimise(P._replace(loss=WidenedLoss().around(P.loss, width)), x, self._brief)
            width /= 10
        return x

    def _minimise(self, P: Objective, x: np.ndarray, effort: Effort) -> np.ndarray:
        solver = ProximalNewtonSolver(P) if P.term else NewtonSolver(P)
        x = solver.minimise(x, effort)
        self.products += solver.products
        self.estimate = solver.remaining
        return x


def _capped(instance: Instance) -> Effort:
    """With no penalty there may be no minimiser. Allow fewer products where they are dear."""
    affordable = 30_000_000_000 // max(instance.nnz * instance.outputs, 1)
    return Effort(steps=100, products=min(max(affordable, 200), 2000))


def _start_from_sample(P: Objective, zero: np.ndarray) -> np.ndarray:
    """Return 0 or, if there are very many rows, a rough solution for a sample of them."""
    rows = P.data.n // 16
    if P.loss.quadratic or rows < max(4000, 30 * zero.size):
        return zero
    chosen = np.sort(np.random.default_rng(0).choice(P.data.n, rows, replace=False))
    sample = DataMatrix(P.data.X[chosen])
    # Without a ridge, a column that is rare in the sample could get any weight at all.
    ridge = max(P.l2, 0.1 * float(np.median(sample.squares)) / rows)
    x = NewtonSolver(P._replace(data=sample, y=P.y[chosen], l2=ridge)).minimise(zero, BRIEF, 1e-5)
    return x if P(x) < P.loss.at_zero(P.y) else zero


def optimum_bytes(instance: Instance, l1: float, l2: float) -> int:
    """Estimate the most memory that `find_optimum` takes, besides the data."""
    k = instance.outputs
    vectors = 16 * instance.n * (k + (k > 1)) + 32 * instance.d * k
    side = min(instance.d, curvature.largest_factored(instance.nnz))
    small = min(instance.d * k, curvature.ALWAYS_FORMED)
    copies = 8 if instance.regularizer else 5
    matrices = copies * max(side, small) ** 2 + (2 * (k + 1) * side**2 if k > 1 else 0)
    # Chosen columns are copied for conjugate gradients; otherwise just a sample of the rows.
    copied = instance.nbytes if instance.d * k > small else instance.nbytes // 8
    may_factor = not l1 and (instance.loss.quadratic or not l2)
    factor = least_squares.factor_bytes(instance.n, instance.d) if may_factor else 0
    program = 0 if instance.loss.smooth or l2 else linear_program.most_bytes(instance.nnz)
    return 8 * vectors + max(8 * matrices + copied, factor, program) + (16 << 20)
