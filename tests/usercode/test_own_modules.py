"""A user's file with modules beside it."""

import pickle
import shutil

import pytest

import vrdist
from tests.support.solving import problem
from vrdist.runtime.registry import find_method

METHOD = """
{}
from vrdist.plugin import PlainMethod

class Own(PlainMethod):
    name = "own"

    def epoch(self):
        return self.x0 - {} * self.gradient(self.x0)
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "own.py"


def first_step(path):
    return vrdist.solve(problem().X, problem().y, path, epochs=1).x


@pytest.mark.parametrize(
    ("statement", "use"),
    [
        ("import sizes", "sizes.STEP"),
        ("from sizes import STEP", "STEP"),
        ("from . import sizes", "sizes.STEP"),
        ("import tools.deep", "tools.deep.STEP"),
        ("from tools import deep", "deep.STEP"),
    ],
)
def test_helpers_are_hashed_and_shipped_and_those_of_one_name_stay_apart(tmp_path, statement, use):
    files = {
        "own.py": METHOD.format(statement, use),
        "tools/deep.py": "from .near import STEP",
        "tools/near.py": "from sizes import STEP",
        "unused.py": "1 / 0",
    }
    one, two, noted = (
        write(tmp_path / name, files | {"sizes.py": text})
        for name, text in [("a", "STEP = 1"), ("b", "STEP = 2"), ("c", "STEP = 1  # note")]
    )
    assert (2 * first_step(one) == first_step(two)).all()
    assert find_method(one).version == find_method(noted).version != find_method(two).version

    shipped = pickle.dumps(find_method(write(tmp_path / "d", files | {"sizes.py": "STEP = 3"})))
    shutil.rmtree(tmp_path / "d")
    code = pickle.loads(shipped).source
    assert "unused.py" not in code.files
    assert code.files["sizes.py"] == "STEP = 3"


@pytest.mark.parametrize(
    ("text", "cause"),
    [("\n1 / 0", "ZeroDivision"), ("\n1 +", "invalid"), ("\nraise SystemExit", "SystemExit")],
)
def test_a_helpers_fault_names_its_own_line(tmp_path, text, cause):
    path = write(tmp_path, {"own.py": METHOD.format("import sizes", 1), "sizes.py": text})
    with pytest.raises(vrdist.VrdistError, match=rf"sizes\.py, line 2: {cause}"):
        find_method(path)
