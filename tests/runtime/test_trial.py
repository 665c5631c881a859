"""The trial of a user's method: what it catches, what it lets pass, and that it leaves no mark.

Kernels run as Python here, which saves compiling them and lets a test put a fault into them.
"""

import dataclasses
import random
import re
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

from tests.fuzz import stand_ins
from tests.support.solving import make_pack, problem
from vrdist.compiler.formula import NeedsPython
from vrdist.engines import compiled
from vrdist.problems.instance import Instance
from vrdist.runtime import trial
from vrdist.runtime.isolation import unload
from vrdist.runtime.miniature import Miniature
from vrdist.runtime.runner import run_pack
from vrdist.simd.jit import Kernel

DATA = problem(n=40, d=6, density=0.7, dense=True, holes=False)
TEXT = """\
import random
import numpy as np
from vrdist.plugin import *
SEEN = []
class Own({base}):
    name = "own"
    parameters = (Parameter("step", 0.3),)

    def start(self):
        self.x = self.x0
        {start}

    def epoch(self):
        self.steps(self.inner, 20)
{epoch}
        return self.x

    def inner(self, v):
        g = v.gradient(self.x)
{inner}
        self.x = self.x - self.step * g
"""


@pytest.fixture(autouse=True)
def no_earlier_verdicts(monkeypatch):
    monkeypatch.setattr(trial, "_verdicts", {})


@pytest.fixture
def own(tmp_path):
    """Return a function that writes a method, and gives a pack of its runs."""

    def write(base="Algorithm", start="", epoch="", inner="", steps=(0.3,)):
        epoch, inner = (textwrap.indent(text, 8 * " ") for text in (epoch, inner))
        path = tmp_path / "own.py"
        path.write_text(TEXT.format(base=base, start=start, epoch=epoch, inner=inner))
        pack = make_pack(path, DATA, [{"step": step} for step in steps], epochs=3)
        unload(pack.method.source)  # Another test may have run the same text.
        return pack

    with stand_ins.kernels_as_python():
        yield write


def line_of(pack, text):
    lines = pack.method.source.text.splitlines()
    return f"own.py, line {next(k for k, line in enumerate(lines, 1) if text in line)}: "


def in_python(pack):
    return run_pack(DATA, dataclasses.replace(pack, compiled=False))


@pytest.mark.parametrize("steps", [(0.3,), (0.1, 0.3, 1e200)])
def test_a_step_that_is_compiled_wrongly_runs_in_python(own, monkeypatch, steps):
    monkeypatch.setitem(stand_ins.NAMES, "weigh", lambda draws, i, change: change * (1 + 1e-7))
    pack = own(steps=steps)
    for outcome, right in zip(run_pack(DATA, pack), in_python(pack), strict=True):
        np.testing.assert_array_equal(outcome.x, right.x)
        (note,) = outcome.notes
        assert line_of(pack, "def inner") in note and "the points differ" in note


@pytest.mark.parametrize(
    "inner",
    [
        "g = g + np.sin(40 * self.x)",
        "self.r = 3.99 * self.r - 3.99 * self.r * self.r\ng = g * self.r",
    ],
)
def test_amplified_rounding_raises_no_alarm(own, inner):
    pack = own(start="self.r = 0.3", inner=inner, steps=(0.3, 0.4))
    outcomes = run_pack(DATA, pack)
    assert [(each.lanes, each.notes) for each in outcomes] == [(2, ())] * 2
    assert np.abs(outcomes[0].x - in_python(pack)[0].x).max() > 1e-9


def test_a_run_that_needs_python_starts_again_and_stays_there_after_a_pause(own, monkeypatch):
    pack, run_stretch, calls = (
        own(epoch="SEEN.append(1)\nself.x /= len(SEEN)"),
        compiled.run_stretch,
        [],
    )
    (right,) = run_pack(DATA, dataclasses.replace(pack, compiled=False))
    unload(pack.method.source)

    def giving_up(*arguments):
        calls.append(1)
        if len(calls) > 1:
            raise NeedsPython("a whole number has grown too large")
        return run_stretch(*arguments)

    monkeypatch.setattr(compiled, "run_stretch", giving_up)
    (paused,) = run_pack(DATA, dataclasses.replace(pack, pause_at=0.9), trial=False)
    (outcome,) = run_pack(DATA, dataclasses.replace(pack, resume=(paused.checkpoint,)), trial=False)
    np.testing.assert_array_equal(outcome.x, right.x)
    (note,) = outcome.notes
    assert line_of(pack, "self.steps") + "a whole number" in note and len(calls) == 2


