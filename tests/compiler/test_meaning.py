"""A compiled step leaves what the same text leaves in Python, or else names its line.

Each program does many things at once, since every formula takes a second or two to compile.
"""

import dataclasses
import re
import textwrap

import numpy as np
import pytest

from tests.support.solving import make_pack, problem
from vrdist.arrays.packed import Packed, Unpackable
from vrdist.compiler.formula import NeedsPython
from vrdist.runtime.epochs import EpochLoop
from vrdist.runtime.runner import run_pack

TEMPLATE = """\
import math
import random
import sys
import time
import numpy as np
from math import sqrt
from vrdist.plugin import SAMPLED, Algorithm, Parameter
{top}
class Base(Algorithm):
    def rate(self):
        return self.step / math.sqrt(self.k)

class Own(Base):
    name = "own"
    parameters = (*SAMPLED, Parameter("step", 0.3))

    def start(self):
        self.x = self.x0
{start}

    def epoch(self):
{epoch}
        return self.x

    def inner(self, v):
        g = v.gradient(self.x) + self.l2 * self.x
{inner}
"""
SMALL = {"n": 40, "d": 9, "density": 0.8, "holes": False}
STEPS = 0.05, 0.1, 0.2, 0.4


@pytest.fixture
def own(tmp_path):
    def write(inner, start="pass", epoch="self.steps(self.inner, 25)", top=""):
        bodies = {"inner": inner, "start": start, "epoch": epoch}
        bodies = {key: textwrap.indent(text, 8 * " ") for key, text in bodies.items()}
        (tmp_path / "own.py").write_text(TEMPLATE.format(top=top, **bodies))
        return str(tmp_path / "own.py")

    return write


def finished(path, instance, steps, batch=1, compiled=True):
    """Run the epoch loop itself, so that no trial can hide a fault, and return what it leaves."""
    points = [{"l2": 1e-2, "step": step, "batch": batch} for step in steps]
    pack = make_pack(path, instance, points, epochs=3)
    loop = EpochLoop(instance, dataclasses.replace(pack, compiled=compiled), None, None)
    outcome = loop.run()[-1]
    assert not outcome.notes
    state = {name: x for name, x in vars(loop.method).items() if name[0] != "_" and name != "rng"}
    state = {name: x.lane(-1) if isinstance(x, Packed) else x for name, x in state.items()}
    return state | {
        "next draw": loop.method.rng.random(),
        "passes": outcome.trace["passes"],
        "two evals": outcome.trace["passes_two_evals"],
    }


def assert_means_the_same(path, loss="logistic", batch=1):
    instance = problem(loss, **SMALL)
    plain = finished(path, instance, STEPS[-1:], batch, compiled=False)
    alone = finished(path, instance, STEPS[-1:], batch)
    assert alone.keys() == plain.keys()
    for name, value in plain.items():
        assert np.shape(alone[name]) == np.shape(value), name
        assert np.asarray(alone[name]).dtype == np.asarray(value).dtype, name
        if not isinstance(value, str | None):
            np.testing.assert_allclose(alone[name], value, 1e-11, 1e-13, err_msg=name)
    np.testing.assert_equal(finished(path, instance, STEPS, batch), alone)
    return alone


def test_whole_numbers_are_exact_and_stay_whole(own):
    inner = """\
self.t += 1
self.j += self.t == 5**self.j
self.bits = (self.bits * 5 + (self.t ^ 3) >> 1 | 1 << self.t % 4) & 1023
self.level = math.floor(math.log2(self.t)) + (-self.t) // 7 + int(-self.t / 2) + round(self.t / 2)
if self.t & (self.t - 1) == 0 or self.is_first:
    self.doublings += 1
self.is_first = False
self.share = math.ceil(3 * 2 ** (1 - self.j)) + int(7 * 2 ** (1 - self.j))
self.share += np.floor(5 * 2**-self.j)
assert self.t > 0 and self.step > sys.float_info.epsilon
top = abs(g).max()
rounded = np.floor(4 * g / top) * top / 4
self.x = self.x - min(super().rate(), 1 / sqrt(self.t), 2**-self.j) * rounded"""
    start = "self.t = self.j = self.bits = self.doublings = 0\nself.is_first = True"
    state = assert_means_the_same(own(inner, start))
    assert [state[name] for name in ("t", "j", "doublings")] == [75, 3, 7]
    assert (type(state["t"]), state["is_first"]) == (int, False)


