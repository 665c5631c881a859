"""The quickstart, installed outside the checkout. Dependencies come from this environment."""

import os
import shutil
import site
import subprocess
import sys
import venv

import pytest

from tests.support.lab import linux_only
from vrdist import load_results
from vrdist.base.paths import PACKAGE

pytestmark = [
    linux_only,
    pytest.mark.skipif(not (PACKAGE.parent / "pyproject.toml").exists(), reason="needs a checkout"),
]


def call(*line, **options):
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
@pytest.mark.slow
def test_the_installed_quickstart_runs(lab, route):
    pytest.importorskip("pip")
    source, home = lab.folder / "source", lab.folder / "venv"
    for name in "vrdist", "conf", "sweeps":
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(PACKAGE.parent / name, source / name, ignore=ignore)
    for name in "pyproject.toml", "README.md":
        shutil.copy(PACKAGE.parent / name, source)
    venv.create(home, symlinks=True)
    python = home / "bin/python"
    [packages] = home.glob("lib/python*/site-packages")
    # A folder named in a .pth file lends its packages, but not the .pth file of an editable vrdist.
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    if route == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", source)
        [target] = source.glob("dist/*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("needs git")
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
        alone = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        for step in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]:
            call(*git, *step, env=alone)
        target = f"git+{source.as_uri()}"
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    call(python, "-m", "pip", "install", "--ignore-installed", *offline, target)
    shutil.rmtree(source)
    assert call(python, "-c", "import vrdist; print(vrdist.__file__)").startswith(str(home))

    program = (home / "bin/vrdist", "sweep") if route == "git" else (python, "-m", "vrdist.sweep")
    output = lab.start("+experiment=quickstart", program=program).finish()
    assert "64 finished" in output
    assert lab.ids_in_mlflow() == lab.ids_in_parquet()
    best = load_results(lab.out).best.to_pylist()
    assert len(best) == 8
    assert all(row["gap"] < 1e-12 for row in best if row["l2"] == 1e-4)
