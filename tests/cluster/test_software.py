"""The hash of a worker's code, on which checkpoints and the check of a node rely."""

import pytest

from vrdist.base.paths import PACKAGE
from vrdist.cluster import worker

COMPUTING = ["compiler", "contract", "engines", "methods", "oracle", "problems", "runtime", "simd"]


@pytest.mark.parametrize("package", [*COMPUTING, "report"])
def test_the_hash_follows_the_code_that_computes(package, tmp_path, monkeypatch):
    assert (PACKAGE / package).is_dir()
    monkeypatch.setattr(worker, "PACKAGE", tmp_path)
    before = worker.software.__wrapped__(True)
    (tmp_path / package / "inner").mkdir(parents=True)
    (tmp_path / package / "inner" / "module.py").write_text("step = 2")
    assert (worker.software.__wrapped__(True) != before) == (package in COMPUTING)
