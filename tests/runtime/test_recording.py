"""`record`, `record_every` and `start`, in one process."""

import time
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import vrdist
from tests.support.solving import FIRST_ORDER, make_pack, problem
from tests.twins import metrics as twin
from vrdist.problems import metrics
from vrdist.problems.instance import Instance
from vrdist.runtime.packs import Goal
from vrdist.runtime.recording import Recording
from vrdist.runtime.runner import run_pack
from vrdist.simd import passes
from vrdist.store.columns import METRIC_SIGNS

X, Y = problem().X, problem().y


def column(fit, name):
    return fit.trace[name].to_numpy()


def test_every_metric_has_a_column_in_the_store():
    assert set(metrics.NAMES) == METRIC_SIGNS.keys()


@pytest.mark.parametrize(
    ("loss", "name", "l1"),
    [
        ("logistic", "svrg", 0),
        ("logistic", "saga", 3e-3),
        ("multinomial", "svrg", 0),
        pytest.param("softmax", "svrg", 0, marks=pytest.mark.slow),
    ],
)
def test_each_column_matches_its_twin(loss, name, l1):
    data = problem("logistic" if loss == "logistic" else "multinomial")
    train, test = (data.X[:180], data.y[:180]), (data.X[180:], data.y[180:])
    (A, y), (B, z) = ((rows.toarray(), labels) for rows, labels in (train, test))
    options = {"loss": loss, "l1": l1, "l2": 1e-2}
    fit = vrdist.solve(*train, name, **options, epochs=3, record=metrics.NAMES, test=test)
    optimum = vrdist.solve(*train, name, **options, passes=900).x
    L = Instance(*train, loss).L_max
    for epoch, row in enumerate(fit.trace.to_pylist()):
        plain = vrdist.solve(*train, name, **options, epochs=epoch)
        x = plain.x
        assert {
            key: row[key] for key in ("passes", "objective")
        }.items() <= plain.trace.to_pylist()[-1].items()
        assert row["grad_norm"] == pytest.approx(twin.grad_norm(loss, A, y, x, l1, 1e-2, L), 1e-12)
        assert row["distance"] == pytest.approx(np.linalg.norm(x - optimum), 1e-6)
        assert row["test_loss"] == pytest.approx(twin.mean_loss(loss, B, z, x), 1e-13)
        assert row["test_accuracy"] == twin.accuracy(loss, B, z, x)


def test_accuracy_is_scikit_learns_whatever_the_labels_are_called():
    A, y = np.tile(X.toarray(), (10, 1)), np.tile(np.where(Y > 0, "yes", "no"), 10)
    fit = vrdist.solve(X[:150], y[:150], l2=1e-2, passes=600, record="test_accuracy", test=(A, y))
    peer = LogisticRegression(C=100 / 150, fit_intercept=False, tol=1e-12).fit(X[:150], y[:150])
    assert column(fit, "test_accuracy")[-1] == peer.score(A, y)


def test_the_gradient_norm_takes_no_pass_beyond_svrgs_snapshots(monkeypatch):
    calls, full_pass = [], passes.full_pass
    monkeypatch.setattr(passes, "full_pass", lambda *given: (calls.append(1), full_pass(*given)))
    vrdist.solve(X, Y, epochs=5, record="grad_norm")
    assert len(calls) == 5 + 1


def test_recording_is_off_the_clock(monkeypatch):
    monkeypatch.setattr(metrics.load("grad_norm"), "measure", lambda at: time.sleep(0.1) or at.l1)
    fit = vrdist.solve(X, Y, epochs=3, record="grad_norm", record_every=1)
    assert len(fit.trace) == 7
    assert column(fit, "seconds")[-1] < 0.3  # of the 0.7 that were slept


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("svrg", "saga", "sgd") else pytest.param(name, marks=pytest.mark.slow)
        for name in FIRST_ORDER
    ],
)
@pytest.mark.slow
def test_rows_within_an_epoch_change_no_iterate(name):
    plain = vrdist.solve(X, Y, name, l2=1e-2, passes=12)
    fit = vrdist.solve(X, Y, name, l2=1e-2, passes=12, record_every=0.25, record="grad_norm")
    ends = ~column(fit, "within_epoch")
    for key in "epoch", "passes", "objective":
        np.testing.assert_allclose(column(fit, key)[ends], column(plain, key), rtol=1e-11)
    assert (np.diff(column(fit, "passes")) > 0).all()
    assert (np.diff(column(fit, "seconds")) >= 0).all()
    assert ends[-1]
    assert (not ends.all()) == (name not in ("fgm", "gd", "lbfgs", "newton"))