def test_entries_slices_masks_and_sorting(own):
    inner = """\
top, j = np.argsort(np.abs(g))[::-1][:3], np.argmin(g)
h = np.zeros(self.d)
h[top] = g[top]
h[j] += np.sort(g)[-2] + np.median(g) + g[-1]
part = h[1:6:2]
part *= 0.5
h[g > 0] += self.step * np.sign(g[g > 0]) * abs(h[g > 0]) ** 2 + g[g < 0].sum()
self.order = np.argsort(g)
self.ring[self.k % 4 - 2] = np.linalg.norm(h)
before = self.x.copy()
self.x[1:] -= self.step * h[1:] / (1 + self.ring.mean())
if self.x @ g > before @ g:
    self.x = before"""
    assert_means_the_same(own(inner, "self.ring = np.ones(4)"))


def test_tables_for_the_rows(own):
    inner = """\
new, i = v.slopes(self.x), v.rows[0]
change = v.combine(new - self.table[v.rows])
if np.vdot(change, g) > 0:
    self.table[v.rows] = new
    self.visits[i] += 1
old = self.gradients[i].copy()
self.gradients[i] = g
self.x = self.prox(self.x - self.step * (change + self.gradients[i] - old / 2), self.step)"""
    start = """\
self.table, self.visits = self.zeros(self.n), np.zeros(self.n, int)
self.gradients = np.zeros((self.n, *self.x.shape))"""
    assert 0 < assert_means_the_same(own(inner, start), "multinomial", 3)["visits"].sum() < 75


def test_coins_noise_snapshots_and_the_prox_of_a_row(own):
    inner = """\
noise, j = self.rng.normal(0, self.step / 100, self.d), self.rng.integers(self.d)
coin, old = self.rng.random(), self.x
self.x = v.prox(self.x - self.step * v(self.x) + noise, self.step)
self.x[j] *= 0.99
self.x[self.rng.choice([True, False], self.d)] *= 0.999
if coin < self.step / 2:
    self.full = self.take_snapshot(old)
elif coin > 0.9:
    self.full = self.gradient(self.x)"""
    state = assert_means_the_same(own(inner, "self.full = self.take_snapshot(self.x)"))
    assert state["passes"][-1] > 15


def test_a_snapshot_at_the_start_of_a_step_serves_that_step(own):
    inner = """\
if self.t % 10 == 0:
    self.take_snapshot(self.x)
    if self.t % 20 == 0:
        self.take_snapshot(self.x / 2)
self.t += 1
g = v(self.x) if self.t % 3 else g
self.x -= self.step * g + self.rng.standard_normal(self.d) / 1000"""
    assert assert_means_the_same(own(inner, "self.t = 0"))["passes"][-1] == 12 + 75 / 40


def test_a_sum_of_whole_numbers_may_outgrow_a_double_if_no_digit_is_read(own):
    path = own("self.w += self.k**13\nself.x = self.x - self.k**13 / self.w * g", "self.w = 0")
    state = finished(path, problem(**SMALL), STEPS[:1])
    assert state["w"] == pytest.approx(3 * sum(k**13 for k in range(1, 26)), rel=1e-14)


