"""The embedded MLflow database, OUT/mlflow.db, and settings that keep MLflow off the network."""

import os
import sqlite3
import tempfile
from contextlib import closing
from importlib import metadata
from pathlib import Path

from vrdist.paths import cache_dir
from vrdist.store import files

DATABASE, ARTIFACTS = "mlflow.db", "mlartifacts"
# Relative, for a process whose working folder is OUT: MLflow and SQLAlchemy disagree on how to
# quote `%` and `?` in a path.
URI = f"sqlite:///{DATABASE}"
_LOCK_WAIT = 2.0


def quiet_environment() -> dict[str, str]:
    """Return the environment for a process that imports MLflow."""
    return {
        "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",  # by default a dead server is tried for minutes
        "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
        **os.environ,
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_MODEL_CATALOG_URI": "",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
        "OPENBLAS_NUM_THREADS": "1",
    }


def prepare(out: Path) -> None:
    """Make the database ready: present, whole, unlocked and pointing at this folder."""
    path = out / DATABASE
    if path.exists() and not _is_whole(path):
        files.set_aside(out, path)
    if not path.exists():
        path.with_name(f"{DATABASE}-journal").unlink(missing_ok=True)
        empty = _empty_database()
        with files.replacing(path) as file:
            file.write(empty)
    relocate(out)


def relocate(out: Path) -> None:
    """Point artifacts at where the folder is now, since MLflow stores absolute paths."""
    here = {"here": (out / ARTIFACTS).as_uri(), "ours": f"%/{ARTIFACTS}"}
    moved = "artifact_location LIKE :ours AND artifact_location != :here"
    with closing(sqlite3.connect(out / DATABASE, timeout=_LOCK_WAIT)) as database, database:
        database.execute(
            "UPDATE runs SET artifact_uri = :here || '/' || run_uuid || '/artifacts' "
            f"WHERE experiment_id IN (SELECT experiment_id FROM experiments WHERE {moved})",
            here,
        )
        database.execute(f"UPDATE experiments SET artifact_location = :here WHERE {moved}", here)


def experiment_id(out: Path, name: str) -> int | None:
    """Return the id of the live experiment of this name, if the database has it."""
    if not (out / DATABASE).exists():
        return None
    query = "SELECT experiment_id FROM experiments WHERE name = ? AND lifecycle_stage = 'active'"
    try:
        with closing(sqlite3.connect(out / DATABASE, timeout=_LOCK_WAIT)) as database:
            row = database.execute(query, [name]).fetchone()
    except sqlite3.DatabaseError:
        return None
    return row and row[0]


def _is_whole(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(path, timeout=_LOCK_WAIT)) as database:
            tables = database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
            return tables > 0 and database.execute("PRAGMA quick_check").fetchone()[0] == "ok"
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            return False
        raise


def _empty_database() -> bytes:
    """Return a database with MLflow's schema, whose migrations take seconds, from the cache."""
    template = cache_dir("mlflow") / f"empty-{metadata.version('mlflow')}.db"
    if not (template.exists() and _is_whole(template)):
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        with tempfile.TemporaryDirectory() as scratch:
            fresh = Path(scratch, DATABASE)
            SqlAlchemyStore(f"sqlite:///{fresh}", f"{scratch}/{ARTIFACTS}").engine.dispose()
            with files.replacing(template) as file:
                file.write(fresh.read_bytes())
    return template.read_bytes()


def runs_page(experiment: object) -> str:
    """Return the UI's address for an experiment's runs. Left alone, it opens in its GenAI mode."""
    return f"/#/experiments/{experiment}/runs?workflowType=machine_learning"
