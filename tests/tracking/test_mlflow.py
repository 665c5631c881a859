"""The MLflow view, read back through real MLflow."""

import contextlib
import io
import math
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import psutil
import pyarrow.parquet as pq
import pytest
from mlflow import MlflowClient
from mlflow.entities import ViewType

from tests.support.made_up import begin, grid, optimum, plausible, record, store
from vrdist import load_results
from vrdist.report import write_report
from vrdist.store import ResultsFolder
from vrdist.tracking import database, embedded_writer, tracker
from vrdist.tracking.mirror_process import Follower
from vrdist.tracking.tracker import Tracker

ROWS = grid(["svrg", "mig"], [0.0, 1e-4], L=[0.01, 0.05, 0.25])
IDS = sorted(row["run_id"] for row in ROWS)


def client_of(out):
    return MlflowClient(f"sqlite:///{out}/mlflow.db")


def logged(client, name="toy"):
    """Return the live runs by vrdist's id, having checked that none is doubled or half done."""
    runs = client.search_runs([client.get_experiment_by_name(name).experiment_id])
    by_id = {run.data.tags.get("vrdist.run_id", "summary"): run for run in runs}
    assert len(by_id) == len(runs)
    assert all(run.info.status != "RUNNING" for run in runs)
    return by_id


def ids_in(client):
    return sorted(logged(client).keys() - {"summary"})


def tagged(client, name, value="true"):
    return {key for key, run in logged(client).items() if run.data.tags.get(name) == value}


def catch_up(out, uri=None, most=None, beat=lambda: None):
    """Do in this process what the tracker's does at the end of a sweep."""
    follower = Follower(out, uri, most, beat)
    try:
        return follower.finish()
    finally:
        follower._lock.release()


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def count_runs(out):
    if not (out / "mlflow.db").exists():
        return 0
    with contextlib.closing(sqlite3.connect(out / "mlflow.db")) as connection:
        return connection.execute("SELECT count(*) FROM runs").fetchone()[0]


@pytest.fixture(params=["embedded", "client"])
def uri(request, tmp_path):
    """None for the folder's own database, or the same file as any other store."""
    if request.param == "embedded":
        return None
    database.prepare(tmp_path)
    return f"sqlite:///{tmp_path}/mlflow.db"


def test_runs_carry_their_parameters_curves_and_trace(tmp_path):
    write_report(store(tmp_path, ROWS, [plausible(row, epochs=90) for row in ROWS]))
    assert Tracker(tmp_path).finish() == f"MLflow: vrdist ui {tmp_path}"
    client, results = client_of(tmp_path), load_results(tmp_path)
    runs = logged(client)
    assert ids_in(client) == IDS
    assert tagged(client, "vrdist.best") == set(results.best["run_id"].to_pylist())
    assert tagged(client, "vrdist.optimum", "uncertified") == {r["run_id"] for r in ROWS[:6]}

    row = results.runs.to_pylist()[8]
    run = runs[row["run_id"]]
    assert run.info.run_name == "svrg L=0.25 | toy l2=1e-4"
    assert (run.data.params["L"], run.inputs.dataset_inputs[0].dataset.name) == ("0.25", "toy")
    assert run.data.metrics["gap"] == row["gap"]
    curve = client.get_metric_history(run.info.run_id, "log10_gap")
    assert len(curve) == 25
    assert (curve[-1].step, curve[-1].value) == (270, pytest.approx(math.log10(row["gap"])))
    trace = pq.read_table(client.download_artifacts(run.info.run_id, "trace.parquet"))
    assert trace["objective"].to_pylist() == plausible(ROWS[8], 90).trace["objective"].tolist()

    diverged = runs[ROWS[0]["run_id"]].data
    assert diverged.tags["vrdist.status"] == "diverged"
    assert runs[ROWS[0]["run_id"]].info.status == "FAILED"
    assert math.isnan(diverged.metrics["objective"])
    attached = {file.path for file in client.list_artifacts(runs["summary"].info.run_id)}
    assert attached >= {"report.html", "gap-passes.png", "winners.csv", "resolved-config.yaml"}


