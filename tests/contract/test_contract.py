"""A user's code means what it would for one run, or is told by its line why it goes slowly."""

import dataclasses
import re
import textwrap
from pathlib import Path

import numpy as np
import pytest

import vrdist
from tests.runtime.test_same_bits import same
from tests.support.solving import make_pack, problem, run
from tests.twins.oracle import Oracle
from vrdist.conformance.methods import check_method
from vrdist.runtime.runner import run_pack

EXAMPLES = Path(__file__).with_name("examples")
SAMPLES = np.random.default_rng(1).integers(240, size=2000)
TEMPLATE = """\
import math
import numpy as np
from vrdist.plugin import *
{top}
class Own(Method):
    name = "own"
    parameters = (Parameter("step", 0.3),)

    def start(self):
        self.x = self.x0
        {start}

    def epoch(self):
        g = self.take_snapshot(self.x) + self.l2 * self.x
{epoch}
        return self.x

    def inner(self, v):
        g = v(self.x) + self.l2 * self.x
{inner}
"""


@pytest.fixture
def own(tmp_path):
    def write(inner="pass", epoch="self.steps(self.inner, 60)", start="", top=""):
        bodies = {"inner": inner, "epoch": epoch}
        bodies = {key: textwrap.indent(text, 8 * " ") for key, text in bodies.items()}
        text = TEMPLATE.format(start=start, top=top, **bodies)
        (tmp_path / "own.py").write_text(text)
        return str(tmp_path / "own.py")

    return write


def oracle(instance):
    A = instance.X.toarray() if instance.is_sparse else instance.X
    unused = dict(noise=None, epochs=None, passes=None, batch=1, sampling="uniform")
    return Oracle(A, instance.y, str(instance.loss), 0, 1e-2, samples=SAMPLES, **unused)


def plainly(path, instance, step):
    """Run the file's own text on plain NumPy arrays, with the twins' oracle in vrdist's place."""
    o = oracle(instance)

    class Method:
        def take_snapshot(self, x):
            self.v = o.snapshot(x)
            return self.v.full

        def steps(self, inner, count):
            for self.k in range(1, count + 1):
                inner(self.v)

    names = {"Method": Method, "Parameter": lambda *_: None}
    exec(Path(path).read_text().replace("from vrdist.plugin import *", ""), names)
    method = names["Own"]()
    vars(method).update(x0=np.zeros(o.shape), step=step, l2=o.l2, n=o.n, d=o.d)
    method.start()
    for method.s in 1, 2, 3:
        x = method.epoch()
    return x


def packed_and_alone(path, instance, steps=(0.03, 0.3, 1.0, 2.0)):
    pack = make_pack(path, instance, [{"l2": 1e-2, "step": step} for step in steps], epochs=3)
    together = run_pack(instance, pack, samples=SAMPLES)
    for each, outcome in zip(pack.runs, together, strict=True):
        same(outcome, *run_pack(instance, dataclasses.replace(pack, runs=(each,)), samples=SAMPLES))
    return together


def assert_means_the_same(path, instance, note=None):
    together = packed_and_alone(path, instance)
    for step, outcome in (0.03, together[0]), (2.0, together[3]):
        expected = plainly(path, instance, step)
        assert np.abs(expected).max() > 1e-6
        np.testing.assert_allclose(outcome.x, expected, 0, 1e-11 * np.abs(expected).max())
    if note is None:
        assert (together[0].lanes, together[0].notes) == (4, ())
    else:
        line = next(k for k, text in enumerate(open(path), 1) if "# here" in text)  # noqa: SIM115
        assert together[0].lanes == 1
        assert re.search(rf"own\.py, line {line}: .*{note}", " ".join(together[0].notes))


ANY_SHAPE = """\
size = np.linalg.norm(g) + np.vdot(g, self.x) ** 2 + np.sum(g * g) + abs(g).max() - g.min()
size = size + np.mean(np.exp(g)) + np.log(1 + np.sum(g > 0)) * 0.1 + self.step**1.7
self.x = self.x - self.step * np.where(g > 0, g, np.clip(g, -1e-3, 0)) / np.maximum(1, size)"""
ONE_VECTOR = "self.x = self.x - self.step * g / (1 + g @ g + np.dot(g, self.x) ** 2 + g.T.dot(g))"


