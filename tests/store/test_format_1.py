"""Format 1, spelled out. Every release must open this folder: add formats, never edit this one."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.made_up import grid, store
from vrdist import load_results
from vrdist.report import write_report
from vrdist.store import ResultsFolder

PLAN = {
    "run_id": ["r1", "r2"],
    "problem_id": ["p", "p"],
    "point_id": ["a", "b"],
    "dataset": ["toy", "toy"],
    "data_hash": ["d", "d"],
    "data_source": ["toy.svm", "toy.svm"],
    "loss": ["logistic", "logistic"],
    "l1": [0.0, 0.0],
    "l2": [0.01, 0.01],
    "method": ["svrg", "svrg"],
    "label": ["svrg", "svrg"],
    "method_version": ["v", "v"],
    "seed": [0, 0],
    "budget": [3.0, 3.0],
    "tuned": ["L", "L"],
    "L": [0.5, 1.0],
}
FILES = {
    "plans/000001.parquet": PLAN,
    "runs/000001.parquet": {
        **PLAN,
        "status": ["finished", "finished"],
        "reason": ["", ""],
        "passes": [3.0, 3.0],
        "objective": [0.75, 0.625],
        "first_objective": [1.0, 1.0],
        "lowest_objective": [0.75, 0.625],
        "seconds": [0.5, 0.5],
        "lanes": [2, 2],
        "reproducible": [True, True],
        "optimum": [0.5, 0.5],
        "certified": [True, True],
        "floor": [1e-12, 1e-12],
        "gap": [0.25, 0.125],
        "at_floor": [False, False],
        "below_optimum": [False, False],
    },
    "traces/000001.parquet": {
        "run_id": ["r1", "r1", "r2", "r2"],
        "epoch": [0, 1, 0, 1],
        "passes": [0.0, 3.0, 0.0, 3.0],
        "objective": [1.0, 0.75, 1.0, 0.625],
        "gap": [0.5, 0.25, 0.5, 0.125],
        "seconds": [0.0, 0.5, 0.0, 0.5],
        "nonzeros": [0, 2, 0, 2],
        **dict.fromkeys(["gradients", "hessians", "trials"], pa.nulls(4, pa.int64())),
    },
    "weights/000001.parquet": {
        "id": ["p", "r2"],
        "shape": [[2], [2, 1]],
        "values": pa.array([[1.0, 2.0], [3.0, 4.0]], pa.large_list(pa.float64())),
    },
    "optima.parquet": {
        "problem_id": ["p"],
        "estimate": [0.5],
        "bound": [1e-12],
        "certified": [True],
        "solver": ["Newton"],
        "seconds": [0.25],
    },
}
SWEEP = {"name": "old", "command": "vrdist sweep", "config": "passes: 3\n", "versions": {"a": "1"}}


@pytest.fixture
def old(tmp_path):
    for name, columns in FILES.items():
        notes = {"vrdist.format": "1"}
        if name.startswith("plans"):
            notes["vrdist.sweep"] = json.dumps(SWEEP)
        (tmp_path / name).parent.mkdir(exist_ok=True)
        pq.write_table(pa.table(columns, metadata=notes), tmp_path / name)
    (tmp_path / "vrdist.json").write_text('{"format": 1, "id": "f"}')
    return tmp_path


def test_it_opens_whole(old):
    results = load_results(old)
    for table, name in (results.runs, "runs"), (results.traces, "traces"):
        expected = pa.table(FILES[f"{name}/000001.parquet"])
        assert table.select(expected.column_names) == expected
    assert results.best.select(["run_id", "L", "gap", "on_edge"]).to_pylist() == [
        {"run_id": "r2", "L": 1.0, "gap": 0.125, "on_edge": True}
    ]
    assert results.optima.select(["optimum", "bound"]).to_pylist() == [
        {"optimum": 0.5, "bound": 1e-12}
    ]
    assert {key: x.tolist() for key, x in results.weights.items()} == {
        "p": [1, 2],
        "r2": [[3], [4]],
    }
    assert results.config == "passes: 3\n"
    assert "vrdist sweep" in write_report(old)["report"].read_text()


def test_a_sweep_carries_on_in_it(old):
    with ResultsFolder(old) as folder:
        assert folder.stored() == {"r1": "finished", "r2": "finished"}
        assert folder.has_optimum("p")
    store(old, grid(L=[0.05]))
    assert len(load_results(old, everything=True).runs) == 3


def test_what_is_written_as_format_1_has_at_least_these_columns(tmp_path):
    store(tmp_path, grid(L=[0.05]))
    for name, columns in FILES.items():
        (path,) = tmp_path.glob(name.replace("000001", "*"))
        schema = pq.read_schema(path)
        assert schema.metadata[b"vrdist.format"] == b"1"
        assert [field for field in schema if field.name in columns] == [*pa.table(columns).schema]


def test_a_parameter_called_like_a_later_column_keeps_its_values(old):
    for path in (*(old / "runs").iterdir(), *(old / "plans").iterdir()):
        table = pq.read_table(path)
        names = ["processor" if name == "L" else name for name in table.column_names]
        renamed = table.rename_columns(names).set_column(
            names.index("tuned"), "tuned", [["processor"] * 2]
        )
        pq.write_table(renamed.replace_schema_metadata(table.schema.metadata), path)
    [best] = load_results(old).best.to_pylist()
    assert (best["processor.parameter"], best["edges"]) == (1.0, "processor.parameter:high")
    store(old, grid(processor=[7.0], confirmed=[True]))
    runs = load_results(old, everything=True).runs
    assert sorted(runs["processor.parameter"].to_pylist()) == [0.5, 1.0, 7.0]
    assert load_results(old).best["confirmed.parameter"].to_pylist() == [True]