def test_the_sql_writer_and_mlflows_client_log_the_same(tmp_path, monkeypatch):
    rows = grid(L=[0.01, 0.05, 0.1], dataset="<b>'; DROP TABLE runs; --", label='=a%_ "é"')
    records = [*map(plausible, rows[:2]), record(rows[2], [], "failed", "boom")]
    ours = store(tmp_path / "sql", rows, records, name="it's 100%")
    theirs = shutil.copytree(ours, tmp_path / "client")
    catch_up(ours)
    assert embedded_writer.EmbeddedWriter(ours).knows_schema(), "MLflow's tables have changed"
    monkeypatch.setitem(embedded_writer._COLUMNS, "runs", "unknown columns")
    monkeypatch.setattr(database, "URI", f"sqlite:///{theirs}/mlflow.db")
    monkeypatch.setattr(embedded_writer.EmbeddedWriter, "create", None)
    monkeypatch.chdir(tmp_path)
    catch_up(theirs)

    def contents(client):
        return {
            key: repr(
                [
                    (run.info.run_name, run.info.status, run.info.end_time - run.info.start_time),
                    run.info.user_id,
                    [sorted(x.items()) for x in (run.data.params, run.data.tags, run.data.metrics)],
                    [
                        [(m.step, m.value) for m in client.get_metric_history(run.info.run_id, k)]
                        for k in sorted(run.data.metrics)
                    ],
                    [used.dataset.to_dictionary() for used in run.inputs.dataset_inputs],
                    [file.path for file in client.list_artifacts(run.info.run_id)],
                ]
            )
            for key, run in logged(client, "it's 100%").items()
        }

    assert len(contents(client_of(ours))) == 4
    assert contents(client_of(ours)) == contents(client_of(theirs))
    views = [client_of(out).get_experiment("1").tags for out in (ours, theirs)]
    assert views[0] == views[1] != {}


def test_runs_are_logged_while_the_sweep_goes_on(tmp_path):
    with ResultsFolder(tmp_path) as folder, contextlib.closing(Tracker(tmp_path)) as tracker:
        tracker.start()
        begin(folder, ROWS)
        for row in ROWS[0], ROWS[6]:
            folder.add_optimum(row["problem_id"], optimum(certified=row["l2"] > 0))
        folder.add(map(plausible, ROWS[:9]))
        folder.flush()
        wait_for(lambda: count_runs(tmp_path) == 3)  # an uncertified optimum may still fall
        folder.add(map(plausible, ROWS[9:]))
        folder.flush()
        assert tracker.finish().startswith("MLflow: ")
    assert ids_in(client_of(tmp_path)) == IDS
    assert count_runs(tmp_path) == len(ROWS) + 1


def test_a_retry_and_a_changed_plan_double_nothing(tmp_path, uri):
    rows = grid(L=[0.05, 0.1, 0.25])
    first, second, third = (row["run_id"] for row in rows)
    catch_up(store(tmp_path, rows[:2], [record(rows[0], [], "failed"), plausible(rows[1])]), uri)
    client = client_of(tmp_path)
    assert logged(client)[first].info.status == "FAILED"
    assert tagged(client, "vrdist.best") == {second}

    catch_up(store(tmp_path, rows[::2]), uri)
    assert logged(client)[first].info.status == "FINISHED"
    assert tagged(client, "vrdist.best") == {first}
    assert tagged(client, "vrdist.current") == {first, third}
    before = count_runs(tmp_path)
    catch_up(tmp_path, uri)
    assert count_runs(tmp_path) == before

    client.delete_experiment(client.get_experiment_by_name("toy").experiment_id)
    assert "restored" in catch_up(tmp_path, uri)
    assert ids_in(client) == sorted([first, second, third])
    assert logged(client)[first].info.status == "FINISHED"


