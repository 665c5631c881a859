"""The ids that runs and problems are stored under, and what users' files compute.

`python -m tests.releases.ids` prints a release's ids.json, which is never edited afterwards.
"""

import json
import runpy
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np

import vrdist
from tests.releases.record import generated
from tests.support.lab import plan_of
from vrdist.runtime.registry import BUILT_IN, find_method
from vrdist.usercode.class_file import class_file

FILES = Path(__file__).with_name("0.2.0") / "files"
# Each of these changes the sweep of svrg on toy.npz with l2 = 0.01 in one way.
VARIATIONS = [
    "l2=1/n",
    "l1=0.1*l1_max",
    "seeds=7",
    "passes=2.5",
    "tol=1e-6",
    "stop_gap=1e-8",
    "stop_gap=floor",
    "start={normal:0.5}",
    "start={uniform:[-1,1]}",
    "batch=4",
    "grid.L=1",
    "grid.L=0.25",
    "grid.step=0.5/L",
    "grid.m=2*n",
    "grid.sampling=importance",
    "normalize=rows",
    "datasets={name:toy.npz,scale:maxabs,constant:true}",
    "datasets={name:toy.npz,test:0.25,test_seed:3}",
    "datasets={name:toy.npz,subsample:20}",
    *(f"loss={name}" for name in ("squared", "squared_hinge", "hinge", "sigmoid", "softmax")),
    "loss=multinomial",
    "loss={name:huber,delta:2}",
    "constraint={ball:10}",
    "constraint={box:[-1,inf]}",
    "constraint={simplex:1}",
    "regularizer={name:group_l1,size:2,weight:1e-3}",
    "loss={name:pseudo_huber.py,width:2}",
    "regularizer=norm.py",
    *(f"methods={name}" for name in (*BUILT_IN, "adaptive.py", "draft.py", "table.py")),
]
PROGRAMS = {
    "adaptive.py": {"method": "adaptive.py", "batch": 2},
    "draft.py": {"method": "draft.py", "l1": 0.01},
    "table.py": {"method": "table.py"},
    "pseudo_huber.py": {"method": "gd", "loss": {"name": "pseudo_huber.py", "width": 2}},
    "norm.py": {"method": "gd", "regularizer": "norm.py"},
}


def write_inputs(folder):
    shutil.copytree(FILES, folder, dirs_exist_ok=True)
    X, y = generated()
    np.savez(folder / "toy.npz", X=X, y=y)


def ids_of(variation):
    """Return the data's hash, the problem's id and the run's id. Call it beside the inputs."""
    (run,) = plan_of("datasets=toy.npz", "methods=svrg", "l2=0.01", variation).runs.values()
    return " ".join([run.point.problem.data.digest, run.point.problem.id, run.id])


def last_objective(program):
    fit = vrdist.solve(*generated(), l2=0.01, epochs=3, seed=5, **PROGRAMS[program])
    return fit.trace["objective"][-1].as_py()


def hash_of_the_scripts_class():
    with patch.object(sys, "path", [str(Path.cwd()), *sys.path]):
        try:
            names = runpy.run_path("script.py")
            return find_method(class_file(names["HeavyBall"])).version
        finally:
            sys.modules.pop("constants", None)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_inputs(Path(scratch))
        record = {
            "ids": {variation: ids_of(variation) for variation in VARIATIONS},
            "objectives": {program: last_objective(program) for program in PROGRAMS},
            "class": hash_of_the_scripts_class(),
        }
    print(json.dumps(record, indent=1))