@pytest.mark.parametrize("steps", [(0.3,), (0.1, 0.6)])
def test_neither_the_trial_nor_an_abandoned_pack_leaves_a_mark(own, capsys, steps):
    epoch = """\
SEEN.append((np.random.rand(), random.random()))
if self.step > 0.5:
    self.x = self.x / 2
print("epoch")"""
    pack = own(epoch=epoch, steps=steps)
    np.random.seed(5)
    random.seed(5)
    right = [(np.random.rand(), random.random()) for _ in range(3 * len(steps))]
    np.random.seed(5)
    random.seed(5)
    tracer = sys.gettrace()
    run_pack(DATA, pack)
    assert right == pack.method.source.load().SEEN
    assert capsys.readouterr().out == "epoch\n" * len(right)
    assert sys.gettrace() is tracer


def test_a_step_in_python_gets_one_note(own):
    pack = own(inner="while np.linalg.norm(g) > 0.05:\n    g = g / 2", steps=(0.1, 0.3))
    (note,) = run_pack(DATA, pack)[0].notes
    assert line_of(pack, "while") in note and "run in Python" in note


def test_changing_a_shared_array_is_warned_of(own):
    pack = own(start="self.z = self.x", inner="self.z -= 0.1 * g")
    (note,) = (note for note in run_pack(DATA, pack)[0].notes if "one array" in note)
    assert line_of(pack, "self.z -=") + "self.x and self.z" in note
    for start in "self.z = self.x.copy()", "self.z = self.x0":
        assert run_pack(DATA, own(start=start, inner="self.z -= 0.1 * g"))[0].notes == ()


@pytest.mark.parametrize(
    ("parts", "line"),
    [
        ({"epoch": "first = self.x[0]\nself.x[0] = 0\nself.x[1] = first"}, "self.x[0] = 0"),
        ({"start": "self.z = self.x", "inner": "self.z -= 0.1 * g"}, "self.z -="),
    ],
)
def test_a_method_that_differs_from_an_algorithm_is_told_where(own, parts, line):
    pack = own("Method", **parts)
    (note,) = run_pack(DATA, pack)[0].notes
    assert line_of(pack, line) in note and "from Algorithm" in note


def test_only_an_error_that_algorithm_would_mend_gets_that_advice(own):
    with pytest.raises(ValueError, match="derives from Algorithm"):
        run_pack(DATA, own("Method", epoch="(d,) = self.x.shape"))
    with pytest.raises(ValueError, match=r"^not enough values[^.]*$"):
        run_pack(DATA, own("Method", epoch="a, b, c, d = self.x.shape"))


@pytest.mark.parametrize("name", ["adaptive", "draft", "table"])
def test_released_files_get_no_warning(name):
    path = Path(__file__).parents[1] / "releases" / "0.2.0" / "files" / f"{name}.py"
    (outcome,) = run_pack(problem(), make_pack(path, problem(), [{"l2": 1e-2}], epochs=1))
    assert (outcome.status, outcome.notes) == ("finished", ())


@pytest.mark.parametrize("d", [150, 70_000])
def test_the_small_problem_uses_the_kernels_of_the_real_one(tmp_path, monkeypatch, d):
    real = problem(n=600, d=150)
    X = real.X.copy()
    X.resize(real.n, d)
    if d > 150:
        X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    instance, used = Instance(X, real.y, real.loss), []
    text = TEXT.format(base="Algorithm", start="", epoch="", inner="")
    (tmp_path / "own.py").write_text(re.sub(r"\b20\b", "self.n", text))
    pack = make_pack(tmp_path / "own.py", instance, [{}], epochs=1)

    def variant(kernel, *arguments):
        used[-1].add(found := real_variant(kernel, *arguments))
        return found

    real_variant = Kernel.variant
    monkeypatch.setattr(Kernel, "variant", variant)
    used.append(set())
    run_pack(instance, pack, trial=False)
    used.append(set())
    Miniature(instance, pack).alone(0)
    assert used[1] <= used[0] and len(used[1]) >= 3
