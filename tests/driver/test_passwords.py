"""No output and no stored file holds a password."""

import json
import socket
import sqlite3
from contextlib import closing

import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import make_url

import vrdist
from tests.support.lab import MOODY, NO_MLFLOW
from tests.support.made_up import grid, store
from vrdist.base.passwords import hide_in_value
from vrdist.cli import main
from vrdist.tracking import troubles

HALVES = "Xq7", "Zk9"  # that every password here has
ADDRESSES = [
    "postgresql://me:Xq7/Zk9@127.0.0.1:1/runs",
    "postgresql://me:Xq7@Zk9@127.0.0.1:1/runs",
    "postgresql://me@lab:Xq7 [Zk9]#?'@127.0.0.1:1/runs",
    "postgresql://me@127.0.0.1:1/runs?sslmode=require&password=Xq7/Zk9",
    "postgresql://me:Xq7@127.0.0.1:1/runs?sslpassword=a@Zk9",
    "mysql+pymysql://127.0.0.1:1/runs?user=me&PASSWD=Xq7 Zk9",
    "mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3DXq7%2FZk9",
    "postgresql://me:Xq7${Zk9}@127.0.0.1:1/runs",
    "http://me:Xq7,Zk9@127.0.0.1:1",
]


def assert_no_secret(text):
    assert not any(half in text for half in HALVES), text


def everything_in(folder):
    """Parquet's metadata and SQLite's pages are not compressed, so the bytes show them."""
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())


@given(st.text(st.characters(exclude_characters="@"), min_size=1), st.booleans())
def test_what_sqlalchemy_takes_for_the_password_is_masked_and_nothing_else(password, in_query):
    address = f"postgresql://me:{password}@host:5432/runs?sslmode=require"
    if in_query:
        password = password.replace("&", "+")
        address = f"postgresql://me@host:5432/runs?password={password}&sslmode=require"
    url = make_url(hide_in_value(address))
    assert (url.query["password"] if in_query else url.password) == "***"
    assert (url.username, url.host, url.port, url.database) == ("me", "host", 5432, "runs")
    assert url.query["sslmode"] == "require"


@pytest.mark.parametrize("address", ADDRESSES)
def test_neither_the_config_nor_a_refusal_shows_it(address, lab, capsys, monkeypatch):
    quoted = "'" + address.replace("'", "\\'") + "'"
    for word in f"mlflow.uri={quoted}", f"mlflow.uri={address}", address, f"--uri={address}":
        main(["sweep", "--cfg", "job", *MOODY, word])
    monkeypatch.setenv("MLFLOW_TRACKING_URI", address)
    assert main(["sweep", "--cfg", "job", *MOODY]) == 0
    output = "".join(capsys.readouterr())
    assert "***" in output
    assert_no_secret(output)


@pytest.mark.parametrize("address", ADDRESSES)
def test_a_librarys_error_does_not_give_it_away(address):
    assert_no_secret(troubles.diagnose(OSError(f"cannot open {address}"), address).cause)


@pytest.mark.parametrize("line", ["uri: '{}", "uri: {}: x", "url: {}", "max_runs: {}"])
def test_nor_does_a_mistake_in_a_config_file(line, lab, capsys):
    (lab.folder / "experiment").mkdir()
    text = f"# @package _global_\nmlflow:\n  {line.format(ADDRESSES[0])}\n"
    (lab.folder / "experiment" / "mine.yaml").write_text(text)
    assert main(["sweep", "--config-dir", ".", "+experiment=mine"]) == 2
    assert_no_secret("".join(capsys.readouterr()))


def test_nor_does_an_error_that_takes_a_part_of_it_for_the_host():
    error = OSError(f'could not translate host name "{make_url(ADDRESSES[1]).host}"')
    assert troubles.diagnose(error, ADDRESSES[1]).cause.endswith('"***@127.0.0.1"')


def test_a_sweep_stores_and_logs_none(lab):
    """SQLite's driver ignores the parameter, so that this sweep does reach MLflow."""
    secret = "Xq7/Zk9-5ecret"
    output = lab.run(*MOODY, f"mlflow.uri=sqlite:///{lab.folder}/lab.db?password={secret}")
    assert "MLflow: experiment" in output and "lab.db?password=***" in output
    with closing(sqlite3.connect(lab.folder / "lab.db")) as database:
        ((command,),) = database.execute("SELECT value FROM params WHERE key = 'command'")
    assert command.endswith("password=***'")
    assert list(lab.out.glob("mlartifacts/*/artifacts/resolved-config.yaml"))

    with socket.socket() as ours:  # it refuses connections
        ours.bind(("127.0.0.1", 0))
        address = f"postgresql://me:{secret}@127.0.0.1:{ours.getsockname()[1]}/runs"
        lab.run_without_ray(*MOODY, f"mlflow.uri={address}")
    assert "me:***@127.0.0.1" in (lab.out / "report.html").read_text("utf-8")
    assert secret.encode() not in everything_in(lab.folder)  # the commands' output included
    keys = dict(word.split("=") for word in MOODY) | {"l2": 1e-3, "passes": 8}
    vrdist.run(**keys, out="out", mlflow={"enabled": False, "uri": address})
    assert secret.encode() not in everything_in(lab.folder)


def test_a_plan_of_an_earlier_release_passes_on_none(tmp_path):
    (path,) = (store(tmp_path, grid()) / "plans").iterdir()
    plan = pq.read_table(path)
    notes = dict(pq.read_metadata(path).metadata)
    about = json.loads(notes[b"vrdist.sweep"])
    about["command"] = f"vrdist sweep mlflow.uri={ADDRESSES[0]} {NO_MLFLOW}"
    about["config"] = f"mlflow:\n  uri: {ADDRESSES[3]}\n"
    notes[b"vrdist.sweep"] = json.dumps(about)
    del notes[b"ARROW:schema"]
    pq.write_table(plan.replace_schema_metadata(notes), path, write_page_checksum=True)
    assert main(["report", str(tmp_path)]) == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"me:***@127.0.0.1:1/runs {NO_MLFLOW}" in page
    assert_no_secret(page + vrdist.load_results(tmp_path).config)