def test_an_interrupted_mirror_is_caught_up(tmp_path, uri, monkeypatch):
    store(tmp_path, ROWS[6:])
    calls = iter(range(100))

    def fail_once(*_):
        if next(calls) == 2:
            raise ConnectionError

    with monkeypatch.context() as patch, pytest.raises(ConnectionError):
        patch.setattr(MlflowClient, "set_terminated", fail_once)  # leaves runs half logged
        catch_up(tmp_path, uri, beat=fail_once if uri is None else lambda: None)
    catch_up(tmp_path, uri)
    client = client_of(tmp_path)
    assert count_runs(tmp_path) == 7
    run = logged(client)[ROWS[7]["run_id"]]
    assert len(client.get_metric_history(run.info.run_id, "objective")) == 11


def test_past_the_limit_only_leading_runs_are_logged(tmp_path):
    rows = grid(["svrg", "mig"], seeds=[0, 1], L=[0.01, 0.05, 0.06, 1.0, 10.0])
    told = Tracker(store(tmp_path, rows), max_runs=9).finish()
    assert "8 of the 20 runs" in told
    assert ids_in(client_of(tmp_path)) == sorted(r["run_id"] for r in rows if 0.01 < r["L"] < 1)
    assert " of the " not in catch_up(tmp_path, most=None)
    assert len(ids_in(client_of(tmp_path))) == 20


def test_the_leading_runs_are_logged_while_the_report_is_drawn(tmp_path):
    rows = grid(["svrg", "mig"], seeds=[0, 1], L=[0.01, 0.05, 0.06, 1.0, 10.0])
    tracker = Tracker(store(tmp_path, rows), max_runs=9)
    with contextlib.closing(tracker):
        tracker.start()
        tracker.all_stored()
        deadline = time.monotonic() + 120
        while len(list(tmp_path.glob("mlartifacts/*/artifacts/trace.parquet"))) < 8:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        assert "8 of the 20 runs" in tracker.finish()
    assert ids_in(client_of(tmp_path)) == sorted(r["run_id"] for r in rows if 0.01 < r["L"] < 1)


def test_a_locked_database_is_reported_and_caught_up_later(tmp_path):
    database.prepare(store(tmp_path, ROWS))
    with contextlib.closing(sqlite3.connect(tmp_path / "mlflow.db")) as holder:
        holder.execute("BEGIN EXCLUSIVE")
        assert "MLflow is behind: database is locked" in Tracker(tmp_path).finish()
    catch_up(tmp_path)
    assert ids_in(client_of(tmp_path)) == IDS


def test_a_cut_off_database_is_rebuilt(tmp_path):
    catch_up(store(tmp_path, ROWS))
    os.truncate(tmp_path / "mlflow.db", 50_000)
    catch_up(tmp_path)
    assert ids_in(client_of(tmp_path)) == IDS


def test_a_database_from_another_mlflow_is_kept_aside_and_rebuilt(tmp_path):
    catch_up(store(tmp_path, ROWS))
    with contextlib.closing(sqlite3.connect(tmp_path / "mlflow.db")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'future'")
    catch_up(tmp_path)
    assert ids_in(client_of(tmp_path)) == IDS
    assert len(list(tmp_path.glob("damaged/mlflow.db*"))) == 1


def test_a_server_that_is_down_or_silent_is_reported(tmp_path, monkeypatch):
    store(tmp_path, ROWS)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"http://ann:s3cret@127.0.0.1:{ours.getsockname()[1]}"
        told = Tracker(tmp_path, address).finish()
        assert "MLflow is behind: the server did not answer" in told
        assert "s3cret" not in told
        ours.listen()
        monkeypatch.setattr(tracker, "PATIENCE", 1)
        assert "did not answer for 1 s" in Tracker(tmp_path, address).finish()


def test_the_mirror_has_telemetry_off_and_dies_with_its_driver(tmp_path):
    code = (
        "import sys; from vrdist.tracking.tracker import Tracker;"
        "tracker = Tracker(sys.argv[1]); tracker.start(); print(flush=True); input()"
    )
    command = [sys.executable, "-c", code, store(tmp_path, ROWS)]
    bare = {key: value for key, value in os.environ.items() if not key.startswith("MLFLOW")}
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=bare) as driver:
        try:
            driver.stdout.readline()
            (mirror,) = driver.children()
            environment = mirror.environ()
        finally:
            driver.kill()
    assert environment["MLFLOW_DISABLE_TELEMETRY"] == "true"
    assert environment["MLFLOW_MODEL_CATALOG_URI"] == ""

    def gone():
        with contextlib.suppress(psutil.NoSuchProcess):
            return mirror.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(gone)


