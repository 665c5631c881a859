"""mypy catches a misspelt attribute in a built-in method, and asks no declarations of a user's."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import vrdist

PACKAGE = Path(vrdist.__file__).parent
USERS = """
from vrdist.plugin import Array, Estimate, Method, Parameter


class Mine(Method):
    name = "mine"
    parameters = (Parameter("stride", 0.1), Parameter("count", 5, kind=int))

    def epoch(self) -> Array:
        self.x = self.x0
        self.steps(self.inner, self.count)
        return self.x

    def inner(self, v: Estimate) -> None:
        self.x = self.prox(self.x - self.stride * v.gradient(self.x), self.stride)
"""


@pytest.mark.slow
def test_mypy_refuses_only_the_misspelt_copy(tmp_path):
    source = (PACKAGE / "methods/accelerated/katyusha.py").read_text()
    misspelt = source.replace("isnan(self.tau1)", "isnan(self.tua1)")
    files = {"unchanged.py": source, "misspelt.py": misspelt, "users.py": USERS}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    # mypy finds the package, its settings and its cache in the folder where it runs.
    command = [sys.executable, "-m", "mypy", *(str(tmp_path / name) for name in files)]
    done = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, text=True, check=False)
    errors = re.findall(rf"{tmp_path.name}.(\w+\.py):\d+: error: (.*)", done.stdout)
    assert [file for file, _ in errors] == ["misspelt.py"], done.stdout + done.stderr
    assert 'has no attribute "tua1"' in errors[0][1]


def test_no_built_in_method_has_the_base_class_that_accepts_any_attribute():
    files = (PACKAGE / "methods").rglob("*.py")
    pattern = r"^\s*(from|import) vrdist(\.| import )plugin"
    assert not [file.name for file in files if re.search(pattern, file.read_text(), re.MULTILINE)]
