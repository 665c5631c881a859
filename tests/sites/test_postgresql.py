"""A sweep logged to a real PostgreSQL, which this file starts on loopback and ends.

It needs PostgreSQL's programs, as Debian's `postgresql` installs them, and psycopg2.
"""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg2
import pytest

from tests.support.lab import MOODY


@pytest.fixture
def uri():
    home = Path(tempfile.mkdtemp(prefix="pg"))
    (home / "password").write_text("se/cret")
    user = "postgres" if os.getuid() == 0 else None  # it refuses to run as root
    if user:
        shutil.chown(home, user)
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]

    def run(program, *line):
        subprocess.run([programs / program, "-D", "data", *line], cwd=home, user=user, check=True)

    run("initdb", "-U", "me", "--pwfile=password", "--auth=scram-sha-256", "-E", "UTF8", "-N")
    run("pg_ctl", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {home}", "start")
    yield f"postgresql://me:se/cret@127.0.0.1:{port}/postgres"
    run("pg_ctl", "-m", "immediate", "stop")
    shutil.rmtree(home)


def test_a_wrong_password_is_named_first_and_the_right_one_catches_up(lab, uri):
    grid = [*MOODY, "grid.step=[1,2,1e9]", "mlflow.experiment=2026_01"]
    address = uri.replace("postgresql:", "postgresql+psycopg2:")
    output = lab.run(*grid, f"mlflow.uri={address.replace('se/cret', 'mis/typed')}")
    assert output.index("password authentication failed") < output.index("3/3 runs")
    assert "typed" not in output and "behind" not in output

    query = (
        "SELECT e.name, value FROM experiments e JOIN runs r USING (experiment_id) JOIN tags "
        "USING (run_uuid) WHERE r.lifecycle_stage = 'active' AND key = 'vrdist.run_id'"
    )
    for _ in "all", "nothing new":
        output = lab.run_without_ray(*grid, f"mlflow.uri={address}")
        assert "MLflow: experiment '2026_01'" in output and "cret" not in output
        with (
            closing(psycopg2.connect(uri.replace("/cret", "%2Fcret"))) as database,
            database.cursor() as cursor,
        ):
            cursor.execute(query)
            assert sorted(cursor) == [("2026_01", key) for key in lab.ids_in_parquet()]
    assert len(list(lab.out.glob("mlartifacts/*/artifacts/trace.parquet"))) == 3
