"""Run by a release: `python record.py FOLDER` stores two small sweeps in FOLDER/results."""

import os
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np

import vrdist
from vrdist.data import catalogue
from vrdist.sweep import run

COMMON = ["passes=9", "workers=1", "mlflow.enabled=false", "out=results"]
EARLIER = ["loss=multinomial", "l2=0.01", "methods=[svrg]"]
LATEST = [
    "l2=[0,0.01]",
    "seeds=[0,1]",
    "methods=[svrg,sdca,acc_cubic,{name:dasvrda,label:restarted,grid:{restart:gradient}}]",
    "grid.svrg.L=[1e-5,0.5,2]",
]
_KEPT = "vrdist.json *.yaml *.parquet */*.parquet tables/*.csv"


def generated():
    """Return 40 rows and their labels. Whole-number arithmetic makes them the same everywhere."""
    i, j = np.arange(1, 41)[:, None], np.arange(1, 4)
    X = ((7 * i * i * j + 5 * i * j * j + 3 * i) % 17 - 8) / 8
    return X, ((X[:, 0] > X[:, 1]) ^ (i[:, 0] % 5 == 0)).astype(float)


def _write_results(target):
    from vrdist.data.rows import Rows  # the release's own module

    # As a catalogue set, the data leaves no file's path in the results.
    rows = Rows(*generated(), "generated", "generated")
    # This runs on the code of 0.1.0, so it uses that release's names.
    entry = catalogue.Entry("", rows.X.shape, "", make=lambda: rows, origin="generated")
    catalogue.CATALOGUE["toy"] = entry
    os.environ.pop("VRDIST_DATA_DIR", None)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for overrides in EARLIER, LATEST:
            assert run(["datasets=toy", *COMMON, *overrides]) == 0
        for path in (path for name in _KEPT.split() for path in Path("results").glob(name)):
            (target / path).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, target / path)


if __name__ == "__main__":
    _write_results(Path(sys.argv[1]))
    print(vrdist.__file__)
