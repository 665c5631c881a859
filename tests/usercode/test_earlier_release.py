"""A script's class is written as release 0.2.0 wrote it, whichever public names it uses."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import vrdist
from tests.releases.commits import unpack
from vrdist import plugin
from vrdist.compat.class_files import PRESENT_NAMES, stand_in
from vrdist.runtime.registry import find_method, load_method

SCRIPT = """
import dataclasses, functools, json, sys
from types import SimpleNamespace
import numpy as np
import vrdist
from vrdist import plugin
from vrdist.plugin import SAMPLED, Method, Parameter, epoch_length, smoothness, soft
try:
    from vrdist.usercode.class_file import class_file
except ImportError:
    from vrdist.driver.class_file import class_file

def holding(value):
    class Mine(Method):
        name, held = "mine", value

        def epoch(self):
            return self.x0
    return Mine

PICKLED = '''Estimate Loss Method NotApplicable Parameter PlainMethod Regularizer SAMPLED
epoch_length fixed_point group_sums kernel smoothness soft'''.split()
TOP = [getattr(vrdist, name) for name in "VrdistError load_dataset load_results run solve".split()]
np.savez("toy.npz", X=np.eye(3), y=[0, 1, 1])
VALUES = {
    "top": TOP,
    "pickled top": SimpleNamespace(all=TOP),
    "plugin": [getattr(plugin, name) for name in PICKLED],
    "pickled plugin": SimpleNamespace(all=[getattr(plugin, name) for name in PICKLED]),
    "parameters": (*SAMPLED, smoothness("step"), epoch_length(2), Parameter("a", 1, kind=int)),
    "pickled parameter": SimpleNamespace(one=Parameter("a", 1), long=[0.5] * 20_000),
    "order": dataclasses.replace(SAMPLED[1], default="cyclic"),
    "partial": functools.partial(soft, cut=1.0),
    "class method": Method.check,
    "fit": vrdist.solve(np.eye(3), [0, 1, 1], "e_axgd", epochs=1),
    "data": vrdist.load_dataset("toy.npz"),
}
print(json.dumps({name: str(class_file(holding(value))) for name, value in VALUES.items()}))
"""


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Return the class files that 0.2.0 writes for the script, and those that are written now."""
    release, folder = tmp_path_factory.mktemp("release"), tmp_path_factory.mktemp("script")
    unpack("0.2.0", release)
    (folder / "script.py").write_text(SCRIPT)

    def written_by(root):
        environment = os.environ | {"PYTHONPATH": str(root)}
        command = [sys.executable, "script.py"]
        return json.loads(subprocess.check_output(command, cwd=folder, env=environment))

    return written_by(release), written_by(Path(__file__).parents[2])


def test_the_hash_is_kept(files):
    # A fit holds its run's seconds, and a data set has gained a field since that release.
    names = files[0].keys() - {"fit", "data"}
    old, new = ({name: find_method(paths[name]).version for name in names} for paths in files)
    assert new == old


@pytest.mark.parametrize("which", [0, 1], ids=["stored by 0.2.0", "written now"])
def test_the_file_loads(files, which):
    held = {name: load_method(find_method(path)).held for name, path in files[which].items()}
    assert held["top"] == held["pickled top"].all == [getattr(vrdist, n) for n in vrdist.__all__]
    assert held["plugin"] == held["pickled plugin"].all
    assert held["pickled parameter"].one == plugin.Parameter("a", 1)
    assert (type(held["order"]), held["order"].default) == (type(plugin.SAMPLED[1]), "cyclic")
    assert held["partial"](3.0) == 2
    assert held["fit"].x.shape == (3,)
    assert held["data"].targets("logistic").tolist() == [-1, 1, 1]


def test_every_old_name_leads_to_an_object():
    for module, name in PRESENT_NAMES:
        assert callable(getattr(stand_in(module), name))