def test_ones_like_a_number_and_ones_like_a_vector_stay_apart(own):
    code = "self.x = self.x - self.step * g * np.ones_like(g @ g) / np.sum(np.ones_like(g))"
    assert_means_the_same(own(code), problem())


@pytest.mark.parametrize("place", ["epoch", "inner"])
@pytest.mark.parametrize(("loss", "code"), [("multinomial", ANY_SHAPE), ("logistic", ONE_VECTOR)])
def test_sums_run_over_one_runs_weights(own, place, loss, code):
    assert_means_the_same(own(**{place: code}), problem(loss))


@pytest.mark.parametrize(
    ("start", "code"),
    [
        (
            "self.H = np.eye(self.d)",
            "self.H = self.H + np.outer(g, g)\nh = np.linalg.solve(self.H, g)",
        ),
        ("", "h = (np.eye(self.d) + g[:, None] * g[None, :] * self.step) @ g"),
        ("", "h = np.where(abs(g) >= np.sort(abs(g))[-20], g, 0) * np.einsum('i,i', g, g) ** 0.1"),
        ("", "h = (g[:, None] * g) @ g + g\nh[..., -1] = 0"),
        ("self.w = np.linspace(1, 2, self.d)", "h = self.w * g + np.diag(self.w) @ g"),
        ("", "h = g.copy()\nh[np.argsort(g)[:5]] = 0\nh[::2] *= self.step\nh[h > 0] /= 2"),
        ("self.old = []", "self.old.append(g)\nh = sum(self.old) + np.cumsum(g) / self.d"),
    ],
)
def test_other_numpy_in_an_epoch(own, start, code):
    path = own(epoch=f"{code}\nself.x = self.x - self.step * h", start=start)
    assert_means_the_same(path, problem())


def test_a_step_that_branches_and_whose_state_changes_its_kind(own):
    code = """\
self.count += 1
self.mean = 0.5 * self.mean + 0.5 * g
if self.last is not None and np.vdot(g, self.last) < 0:
    self.eta = self.eta * 0.9
elif self.count % 7 == 0:
    g = 2 * g
self.last = g
self.x = self.x - self.eta * self.mean / max(1, 10 * np.linalg.norm(g))"""
    start = "self.count, self.mean, self.last, self.eta = 0, 0.0, None, self.step"
    assert_means_the_same(own(code, start=start), problem())


@pytest.mark.parametrize(
    ("place", "code", "note"),
    [
        ("epoch", "if self.step > 0.5:  # here\n    g = g / 2", "branch or loop differently"),
        ("epoch", "g = g * math.sqrt(self.step)  # here", "plain number"),
        ("epoch", "h = np.zeros(self.d)\nh += g  # here\ng = h", "would share"),
        (
            "inner",
            "g = g * (abs(g) >= np.quantile(abs(g), 0.5))  # here\nw = g[:9]\nw *= 2",
            "quantile.* run in Python",
        ),
        ("inner", "while np.linalg.norm(g) > 0.05:  # here\n    g /= 2", "run in Python"),
    ],
)
def test_what_cannot_be_packed_runs_alone_and_its_line_is_named(own, place, code, note):
    path = own(**{place: f"{code}\nself.x = self.x - self.step * g"})
    assert_means_the_same(path, problem(), note)


def test_a_step_that_reaches_self_by_another_way_sees_it_change(own):
    start = "self.pull = lambda: self.l2 * self.x"
    path = own("self.x = self.x - self.step * (g + self.pull())  # here", start=start)
    assert_means_the_same(path, problem(), "only directly")


