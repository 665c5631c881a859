"""The five methods through `solve`: against their twin, their rate bounds and the optimum."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import vrdist
from tests.twins import high_order
from vrdist.base.errors import ConfigError
from vrdist.methods.high_order import coupling
from vrdist.problems.instance import Instance
from vrdist.problems.optimum import find_optimum
from vrdist.runtime.packs import Budget, Pack
from vrdist.runtime.registry import find_method
from vrdist.runtime.runner import run_pack
from vrdist.runtime.settings import resolve

FIXED = [("e_axgd", 1), ("acc_cubic", 2), ("acc_tensor", 3)]
SEARCHED = [("a_npe", 2), ("atd", 2), ("atd", 3)]
every_method = pytest.mark.parametrize(("method", "p"), FIXED + SEARCHED)
every_problem = pytest.mark.parametrize(
    ("loss", "l2"), [("logistic", 0.0), ("logistic", 0.01), ("squared", 0.0), ("squared", 0.01)]
)
X0 = np.linspace(-2, 3, 6)


def solve(F, method, p, layout=np.asarray, **options):
    options |= {"order": p} if method == "atd" else {}
    return vrdist.solve(layout(F.A), F.y, method, **{"loss": F.loss, "l2": F.l2, **options})


def column(fit, name):
    return fit.trace[name].to_numpy()


def optimum(F):
    return find_optimum(Instance(F.A, F.y, F.loss), 0.0, F.l2)


@every_method
@every_problem
@pytest.mark.parametrize(("layout", "factor"), [(np.asarray, None), (sparse.csr_array, 3.0)])
def test_matches_its_twin_iterate_by_iterate(method, p, loss, l2, layout, factor):
    F = high_order.problem(loss, l2)
    L = (factor or 1) * F.lipschitz(p)
    expected = high_order.run(method, F, X0, p, L, 10)
    for k, record in enumerate(expected, 1):
        fit = solve(F, method, p, layout, x0=X0, epochs=k, L=factor and L)
        assert_allclose(fit.x, record.y, rtol=0, atol=1e-10)
    assert fit.params["L"] == pytest.approx(L, rel=1e-12)
    assert_allclose(column(fit, "objective")[1:], [F.value(r.y) for r in expected], rtol=1e-10)
    assert_array_equal(column(fit, "trials"), [0, *(r.trials for r in expected)])


@pytest.mark.parametrize(("method", "p"), FIXED)
@every_problem
def test_fixed_schedules_meet_their_bound(method, p, loss, l2):
    F = high_order.problem(loss, l2)
    best, E = optimum(F), high_order.mirror_constant(p, F.lipschitz(p))
    gaps = column(solve(F, method, p, x0=X0, epochs=800), "objective") - best.value
    start = (p + 2) ** p * gaps[0] + (p + 1) ** p * norm(X0 - best.x) ** (p + 1) / E
    assert np.all(gaps[1:] <= start / (np.arange(1, 801) + p + 1.0) ** (p + 1))
    assert -1e-15 < gaps[-1] < 1e-8


@pytest.mark.parametrize(("method", "p"), SEARCHED)
@every_problem
def test_searched_schedules_meet_their_bound_and_converge(method, p, loss, l2):
    F = high_order.problem(loss, l2)
    best, fit = optimum(F), solve(F, method, p, x0=X0, epochs=300)
    As = np.array([r.As for r in high_order.run(method, F, X0, p, F.lipschitz(p), 300)])
    gaps = column(fit, "objective")[1:] - best.value
    assert np.all(gaps <= norm(X0 - best.x) ** 2 / (2 * As))
    assert fit.status == "converged"
    assert norm(F.gradient(fit.x)) <= 1.01e-11
    assert abs(gaps[-1]) < 1e-15


@every_method
def test_the_trace_counts_the_work_really_done(method, p, monkeypatch):
    calls = {"gradient": 0, "hessian": 0}

    def spy(owner, name):
        original = getattr(owner, name)

        def counted(*args):
            calls[name] += 1
            return original(*args)

        monkeypatch.setattr(owner, name, counted)

    spy(coupling.Coupling, "gradient")
    spy(coupling.Derivatives, "hessian")
    fit = solve(high_order.problem("logistic", 0.01), method, p, epochs=4)
    gradients, hessians = column(fit, "gradients"), column(fit, "hessians")
    assert (gradients[-1], hessians[-1]) == (calls["gradient"], calls["hessian"])
    assert_array_equal(column(fit, "passes"), gradients + hessians)
    rounds = column(fit, "epoch" if (method, p) in FIXED else "trials")
    assert_array_equal(gradients, 2 * rounds)
    assert_array_equal(hessians, rounds * (p > 1))


@every_method
def test_stops_before_the_epoch_that_would_exceed_the_budget(method, p):
    F = high_order.problem("logistic", 0.01)
    passes = column(solve(F, method, p, epochs=4), "passes")
    cut, shorter = solve(F, method, p, passes=passes[4] - 1), solve(F, method, p, epochs=3)
    assert cut.status == "finished"
    assert_array_equal(column(cut, "passes"), passes[:4])
    assert_array_equal(cut.x, shorter.x)
    with pytest.warns(UserWarning, match="first epoch would exceed"):
        assert solve(F, method, p, passes=1).status == "skipped"


@pytest.mark.parametrize("method", ["acc_tensor", "a_npe"])
def test_pausing_changes_no_bit(method):
    F, ref = high_order.problem("logistic", 0.01), find_method(method)
    instance = Instance(F.A, F.y, F.loss)
    pack = Pack(ref, 0, Budget(passes=60), (resolve(ref, instance, 0.0, F.l2, {}),))
    (paused,) = run_pack(instance, replace(pack, pause_at=25))
    assert paused.status == "paused"
    checkpoint = pickle.loads(pickle.dumps(paused.checkpoint))
    (resumed,) = run_pack(instance, replace(pack, resume=(checkpoint,)))
    (whole,) = run_pack(instance, pack)
    for name in "objective", "passes", "gradients", "hessians", "trials":
        assert_array_equal(resumed.trace[name], whole.trace[name])


@every_method
def test_a_singular_hessian_does_no_harm(method, p):
    F = high_order.problem("logistic", 0.0)
    F = high_order.Smooth(np.c_[F.A, F.A[:, :2], np.zeros(F.n)], F.y, F.loss, 0.0)
    assert abs(F.value(solve(F, method, p, epochs=800).x) - optimum(F).value) < 1e-8


@every_method
def test_a_start_with_no_gradient_stays(method, p):
    fit = solve(high_order.Smooth(np.eye(2), np.zeros(2), "squared", 0.0), method, p, epochs=3)
    assert fit.status == ("finished" if (method, p) in FIXED else "converged")
    assert not fit.x.any()


@every_method
@pytest.mark.parametrize("loss", ["logistic", "squared"])
@pytest.mark.parametrize("L", [1e-300, 1e-12, 1e300])
def test_an_absurd_constant_gives_a_true_status_and_no_error(method, p, loss, L):
    fit = solve(high_order.problem(loss, 0.0), method, p, x0=5 * X0, epochs=5, L=L)
    first, last = column(fit, "objective")[[0, -1]]
    assert (fit.status == "diverged") == (last > first * (1 + 1e-14))


def test_a_search_that_gives_up_says_so(monkeypatch):
    monkeypatch.setattr(coupling, "MOST_TRIALS", 3)
    fit = solve(high_order.problem("logistic", 0.01), "a_npe", 2, epochs=5, L=1e-6)
    assert fit.status == "finished"
    assert "stalled" in fit.reason
    assert column(fit, "trials").tolist() == [0, 3]
    assert not fit.x.any()


@every_method
def test_a_dummy_l2_changes_the_iterates_and_not_the_objective(method, p):
    F = high_order.problem("logistic", 0.0)
    fit = solve(F, method, p, epochs=3, dummy_l2=0.1)
    assert_array_equal(fit.x, solve(F, method, p, epochs=3, l2=0.1).x)
    assert column(fit, "objective")[-1] == pytest.approx(F.value(fit.x), rel=1e-14)


@every_method
def test_skips_what_it_cannot_solve(method, p):
    F = high_order.problem("logistic", 0.01)
    with pytest.warns(UserWarning, match="l1 = 0"):
        assert solve(F, method, p, l1=0.1).status == "skipped"
    with pytest.warns(UserWarning, match="not multinomial"):
        solve(high_order.Smooth(F.A, np.arange(F.n) % 3, "multinomial", 0.01), method, p)
    wide = high_order.Smooth(np.c_[F.A, np.zeros((F.n, 1995))], F.y, F.loss, F.l2)
    if method == "e_axgd":
        assert solve(wide, method, p, epochs=2).status == "finished"
    else:
        with pytest.warns(UserWarning, match="at most 2000 columns, not 2001"):
            assert solve(wide, method, p).status == "skipped"


def test_atd_refuses_other_orders():
    with pytest.raises(ConfigError, match="choose from 2, 3"):
        solve(high_order.problem("logistic", 0.01), "atd", 4)


def test_a_npe_reaches_the_optimum_of_a9a(real_file):
    data = vrdist.load_dataset(real_file("a9a"), normalize="rows")
    fit = vrdist.solve(data.X, data.y, "a_npe", l2=1e-4, passes=400)
    assert fit.status == "converged"
    assert column(fit, "objective")[-1] == pytest.approx(0.3361787035767108, abs=1e-14)
