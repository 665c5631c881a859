"""Logging beside colleagues: to one database, and to a server that asks who the user is."""

import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from http.client import HTTPException

import psutil
import pytest
import requests
from mlflow import MlflowClient
from mlflow.entities import ViewType

from tests.support.made_up import grid, plausible, record, store
from tests.tracking.test_mlflow import catch_up, client_of, logged, tagged, wait_for
from vrdist.tracking import database
from vrdist.tracking.tracker import Tracker

ROWS = grid(L=[0.05, 0.1, 0.25])
FIRST = ROWS[0]["run_id"]
ADMIN, ANN = ("admin", "the admin's password"), ("ann", "ann's own password")


@pytest.fixture
def shared(tmp_path):
    """The address of a database that belongs to no results folder."""
    database.prepare(tmp_path)
    return f"sqlite:///{tmp_path}/mlflow.db"


def test_no_run_is_lost_while_a_colleague_shifts_the_pages_of_a_search(tmp_path, monkeypatch):
    rows = grid(seeds=range(1010), L=[0.05])
    catch_up(store(tmp_path, rows, [record(row, []) for row in rows]))
    client, search = client_of(tmp_path), MlflowClient.search_runs

    def search_and_log(self, *arguments, **options):
        page = search(self, *arguments, **options)
        for _ in range(5):
            client.create_run("1", tags={"vrdist.folder": "a colleague's"})
        return page

    with monkeypatch.context() as patch:
        patch.setattr(MlflowClient, "search_runs", search_and_log)
        catch_up(tmp_path, f"sqlite:///{tmp_path}/mlflow.db")
    assert client.search_runs(["1"], run_view_type=ViewType.DELETED_ONLY) == []


def test_each_folder_keeps_its_own_artifacts(tmp_path, shared):
    catch_up(store(tmp_path / "ann", ROWS[:1]), shared)
    shutil.rmtree(tmp_path / "ann")
    (tmp_path / "ann").touch()  # not even root can write below it
    assert "could not" not in catch_up(store(tmp_path / "bob", ROWS[1:]), shared)
    client = client_of(tmp_path)
    (run,) = client.search_runs(["1"], f"tags.`vrdist.run_id` = '{ROWS[1]['run_id']}'")
    assert run.info.artifact_uri.startswith((tmp_path / "bob" / "mlartifacts").as_uri())
    assert [file.path for file in client.list_artifacts(run.info.run_id)] == ["trace.parquet"]


def test_an_artifact_that_fails_costs_nothing_else_and_is_tried_again(tmp_path, shared):
    client, place = client_of(tmp_path), tmp_path / "the lab's disk"
    client.create_experiment("toy", place.as_uri())  # a place that someone chose is respected
    place.touch()
    told = catch_up(store(tmp_path / "out", ROWS), shared)
    assert "4 artifacts could not be written" in told and "Not a directory" in told
    assert tagged(client, "vrdist.best") == {FIRST}
    assert len(tagged(client, "vrdist.missing_artifacts", "trace.parquet")) == 3
    assert logged(client)[FIRST].data.metrics["gap"] > 0

    place.unlink()
    assert "could not" not in catch_up(tmp_path / "out", shared)
    assert len(list(place.glob("*/artifacts/trace.parquet"))) == 3
    assert not tagged(client, "vrdist.missing_artifacts", "trace.parquet")
    assert len(client.search_runs(["1"], run_view_type=ViewType.ALL)) == 4


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A server with basic authentication, on which ann may edit the admin's experiments."""
    home = tmp_path_factory.mktemp("server")
    database.prepare(home)
    (home / "auth.ini").write_text(
        "[mlflow]\ndefault_permission = EDIT\ndatabase_uri = sqlite:///users.db\n"
        f"admin_username = {ADMIN[0]}\nadmin_password = {ADMIN[1]}\nauth_cache_ttl_seconds = 600\n"
    )
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    line = [sys.executable, "-m", "mlflow", "server", "--app-name=basic-auth", "--workers=1"]
    line += [f"--backend-store-uri={database.URI}", "--host=127.0.0.1", f"--port={port}"]
    settings = {"MLFLOW_AUTH_CONFIG_PATH": "auth.ini", "MLFLOW_FLASK_SERVER_SECRET_KEY": "a key"}
    environment = database.quiet_environment() | settings
    process = psutil.Popen(line, cwd=home, env=environment, stdout=subprocess.DEVNULL)
    address = f"http://127.0.0.1:{port}"

    def has_ann():
        assert process.poll() is None
        with suppress(OSError, HTTPException):
            user = dict(zip(("username", "password"), ANN, strict=True))
            create = f"{address}/api/2.0/mlflow/users/create"
            return requests.post(create, json=user, auth=ADMIN, timeout=60).ok

    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("no_proxy", "127.0.0.1")
            wait_for(has_ann, 180)
            yield address
    finally:
        for each in [*process.children(recursive=True), process]:
            with suppress(psutil.Error):
                each.kill()
        process.wait()


@pytest.fixture
def log_in(monkeypatch):
    def as_user(name, password):
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", name)
        monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", password)

    return as_user


@pytest.mark.slow
def test_a_user_who_may_only_edit_updates_their_sweep(tmp_path, server, log_in):
    log_in(*ADMIN)
    client = MlflowClient(server)
    experiment = client.create_experiment("toy")
    log_in(*ANN)
    catch_up(store(tmp_path, ROWS[:2], [record(ROWS[0], [], "failed"), plausible(ROWS[1])]), server)
    store(tmp_path, ROWS)
    for _ in "replaces the failed run and the summary", "changes nothing":
        catch_up(tmp_path, server)
        runs = client.search_runs([experiment])
        replaced = [run for run in runs if "vrdist.replaced" in run.data.tags]
        assert sorted(run.data.tags["vrdist.replaced"] for run in replaced) == [FIRST, "summary"]
        assert len(runs) == 2 + 4
    assert all(run.info.run_name.startswith("(replaced) ") for run in replaced)
    for query in f"tags.`vrdist.run_id` = '{FIRST}'", "tags.`vrdist.best` = 'true'":
        (run,) = client.search_runs([experiment], query)
        assert (run.data.tags["vrdist.run_id"], run.info.status) == (FIRST, "FINISHED")

    log_in(*ADMIN)
    client.delete_experiment(experiment)
    log_in(*ANN)
    told = Tracker(tmp_path, server).finish()
    assert "was deleted, and this user may not restore it" in told and "again" not in told


@pytest.mark.slow
def test_a_wrong_password_is_named_before_solving(tmp_path, server, log_in):
    log_in("ann", "mistyped")
    tracker = Tracker(store(tmp_path, ROWS), server)
    tracker.start()
    told = tracker.check()
    assert "does not accept the user's name, password or token" in told
    assert "mistyped" not in told and "again" not in told
    assert tracker.finish() == told