def test_a_step_may_turn_to_the_snapshot_after_its_first_time(own):
    code = "self.x, self.old = self.x - self.step * g, g"
    path = Path(own(code, start="self.old = None"))
    first = "(v(self.x) if self.old is not None else 0 * v.gradient(self.x))"
    path.write_text(path.read_text().replace("v(self.x)", first))
    o, x = oracle(problem()), np.zeros(problem().d)
    v = o.snapshot(x)
    o.draw()
    for _ in range(59):
        x = x - 0.3 * (v(x) + o.l2 * x)
    fit = vrdist.solve(problem().X, problem().y, path, l2=o.l2, epochs=1, samples=SAMPLES)
    np.testing.assert_allclose(fit.x, x, 0, 1e-14)


def test_a_diverged_run_has_no_say_in_a_branch(own):
    code = "if np.all(np.isfinite(g)):\n    self.x = self.x - self.step * g"
    outcomes = packed_and_alone(own(epoch=code), problem(), (0.1, 0.2, 1e200, 0.3))
    assert [(each.status, each.lanes) for each in outcomes[1:3]] == [
        ("finished", 4),
        ("diverged", 4),
    ]


def test_code_that_looks_past_the_pack_is_caught_and_runs_alone(own):
    path = own(epoch="self.x = self.x - self.step * g * (1 + isinstance(g, np.ndarray) * 1e-6)")
    (note,) = packed_and_alone(path, problem())[0].notes
    assert "numbers change with its pack" in note


@pytest.mark.parametrize(
    ("share", "finding"), [(1e-6, "FAIL  the same bits alone"), (4e-15, "rounding only")]
)
def test_the_check_tells_rounding_from_a_real_difference(own, share, finding):
    code = f"self.x = self.x - 50 * self.step * g * (1 + isinstance(g, np.ndarray) * {share})"
    path = Path(own(epoch=code))
    path.write_text(path.read_text().replace("    name =", "    losses = ['logistic']\n    name ="))
    assert finding in check_method(str(path))[1]


def test_explicit_axes_keep_their_meaning(own):
    natural = "self.x = self.x - self.step * g / (1 + np.sum(g * g))"
    expected = packed_and_alone(own(epoch=natural), problem("multinomial"))
    for size, lanes in [
        ("(g * g).sum(axis=(0, 1))", 4),
        ("np.einsum('jcl,jcl->l', g, g)", 4),
        ("np.array([np.sum(g[:, :, k] ** 2) for k in range(g.shape[-1])])", 1),
    ]:
        path = own(epoch=natural.replace("np.sum(g * g)", size))
        for outcome, other in zip(
            packed_and_alone(path, problem("multinomial")), expected, strict=True
        ):
            np.testing.assert_allclose(outcome.x, other.x, 0, 1e-14)
            assert outcome.lanes == lanes


@pytest.mark.parametrize("options", [{}, {"dense": True}, {"loss": "multinomial"}], ids=str)
def test_the_examples_match_their_twins(options):
    instance = problem(**options)
    o, x = oracle(instance), 0 * oracle(instance).grad(np.zeros(instance.weight_shape))
    P = np.linalg.inv(o.c * o.A.T @ o.A / o.n + 0.01 * np.eye(o.d))
    for _ in range(3):
        v = o.snapshot(x)
        for _ in range(o.n):
            x = x - 0.004 * P @ (v(x) + o.l2 * x)
    steps = 0.001, 0.002, 0.003, 0.004
    outcome = packed_and_alone(EXAMPLES / "preconditioned.py", instance, steps)[3]
    np.testing.assert_allclose(outcome.x, x, 0, 1e-12)
    assert (outcome.lanes, outcome.notes) == (4, ())

    steps = 0.1, 30.0, 1e3, 1e5
    for t, outcome in zip(
        steps, packed_and_alone(EXAMPLES / "armijo.py", instance, steps), strict=True
    ):
        x, passes = 0 * x, [0, 1]
        for _ in range(3):
            g, t = o.grad(x) + o.l2 * x, 2 * t
            passes[-1] += 2
            while o.P(x - t * g) > o.P(x) - t * np.sum(g * g) / 2:
                t, passes[-1] = t / 2, passes[-1] + 1
            x, passes = x - t * g, [*passes, passes[-1]]
        np.testing.assert_allclose(outcome.x, x, 0, 1e-12)
        assert outcome.trace["passes"].tolist() == passes[:-1]  # each run pays for its own search


