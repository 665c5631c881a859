"""A user's method: the tutorial as written, and the faults that the check must find."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vrdist
from tests.support.solving import problem
from vrdist.conformance.methods import check_method
from vrdist.runtime.registry import find_method

PAGE = (Path(__file__).parents[2] / "docs" / "your-method.md").read_text(encoding="utf-8")
FILES = dict(re.findall(r"[Ss]ave (?:this|it) as `(\w+\.py)`.*?```python\n(.*?)```", PAGE, re.S))
FILES["draft.py"] = Path(__file__).with_name("draft.py").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")


def edited(name, old, new):
    assert old in FILES[name]
    Path("edited.py").write_text(FILES[name].replace(old, new), encoding="utf-8")
    return "edited.py"


def solve(method, loss="logistic", **options):
    return vrdist.solve(problem(loss).X, problem(loss).y, method, loss=loss, l2=1e-2, **options)


def test_the_tutorials_commands():
    programs = {"python": [sys.executable], "vrdist": [sys.executable, "-m", "vrdist.cli"]}
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.S)[1].splitlines():
        program, *arguments = shlex.split(line)
        done = subprocess.run([*programs[program], *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    (folder,) = os.listdir("results")
    results = vrdist.load_results(f"results/{folder}")
    assert (
        sorted(results.runs["method"].to_pylist())
        == ["adaptive"] * 2 + ["loopless"] * 6 + ["svrg"] * 3
    )
    assert sorted(results.best["method"].to_pylist()) == ["adaptive", "loopless", "svrg"]
    assert max(results.best["gap"].to_pylist()) < 1e-6


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_the_draft_and_the_lane_form_are_one_method(loss):
    draft, lanes = (solve(name, loss, epochs=6) for name in ("draft.py", "loopless.py"))
    np.testing.assert_allclose(draft.x, lanes.x, atol=1e-12)
    extra = np.array(draft.trace["passes"]) - draft.trace["epoch"]
    np.testing.assert_allclose(extra, 2 * (np.array(lanes.trace["passes"]) - lanes.trace["epoch"]))


def test_the_table_example_reaches_the_optimum_of_the_built_in_saga():
    ours, theirs = (solve(name, passes=150) for name in ("saga", "saga.py"))
    np.testing.assert_allclose(theirs.x, ours.x, 0, 1e-9)
    assert (np.diff(theirs.trace["moved"][:9]) > 0).all()


@pytest.mark.parametrize("name", ["draft.py", "loopless.py", "table.py"])
def test_an_epoch_of_unknown_cost_is_discarded_if_it_overruns(name):
    fit = solve(name, passes=9.5)
    epochs = fit.trace.num_rows - 1
    assert fit.trace["passes"][-1].as_py() <= 9.5
    assert solve(name, epochs=epochs + 1).trace["passes"][-1].as_py() > 9.5
    np.testing.assert_array_equal(fit.x, solve(name, epochs=epochs).x)


def test_the_kernel_example_is_saga_and_an_edit_is_not_served_from_the_cache():
    saga = solve("saga", epochs=3, step=0.3).x
    np.testing.assert_allclose(solve("table.py", epochs=3, step=0.3).x, saga, atol=1e-12)
    path = edited("table.py", "-step * change", "soft(-step * change, 0.01)")
    Path(path).write_text("from vrdist.plugin import soft\n" + Path(path).read_text())
    assert np.abs(solve(path, epochs=3, step=0.3).x - saga).max() > 1e-3
    assert find_method(path).version != find_method("table.py").version


@pytest.mark.parametrize(
    ("old", "new", "finding"),
    [
        ("self.x - self.step * v", "self.x + self.step * v", "FAIL  it diverges on every problem"),
        ("self.rng.", "__import__('numpy').random.", "two runs differ"),
        (
            "self.x = self.anchor =",
            "self.step /= 1 + isinstance(self.step, float); self.x = self.anchor =",
            "change with its pack",
        ),
        ("    def epoch", "    def cost(self): return 7\n    def epoch", "its cost() is 7"),
        ("self.anchor = self.x\n", "self.anchor = self.z\n", "edited.py, line 24: AttributeError"),
        (
            "length = self",
            "C = type(self); C.calls = getattr(C, 'calls', 0) + 1; length = C.calls + self",
            "two runs",
        ),
        ("self.rng.geometric(self.chance)", "1 + self.draw(1)[0]", "reweights importance"),
    ],
)
def test_the_check_finds(old, new, finding):
    path = edited("loopless.py", old, new)
    text = Path(path).read_text(encoding="utf-8")
    Path(path).write_text(text.replace("    source =", "    losses = ('logistic',) #"), "utf-8")
    passed, report = check_method(path)
    assert not passed
    assert finding in report


def test_a_noise_floor_and_an_idle_parameter_are_told_as_they_come_and_fail_nothing():
    path = Path(
        edited("loopless.py", "self.step * v(self.x), self.step", "v.gradient(self.x), 1.0")
    )
    text = path.read_text("utf-8").replace("    source =", "    losses = ('logistic',) #")
    path.write_text(text.replace("    name =", "    smooth_only = True\n    name ="), "utf-8")
    shown = []
    passed, report = check_method(str(path), shown.append)
    assert passed and shown == report.splitlines()
    assert "slow or at a noise floor" in report
    assert "WARN  every parameter has an effect: changing L, step changes nothing" in report
    assert "its steps are compiled" in report and "its runs are packed" in report


@pytest.mark.parametrize(
    ("losses", "mark"), [("", "WARN"), ("losses = 'logistic', 'multinomial'", "FAIL")]
)
def test_an_error_with_several_classes_fails_only_a_method_that_claims_them(losses, mark):
    Path("descent.py").write_text(f"""\
from vrdist.plugin import Algorithm
class Descent(Algorithm):
    name, smooth_only, needs_l2 = "descent", True, True
    {losses}
    def start(self):
        self.x = self.x0
    def epoch(self):
        g = self.gradient(self.x) + self.l2 * self.x
        self.x = self.x - g / (1 + g @ g)
        return self.x
""")
    passed, report = check_method("descent.py")
    assert passed == (mark == "WARN")
    assert f"{mark}  runs: multinomial, l1=0, l2=0.01: descent.py, line 9: ValueError" in report


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"loopless"', '"svrg"', "taken by a built-in"),
        ('"chance"', '"gap"', "'gap' is taken"),
        ("def epoch(self):", "def epoch(self)", "edited.py, line 20: expected ':'"),
        ("def epoch", "def era", "has no `epoch`"),
        ('name = "loopless"', "pass", "defines 0"),
        ("import SAMPLED", "import missing, SAMPLED", "line 1: ImportError"),
    ],
)
def test_a_bad_file_is_refused(old, new, message):
    with pytest.raises(vrdist.VrdistError, match=re.escape(message)):
        find_method(edited("loopless.py", old, new))


def test_a_property_follows_the_iterate_and_the_snapshots_gradient_is_the_methods_own():
    text = FILES["loopless.py"].replace("v(self.x)", "v(self.point)")
    text = text.replace("self.take_snapshot(self.anchor)", "self.take_snapshot(self.anchor)[:] = 9")
    text += "\n    @property\n    def point(self):\n        return 1 * self.x\n"
    Path("edited.py").write_text(text, encoding="utf-8")
    np.testing.assert_array_equal(solve("edited.py", epochs=4).x, solve("loopless.py", epochs=4).x)