def test_a_change_in_place_shows_under_every_name(own):
    inner = """\
before = self.x
self.z -= self.step * g
self.x = (self.x + self.z) / 2
self.a = self.b = self.x - before
self.mean += self.x
if self.mean @ self.mean > 1:
    self.mean = self.mean / 2"""
    start = "self.z = self.twin = self.x\nself.mean = self.x0"
    epoch = """\
held = self.z
self.steps(self.inner, 25)
self.nothing = self.steps(self.inner, 0) is None
self.a *= 2
self.copy = held.copy()"""
    state = assert_means_the_same(own(inner, start, epoch))
    np.testing.assert_array_equal([state["twin"], state["copy"]], [state["z"]] * 2)
    np.testing.assert_array_equal(state["a"], state["b"])


@pytest.mark.parametrize(
    ("inner", "start", "epoch", "reason"),
    [
        ("self.t = self.t * 1103515245 % 2**31", "self.t = 12345", "", "passes 2"),
        ("self.x = self.x - g[self.k - 1] * g", "", "", "out of range"),
        (
            "if self.step > 1:\n    self.z = self.z + g",
            "self.both = np.ones(18)\nself.z = self.both[:9]",
            "self.z += 1",
            "may share",
        ),
        ("assert self.k < 9", "", "", "raises AssertionError"),
        (
            "self.x = self.x - g\nif g[0] > 0:\n    self.w = self.x",
            "self.w = self.x0",
            "self.w *= 2",
            "may share",
        ),
        (
            "self.z *= 0.9\nif g[0] > 0:\n    self.x, self.z = self.z, self.x",
            "self.z = self.u = self.x0 + 1",
            "",
            "read-only",
        ),
    ],
)
def test_what_only_shows_while_steps_run_sends_the_run_to_python(own, inner, start, epoch, reason):
    path = own(inner, start, f"self.steps(self.inner, 25)\n{epoch}")
    with pytest.raises(NeedsPython, match=reason):
        finished(path, problem(**SMALL), STEPS[:1])


@pytest.mark.parametrize(
    ("top", "code", "reason"),
    [
        ("", "g = g * np.random.rand()", "global random generator; use self.rng"),
        ("", "g = g * random.random()", "global random generator"),
        ("RNG = np.random.default_rng(0)", "g = g * RNG.random()", "global random generator"),
        ("", "g = g * (time.time() > 0)", "cannot use `time`"),
        ("SEEN = []", "SEEN.append(1)", "cannot change a list"),
        ("SUMS = np.zeros(9)", "SUMS[:] += g", "outside `self`"),
        ("COUNT = 0", "global COUNT; COUNT += 1", "outside `self`"),
        ("", "Own.count = 1", "cannot set `count`"),
        ("def tick(seen=[]): seen.append(1)  # here", "tick()", "cannot change a list"),
        ("", "g = g * isinstance(g, np.ndarray)", "type"),
        ("", "g = g * (type(self.step) is float)", "type"),
        ("", "g = g * hasattr(g, 'flags')", "type"),
        ("", "try: g = g / 2\nexcept ZeroDivisionError: pass", "handle exceptions"),
        ("BYTES = np.ones(9, np.uint8)", "g = g * (BYTES - 2)", "of type uint8"),
        ("", "print(end='')", "`print`"),
        ("", "g = g[: 1 + self.k % 1].sum() * g", "changes from step to step"),
        ("", "self.part = self.x[:2]", "keep a copy"),
        ("", "g = g * (self.rng.random() if g[0] > 0 else 1)", "before the `if`"),
    ],
)
def test_what_tracing_cannot_follow_runs_in_python_and_is_named(own, top, code, reason):
    path = own(
        code + "  # here" * ("here" not in top) + "\nself.x = self.x - self.step * g", top=top
    )
    instance = problem(**SMALL)
    (outcome,) = run_pack(instance, make_pack(path, instance, [{}], epochs=1))
    with open(path) as file:
        line = next(k for k, text in enumerate(file, 1) if "# here" in text)
    assert re.search(rf"own\.py, line {line}: .*{re.escape(reason)}", " ".join(outcome.notes))
    with pytest.raises(Unpackable):
        finished(path, instance, STEPS)
