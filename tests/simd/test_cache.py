"""The compile cache: what its key covers, and processes that start together."""

import ast
import importlib
import inspect
import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.solving import problem, run
from vrdist.base.paths import PACKAGE
from vrdist.simd.cache import KERNEL_PACKAGES, folder_name, shared_sources
from vrdist.simd.inspection import checking_indices

PROGRAM = """
import json, sys
from tests.support.solving import problem, run
from vrdist.simd.jit import Kernel

compiled, original = [], Kernel._compile
Kernel._compile = lambda self, name, kinds: compiled.append(name) or original(self, name, kinds)
outcome = run("saga", problem(sys.argv[1]), [{"l2": 0.01}] * int(sys.argv[2]), epochs=2)[0]
print(json.dumps([outcome.trace["objective"].tolist(), compiled]))
"""


def start_together(cases, cache):
    environment = os.environ | {"VRDIST_CACHE_DIR": str(cache)}
    commands = [[sys.executable, "-c", PROGRAM, loss, str(lanes)] for loss, lanes in cases]
    children = [subprocess.Popen(c, env=environment, stdout=subprocess.PIPE) for c in commands]
    compiled = []
    for (loss, _), child in zip(cases, children, strict=True):
        objectives, names = json.loads(child.communicate()[0])
        (expected,) = run("saga", problem(loss), [{"l2": 0.01}], epochs=2)
        np.testing.assert_array_equal(objectives, expected.trace["objective"])
        compiled += names
    return compiled


@pytest.mark.slow
def test_eight_processes_on_an_empty_cache(tmp_path):
    cases = [(loss, lanes) for loss in ("logistic", "squared") for lanes in (1, 2)]
    compiled = start_together(cases * 2, tmp_path)
    files = list(tmp_path.glob("kernels/*/*.bin"))
    assert sorted(compiled) == sorted(path.stem for path in files)  # each just once
    used = {name.rpartition("_")[0] for name in compiled}
    assert used == {"_row_steps", "full_pass", "copy_with_norms", "_draw", "_swap_mode"}

    damaged = next(path for path in files if path.name.startswith("_draw"))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert start_together(cases[:1], tmp_path) == [damaged.stem]


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert start_together([("squared", 1)], tmp_path / "file" / "cache")


def sources_in(*packages):
    return {path for name in packages for path in (PACKAGE / name).rglob("*.py")}


def test_an_edit_to_any_shared_source_changes_the_key(tmp_path):
    for name in KERNEL_PACKAGES:
        shutil.copytree(PACKAGE / name, tmp_path / name)
    files = [tmp_path / path.relative_to(PACKAGE) for path in sources_in(*KERNEL_PACKAGES)]
    assert any(len(path.relative_to(tmp_path).parts) > 2 for path in files)  # in a sub-folder
    keys = {folder_name(shared_sources(tmp_path))}
    for path in files:
        path.write_bytes(path.read_bytes() + b"EDITED = True\n")
        keys.add(folder_name(shared_sources(tmp_path)))
    assert len(keys) == len(files) + 1


def files_used_by_compiled_code(path):
    """Yield the files of vrdist from which this file's kernels and their helpers take a name."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    decorators = {"kernel", "inline", "intrinsic", "define_intrinsic", "overload"}
    used = set()
    for function in (node for node in nodes if isinstance(node, ast.FunctionDef)):
        if decorators & {word for each in function.decorator_list for word in names_in([each])}:
            used |= names_in(function.body)
    for line in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        for alias in line.names:
            if (alias.asname or alias.name) in used and line.module.startswith("vrdist"):
                module = importlib.import_module(line.module)
                value = getattr(module, alias.name)
                yield Path(module.__file__)
                home = inspect.getmodule(value)  # it differs if the name is only passed on
                if home and home.__name__.startswith("vrdist"):
                    yield Path(home.__file__)


def names_in(trees):
    nodes = [node for tree in trees for node in ast.walk(tree)]
    return {getattr(node, "id", None) or getattr(node, "attr", None) for node in nodes} - {None}


def test_the_key_covers_every_file_that_another_files_kernels_use():
    uses = {(path, used) for path in sources_in(".") for used in files_used_by_compiled_code(path)}
    packages = {used.relative_to(PACKAGE).parts[0] for _, used in uses}
    assert packages >= {"simd", "engines"}  # so the search works
    covered = sources_in(*KERNEL_PACKAGES)
    assert not {(path, used) for path, used in uses if used not in covered}


def test_a_kernel_with_checked_indices_follows_an_edit_elsewhere_in_its_file(tmp_path, monkeypatch):
    # numba cannot load a kernel of `runpy` that an earlier test run has cached.
    monkeypatch.setenv("VRDIST_CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "own.py"
    for constant in 1, 22:
        path.write_text(
            f"from vrdist.plugin import kernel\nK = {constant}\n"
            "@kernel\ndef add(number):\n    return number + K\n"
        )
        add = runpy.run_path(str(path))["add"]
        with checking_indices([add]):
            assert add(0) == constant