def test_a_row_within_an_epoch_is_the_iterate_of_that_moment():
    fit = vrdist.solve(X, Y, l2=1e-2, passes=5, record_every=0.5, record="passes_two_evals")
    assert column(fit, "passes").tolist() == [0, 1.5, 2, 2.5, 3]
    assert column(fit, "passes_two_evals").tolist() == [0, 2, 3, 4, 5]
    for row, steps in enumerate((120, 240, 360), 1):
        short = vrdist.solve(X, Y, l2=1e-2, epochs=1, m=steps, snapshot="last")
        assert column(fit, "objective")[row] == pytest.approx(column(short, "objective")[1], 1e-14)


def test_a_method_without_snapshots_is_charged_no_second_evaluation():
    fit = vrdist.solve(X, Y, "saga", passes=3, record="passes_two_evals")
    assert column(fit, "passes_two_evals").tolist() == column(fit, "passes").tolist()


def test_neither_a_pack_nor_a_pause_changes_a_bit_of_the_record():
    instance = Instance(X[:180], Y[:180], "logistic", test=Instance(X[180:], Y[180:], "logistic"))
    points = [{"l2": 1e-2, "step": step} for step in (0.1, 0.3, 1.0)] + [{"l2": 0.1, "step": 0.2}]
    pack = make_pack("svrg", instance, points, passes=20)
    goals = [Goal(0.0, np.full(instance.d, k), stop) for k, stop in enumerate((0, 0, 0.65, 0))]
    runs = tuple(replace(run, goal=goal) for run, goal in zip(pack.runs, goals, strict=True))
    pack = replace(pack, runs=runs, recording=Recording(metrics.NAMES, 0.5))
    together = run_pack(instance, pack)
    assert [each.status for each in together] == ["finished", "finished", "converged", "finished"]
    for run, whole in zip(runs, together, strict=True):
        (alone,) = run_pack(instance, own := replace(pack, runs=(run,), pause_at=7))
        if alone.checkpoint:
            (alone,) = run_pack(instance, replace(own, pause_at=None, resume=(alone.checkpoint,)))
        assert alone.trace.keys() == whole.trace.keys()
        for name in whole.trace.keys() - {"seconds"}:
            np.testing.assert_array_equal(alone.trace[name], whole.trace[name], strict=True)


def test_a_start_is_drawn_from_the_seed_or_read_from_a_file(tmp_path):
    def start(x0, seed=0, name="svrg"):
        return vrdist.solve(X, Y, name, x0=x0, seed=seed, epochs=0).x

    x = start({"normal": 3})
    assert np.std(x) == pytest.approx(3, rel=0.2)
    assert (
        x.tolist() == start({"normal": 3}, name="saga").tolist() != start({"normal": 3}, 1).tolist()
    )
    u = start({"uniform": [2, 3]})
    assert 2 <= u.min() < 2.1 < 2.9 < u.max() <= 3
    assert not start("zeros").any()
    np.save(tmp_path / "x.npy", x)
    np.savetxt(tmp_path / "x.txt", x)
    np.savetxt(tmp_path / "x.csv", x[None], delimiter=",")
    for path in tmp_path.iterdir():
        assert start(path).tolist() == x.tolist()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "cannot read"),
        (b"\xff\x00", "cannot read"),
        (b"1 a", "cannot read"),
        (b"nan", "NaN"),
        (b"1 2", "shape"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, words):
    (tmp_path / "x.txt").write_bytes(content)
    (tmp_path / "x.npy").write_bytes(content)
    for name, expected in ("x.txt", words), ("x.npy", "cannot read"):
        with pytest.raises(vrdist.VrdistError, match=expected):
            vrdist.solve(X, Y, x0=tmp_path / name)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"record": "grad_nrom"}, "Did you mean 'grad_norm'"),
        ({"record": [["grad_norm"]]}, "cannot hold"),
        ({"record": "test_loss"}, "needs test rows"),
        ({"test": (X, Y)}, "no effect"),
        ({"record_every": 0}, "positive"),
        ({"record_every": 1e-9}, "100,000 rows"),
        ({"x0": {"normal": -1}}, "positive"),
        ({"x0": {"uniform": [1, 0]}}, "LOW, HIGH"),
        ({"x0": "ones"}, "no file ones"),
        ({"loss": "squared", "record": "test_accuracy", "test": (X, Y / 2)}, "needs classes"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(vrdist.VrdistError, match=words):
        vrdist.solve(X, Y, **options)