@pytest.mark.slow
def test_a_moved_folder_opens_in_the_ui_with_its_artifacts(tmp_path):
    catch_up(store(tmp_path / "here", ROWS))
    moved = Path(shutil.move(tmp_path / "here", tmp_path / "there 100%? é"))
    code = "import sys; from vrdist.tracking.ui import serve; sys.exit(serve(sys.argv[1], 0))"
    with psutil.Popen([sys.executable, "-c", code, moved], stdout=subprocess.PIPE, text=True) as ui:
        try:
            link = next(line.split()[1] for line in ui.stdout if line.startswith("Open"))
            address, _, page = link.partition("/#")
            assert page.startswith("/experiments/1/runs?workflowType=machine_learning&")
            family = ui.children(recursive=True)
            sockets = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
            assert {c.laddr.ip for c in sockets} == {"127.0.0.1"}
            assert all(p.environ()["MLFLOW_DISABLE_TELEMETRY"] == "true" for p in family)

            run = logged(MlflowClient(address))[ROWS[1]["run_id"]].info.run_id
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"{address}/get-artifact?run_id={run}&path=trace.parquet") as reply:
                assert len(pq.read_table(io.BytesIO(reply.read()))) == 11

            other = store(tmp_path / "other", ROWS[:3], name="served")  # logged over HTTP
            assert f"{address}/#/experiments/2/runs" in catch_up(other, address)
            assert len(logged(MlflowClient(address), "served")) == 4
        finally:
            ui.send_signal(signal.SIGTERM)
    assert ui.returncode == 0
    assert not psutil.wait_procs(family, timeout=10)[1]


def test_a_new_name_leaves_no_double_and_no_winner_in_the_old_experiment(tmp_path, uri):
    rows = grid(L=[0.05, 0.1, 0.25])
    first, second, third = (row["run_id"] for row in rows)
    catch_up(store(tmp_path, rows[:2]), uri)
    client = client_of(tmp_path)
    assert tagged(client, "vrdist.best") == {first}
    catch_up(store(tmp_path, rows[1:], name="renamed"), uri)
    assert logged(client, "renamed").keys() == {second, third, "summary"}
    assert ids_in(client) == [first]
    assert not tagged(client, "vrdist.best") | tagged(client, "vrdist.current")
    assert client.get_experiment_by_name("toy").tags == {}


def test_a_colleagues_sweep_leaves_our_runs_as_they_are(tmp_path, monkeypatch):
    database.prepare(tmp_path)
    uri, client = f"sqlite:///{tmp_path}/mlflow.db", client_of(tmp_path)
    rows = grid(L=[0.05, 0.1, 0.25])

    def runs_of(user):
        runs = client.search_runs(["1"], run_view_type=ViewType.ALL)
        return [run.to_dictionary() for run in runs if run.info.user_id == user]

    monkeypatch.setenv("LOGNAME", "ann")
    catch_up(store(tmp_path / "ann", rows), uri)
    before = runs_of("ann")
    monkeypatch.setenv("LOGNAME", "bob")  # with another floor, another winner, and then a new name
    catch_up(store(tmp_path / "bob", rows[1:], best=optimum(bound=1.0000001e-14)), uri)
    assert (len(before), len(runs_of("bob"))) == (4, 3)
    catch_up(store(tmp_path / "bob", rows[2:], name="renamed"), uri)
    assert runs_of("ann") == before


def test_sweeps_that_start_together_on_a_new_database_both_log(tmp_path):
    uri = f"sqlite:///{tmp_path}/new/mlflow.db"
    trackers = [Tracker(store(tmp_path / name, ROWS[6:8]), uri) for name in "ab"]
    for each in trackers:
        each.start()
    assert [each.finish() for each in trackers] == [f"MLflow: experiment 'toy' at {uri}"] * 2
    assert count_runs(tmp_path / "new") == 6
