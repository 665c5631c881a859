"""The Parquet record: what is in it, and that faults lose and double nothing."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tests.support.made_up import OPTIMUM, begin, grid, optimum, plausible, record, store, table
from vrdist import VrdistError, load_results
from vrdist.store import ResultsFolder, parts
from vrdist.store import folder as folder_module

ROWS = grid(["svrg", "mig"], [0.0, 1e-4], L=[0.01, 0.05, 0.25])
ROOT = Path(__file__).parents[2]


def plain(out):
    """Read the folder without vrdist, and check that it has one schema and nothing twice."""
    for name in "runs", "traces":
        assert len({pq.read_schema(path) for path in (out / name).glob("*.parquet")}) == 1
    runs, traces = pd.read_parquet(out / "runs"), pd.read_parquet(out / "traces")
    assert runs.run_id.is_unique
    assert not traces.duplicated(["run_id", "epoch"]).any()
    return runs.set_index("run_id").sort_index(), traces.set_index(["run_id", "epoch"]).sort_index()


def finish(out, rows=ROWS):
    """Do what a rerun does, in many small writes, and return the ids it had to compute."""
    with ResultsFolder(out) as folder:
        begin(folder, rows)
        missing = [row for row in rows if row["run_id"] not in folder.stored()]
        for row in missing:
            if not folder.has_optimum(row["problem_id"]):
                folder.add_optimum(row["problem_id"], optimum(certified=row["l2"] > 0))
            folder.add([plausible(row)])
            folder.tick()
        for row in rows:
            if not folder.has_optimum(row["problem_id"]):
                folder.add_optimum(row["problem_id"], optimum(certified=row["l2"] > 0))
    return {row["run_id"] for row in missing}


def assert_complete(out, reference):
    for ours, theirs in zip(plain(out), plain(reference), strict=True):
        pd.testing.assert_frame_equal(ours, theirs)
    assert not list(out.rglob("*.tmp"))


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(folder_module, "WRITE_EVERY", 0)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return store(tmp_path_factory.mktemp("reference"), ROWS)


def test_pandas_reads_the_same_numbers_as_load_results(reference):
    runs, traces = plain(reference)
    results = load_results(reference)
    pd.testing.assert_frame_equal(runs, results.runs.to_pandas().set_index("run_id").sort_index())
    ours = results.traces.to_pandas().set_index(["run_id", "epoch"]).sort_index()
    pd.testing.assert_frame_equal(traces, ours)
    row = ROWS[2]
    given = plausible(row).trace["objective"]
    assert traces.loc[row["run_id"]].objective.tolist() == given.tolist()
    assert runs.loc[row["run_id"], ["L", "passes", "gap"]].tolist() == [
        0.25,
        30,
        given[-1] - OPTIMUM,
    ]
    assert results.config == "passes: 30\n"


def test_importing_the_store_imports_neither_mlflow_nor_matplotlib():
    code = (
        "import sys, vrdist.tracking.tracker, vrdist.report;"
        "print({'mlflow', 'matplotlib', 'ray'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_later_record_supersedes_an_earlier_one_and_its_weights(tmp_path):
    first, second = ROWS[:2]
    with ResultsFolder(tmp_path) as folder:
        begin(folder, ROWS)
        folder.add_weights({second["run_id"]: np.ones(2)})
        folder.add([record(first, [], "failed", "boom"), record(second, [1, 0.5], "pruned")])
    with ResultsFolder(tmp_path) as folder:
        assert folder.stored() == {first["run_id"]: "failed", second["run_id"]: "pruned"}
        assert folder.has_weights(second["run_id"])
        begin(folder, ROWS)
        folder.add([record(first, [1, 0.1]), record(second, [1, 0.5, 0.2])])
    runs, traces = plain(tmp_path)
    assert set(runs.status) == {"finished"}
    assert len(traces) == 5
    with ResultsFolder(tmp_path) as folder:
        assert not folder.has_weights(second["run_id"])


def test_new_parameters_and_types_widen_every_file(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "FULL", 10)  # no merging
    store(tmp_path, grid(["mine"], rho=[1, 2]))
    store(tmp_path, grid(["mine"], rho=[0.5], mode=["fast"]))
    runs, _ = plain(tmp_path)
    assert sorted(runs.rho) == [0.5, 1.0, 2.0]
    assert runs["mode"].dropna().tolist() == ["fast"]
    assert len(list((tmp_path / "runs").iterdir())) == 2


def test_a_parameter_cannot_hide_a_result_column(tmp_path):
    with pytest.raises(VrdistError, match="cannot be called 'gap'"):
        store(tmp_path, grid(gap=[1.0]))


def test_changed_data_never_mixes_with_old_results(tmp_path):
    old, new = grid(L=[0.05, 0.1]), grid(L=[0.05, 0.1], data="b")
    store(store(tmp_path, old), new)
    assert load_results(tmp_path).runs["run_id"].to_pylist() == [row["run_id"] for row in new]
    everything = load_results(tmp_path, everything=True)
    assert (len(everything.runs), len(everything.best)) == (4, 2)


def test_files_follow_an_uncertified_optimum_as_it_falls(tmp_path):
    first, second = grid(l2=[0.0], L=[1.0, 2.0])
    store(tmp_path, [first], [record(first, [1, 0.125])])
    store(tmp_path, [second], [record(second, [1, -0.125])])
    runs, traces = plain(tmp_path)
    assert set(runs.optimum) == {OPTIMUM - 0.125}
    assert runs.gap[first["run_id"]] == traces.gap[first["run_id"], 1] == 0.25


def test_many_writes_leave_few_files_and_a_reader_keeps_its_view(tmp_path, eager):
    rows = grid(L=np.geomspace(0.02, 1, 70).tolist())
    with ResultsFolder(tmp_path) as folder:
        begin(folder, rows)
        for count, row in enumerate(rows, 1):
            folder.add([plausible(row)])
            assert len(list((tmp_path / "runs").iterdir())) < 20
            if count == 5:
                early = load_results(tmp_path)
    assert len(list((tmp_path / "runs").iterdir())) == 1
    assert len(early.traces) == 5 * 11  # read only now, from files that are gone


def test_only_bulky_weights_are_dropped(tmp_path, monkeypatch):
    rows = grid(L=[0.05, 0.5])
    winner, loser = (row["run_id"] for row in rows)
    x = np.arange(6.0).reshape(3, 2)
    with ResultsFolder(store(tmp_path, rows)) as folder:
        begin(folder, rows)
        folder.add_weights({winner: x, loser: -x})
        folder.keep_weights([winner])
        assert folder.has_weights(loser)
        monkeypatch.setattr(folder_module, "BULKY", 5)
        folder.keep_weights([winner])
    assert set(pd.read_parquet(tmp_path / "weights").id) == {winner, rows[0]["problem_id"]}
    weights = load_results(tmp_path).weights
    np.testing.assert_array_equal(weights[winner], x)
    np.testing.assert_array_equal(weights[rows[0]["problem_id"]], optimum().x)


def test_a_second_sweep_on_the_folder_is_refused(tmp_path):
    with ResultsFolder(tmp_path), pytest.raises(VrdistError, match="Another sweep"):
        finish(tmp_path)
    assert len(finish(tmp_path)) == len(ROWS)


def sweep_killed_at(out, moment):
    """Run a sweep and SIGKILL it just before its `moment`-th rename or deletion."""
    steps = iter(range(10_000))

    def guard(action):
        def guarded(*arguments, **options):
            if next(steps) == moment:
                os.kill(os.getpid(), signal.SIGKILL)
            return action(*arguments, **options)

        return guarded

    os.replace, os.unlink, os.fsync = guard(os.replace), guard(os.unlink), lambda _: None
    folder_module.WRITE_EVERY, parts._FAN_IN = 0, 3
    finish(out, ROWS[4:8])


def kill_at_every_moment(root):
    finish(Path(root, "warm"))  # so that no child repeats the imports
    for moment in range(10_000):
        if (child := os.fork()) == 0:
            sweep_killed_at(Path(root, f"killed-{moment}"), moment)
            os._exit(0)
        if os.waitpid(child, 0)[1] == 0:
            return


@pytest.mark.slow
def test_a_kill_at_any_moment_loses_and_doubles_nothing(tmp_path, monkeypatch):
    code = f"import sys, {__name__} as t; t.kill_at_every_moment(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, tmp_path], cwd=ROOT, check=True, timeout=200)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    rows, kept = ROWS[4:8], []
    whole = store(tmp_path / "whole", rows)
    for moment in range(len(list(tmp_path.glob("killed-*")))):
        out = tmp_path / f"killed-{moment}"
        seen = []
        if list(out.glob("plans/*.parquet")):
            seen = load_results(out).runs["run_id"].to_pylist()
        assert sorted([*seen, *finish(out, rows)]) == sorted(row["run_id"] for row in rows)
        assert_complete(out, whole)
        kept.append(len(seen))
    assert kept == sorted(kept)  # no step ever takes a stored run away
    assert set(kept) == {0, 1, 2, 3, 4}


@pytest.mark.parametrize("moment", [0, 2, 5, 6, 7, 22, 23, 32, 33])
def test_an_interrupt_inside_a_write_doubles_nothing(
    tmp_path, reference, monkeypatch, eager, moment
):
    steps, replace = iter(range(10_000)), os.replace

    def interrupted(*arguments):
        replace(*arguments)
        if next(steps) == moment:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", lambda _: None)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", interrupted)
        finish(tmp_path)
    if list(tmp_path.glob("runs/*.parquet")):
        plain(tmp_path)
    finish(tmp_path)
    assert_complete(tmp_path, reference)


def test_a_full_disk_gets_a_message_and_loses_nothing(tmp_path, reference):
    finish(tmp_path, ROWS[:6])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(VrdistError, match="Cannot write to"):
        try:
            with ResultsFolder(tmp_path) as folder:
                begin(folder, ROWS)
                resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
                folder.add(map(plausible, ROWS[6:]))
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert finish(tmp_path) == {row["run_id"] for row in ROWS[6:]}
    assert_complete(tmp_path, reference)


@pytest.mark.parametrize("damage", ["cut", "empty", "garble", "delete"])
@pytest.mark.parametrize(
    "victim", ["runs/*", "traces/*", "weights/*", "plans/*", "optima.parquet", "vrdist.json"]
)
def test_a_damaged_file_is_restored_by_a_rerun(tmp_path, reference, victim, damage):
    out = shutil.copytree(reference, tmp_path / "out")
    (path,) = out.glob(victim)
    content = path.read_bytes()
    if damage == "delete":
        path.unlink()
    else:
        garbled = content[:30] + bytes(b ^ 1 for b in content[30:40]) + content[40:]
        path.write_bytes({"cut": content[:-9], "empty": b"", "garble": garbled}[damage])
    assert len(finish(out)) == (len(ROWS) if victim in ("runs/*", "traces/*") else 0)
    assert_complete(out, reference)
    assert load_results(out).best == load_results(reference).best
    assert len(load_results(out).weights) == 2


def test_a_reader_warns_of_a_cut_off_file(tmp_path):
    (path,) = store(tmp_path, ROWS).glob("traces/*")
    path.write_bytes(path.read_bytes()[:100])
    with pytest.warns(UserWarning, match=path.name):
        assert len(load_results(tmp_path).runs) == 0


@pytest.mark.parametrize("where", ["marker", "file"])
def test_a_newer_format_is_refused_and_left_alone(tmp_path, where):
    (path,) = store(tmp_path, ROWS).glob("runs/*")
    if where == "marker":
        (tmp_path / "vrdist.json").write_text(json.dumps({"format": 2}))
    else:
        pq.write_table(pq.read_table(path).replace_schema_metadata({"vrdist.format": "2"}), path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    for action in load_results, finish:
        with pytest.raises(VrdistError, match=r"format 2.*Upgrade vrdist"):
            action(tmp_path)
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*.*")}


def test_a_folder_without_results_is_named(tmp_path):
    for path in tmp_path, tmp_path / "absent":
        with pytest.raises(VrdistError, match=path.name):
            load_results(path)


def test_passwords_are_not_stored(tmp_path):
    address = "postgresql://ann:s3cret@db/mlflow"
    with ResultsFolder(tmp_path) as folder:
        folder.begin(table(ROWS), f"uri: {address}\n", f"vrdist mlflow.uri={address}", "toy")
    assert load_results(tmp_path).config == "uri: postgresql://ann:***@db/mlflow\n"
    assert not any(b"s3cret" in file.read_bytes() for file in tmp_path.rglob("*.*"))
