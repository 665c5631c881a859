"""The README's quickstart installs vrdist, then runs it from a folder that holds another copy."""

import shutil

from tests.support.lab import NO_MLFLOW
from vrdist.base.paths import PACKAGE, shipped


def test_local_workers_use_the_drivers_copy_and_not_the_installed_one(lab):
    shutil.copytree(PACKAGE, lab.folder / "vrdist")
    shutil.copytree(shipped("conf"), lab.folder / "conf")
    lab.run("datasets=data.svm", "methods=svrg", "l2=1e-3", "passes=6", NO_MLFLOW)
    assert [run["status"] for run in lab.runs()] == ["finished"]