def test_each_run_of_a_pack_ends_at_its_own_budget():
    points = [
        {"l2": 1e-2, "step": step, "shrink": 0.5, "c": c} for step, c in [(1e-4, 0.1), (9, 0.9)]
    ]
    cheap, dear = together = run("sls", problem(), points, passes=20.03)
    for point, outcome in zip(points, together, strict=True):
        same(outcome, *run("sls", problem(), [point], passes=20.03))
    assert len(cheap.trace["passes"]) > len(dear.trace["passes"])
    assert dear.lanes == 2 and dear.trace["passes"][-1] <= 20.03


@pytest.mark.parametrize("name", ["adasvrg", "adam", "svrg_bb"])
def test_a_built_in_file_serves_as_a_users_and_theirs_wins_the_name(name):
    (path,) = (Path(vrdist.__file__).parent / "methods").rglob(f"{name}.py")
    theirs, ours = (run(each, problem(), [{"l2": 1e-2}], epochs=3) for each in (path, name))
    same(*theirs, *ours)
    assert make_pack(path, problem(), [{}], epochs=1).method.source is not None


def test_a_users_names_win_over_those_that_came_later(own):
    start = "self.objective = self.objective_and_gradient = self._penalty = self._minimiser = 0.5"
    path = Path(
        own("self.x = self.prox(self.x - self.version * self.objective * g, 0)", start=start)
    )
    parameters = "_estimator = _iterate = None\n    parameters = (Parameter('version', 0.6), "
    path.write_text(path.read_text().replace("parameters = (", parameters))
    (theirs,) = run(path, problem(), [{"l2": 1e-2}], epochs=2)
    (usual,) = run(own("self.x = self.x - self.step * g"), problem(), [{"l2": 1e-2}], epochs=2)
    np.testing.assert_allclose(theirs.x, usual.x, 0, 1e-14)


KERNEL = """
@kernel
def scaled(x, g, step):
    size = 0.0
    for j in range(len(x)):
        size += g[j] * g[j]  # here
    for j in range(len(x)):
        x[j] -= step * g[j] / sqrt(1 + size)
"""
CALL = "self.x = self.x.copy()\nscaled(self.x, g, self.step)"


def test_a_kernel_that_sums_by_class_is_warned_of_and_total_mends_it(own):
    instance = problem("multinomial")
    with pytest.warns(UserWarning, match=r"own\.py, line 9: .* a sum for each class"):
        vrdist.solve(
            instance.X, instance.y, own(epoch=CALL, top=KERNEL), loss="multinomial", epochs=1
        )
    mended = packed_and_alone(
        own(epoch=CALL, top=KERNEL.replace("1 + size", "1 + total(size)")), instance
    )
    assert (mended[0].lanes, mended[0].notes) == (4, ())
    natural = own(epoch="self.x = self.x - self.step * g / np.sqrt(1 + np.sum(g * g))")
    np.testing.assert_allclose(mended[3].x, plainly(natural, instance, 2.0), 0, 1e-14)


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ("g[j] * g[j * 100000]", r"the index in g\[j \* 100000\] is out of range"),
        ("dot(rows, -1, g)", r"dot\(rows, -1, g\) has no such row"),
    ],
)
def test_the_check_tests_a_kernels_indices(own, wrong, cause):
    top = KERNEL.replace("g[j] * g[j]", wrong).replace("(x, g", "(rows, x, g")
    passed, report = check_method(own(epoch=CALL.replace("scaled(", "scaled(self.rows, "), top=top))
    assert not passed
    assert re.search(rf"own\.py, line 9: BadIndex: {cause}", report)


def test_a_step_with_chance_of_its_own_is_not_frozen_into_a_formula(own):
    top = "import itertools\nCALLS = itertools.count()"
    path = own("self.x = self.x - self.step * g * (next(CALLS) % 2)", top=top)
    with pytest.warns(UserWarning, match="line 21: .* cannot use `count`"):
        vrdist.solve(problem().X, problem().y, path, epochs=1)
