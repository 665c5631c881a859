import json

import numpy as np
import pytest

from tests.support.made_up import grid, plausible, record, store
from vrdist.report import write_report

DATASET = "<script>window.hit=1</script>_%&$x^$"
LABEL = '=1+1"><img src=x onerror=window.hit=1>\x1b[2J\\input{x}'


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """A reported sweep with everything in it, under names that try to be markup."""
    shared = {"seeds": [0, 1, 2], "dataset": DATASET, "l2": [0.0, 1e-4]}
    rows = [
        *grid(["svrg"], L=[0.01, 0.05, 0.25], m=[50, 100], **shared),
        *grid(["mine"], label=LABEL, L=[0.05, 0.1], **shared),
        *grid(["asaga"], threads=[1, 2], **shared),
        *grid(["acc_cubic", "sdca"], **shared),
    ]

    def run(row):
        if row["method"] == "acc_cubic":
            return record(row, [0.4, 1e-3, 1e-9], hessians=np.arange(3))
        if row["method"] == "sdca":
            return record(row, [], "failed", "<b>ZeroDivisionError</b>")
        return plausible(row, epochs=20, lanes=1)

    out = store(tmp_path_factory.mktemp("hostile"), rows, map(run, rows), name=DATASET)
    claim = dict.fromkeys(["id", "paper", "claim", "test", "numbers"], DATASET)
    (out / "claims.json").write_text(json.dumps([{**claim, "verdict": "not reproduced"}]))
    write_report(out)
    return out
