"""The compile cache, shared by processes that start together."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support.solving import problem, run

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
    assert used == {"_steps", "full_pass", "measure", "_draw", "_swap_mode"}

    damaged = next(path for path in files if path.name.startswith("_draw"))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    assert start_together(cases[:1], tmp_path) == [damaged.stem]


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert start_together([("squared", 1)], tmp_path / "file" / "cache")
