"""The embedded MLflow database, OUT/mlflow.db, and settings that keep MLflow off the network."""

import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from importlib import metadata
from pathlib import Path

from vrdist.base.files import replacing
from vrdist.base.locks import locks_fail_in
from vrdist.base.paths import cache_dir
from vrdist.store import files

DATABASE, ARTIFACTS = "mlflow.db", "mlartifacts"
# Relative, for a process whose working folder is OUT: MLflow and SQLAlchemy disagree on how to
# quote `%` and `?` in a path.
URI = f"sqlite:///{DATABASE}"
LOCK = ".mlflow.lock"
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


def connect(path: Path) -> sqlite3.Connection:
    if locks_fail_in(path.parent):  # the mirror's own lock still keeps it to one writer
        return sqlite3.connect(f"{path.absolute().as_uri()}?nolock=1", uri=True)
    return sqlite3.connect(path, timeout=_LOCK_WAIT)


def prepare(out: Path) -> None:
    """Make the database ready: whole, in the installed MLflow's schema, and pointing at `out`."""
    path, template = out / DATABASE, _template()
    if path.exists():
        found, wanted = _revision(path), _revision(template)
        if found not in (None, wanted):
            upgrade = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", URI]
            subprocess.run(upgrade, cwd=out, env=quiet_environment(), capture_output=True)
            found = _revision(path)
        if found != wanted:  # damaged, or made by a newer MLflow: it is rebuilt from Parquet
            files.set_aside(out, path)
    if not path.exists():
        path.with_name(f"{DATABASE}-journal").unlink(missing_ok=True)
        with replacing(path) as file:
            file.write(template.read_bytes())
    _relocate(out)


def _relocate(out: Path) -> None:
    """Point artifacts at where the folder is now, since MLflow stores absolute paths."""
    here = {"here": (out / ARTIFACTS).as_uri(), "ours": f"%/{ARTIFACTS}"}
    moved = "artifact_location LIKE :ours AND artifact_location != :here"
    with closing(connect(out / DATABASE)) as database, database:
        if not database.execute(f"SELECT 1 FROM experiments WHERE {moved}", here).fetchall():
            return
        database.execute(
            "UPDATE runs SET artifact_uri = :here || '/' || run_uuid || '/artifacts' "
            f"WHERE experiment_id IN (SELECT experiment_id FROM experiments WHERE {moved})",
            here,
        )
        database.execute(f"UPDATE experiments SET artifact_location = :here WHERE {moved}", here)


def experiment_id(out: Path, name: str, tag: str) -> int | None:
    """Return the id of the live experiment of this name, if the database has it with this tag."""
    query = (
        "SELECT experiment_id FROM experiments JOIN experiment_tags USING (experiment_id)"
        " WHERE name = ? AND key = ? AND lifecycle_stage = 'active'"
    )
    with closing(connect(out / DATABASE)) as database:
        row = database.execute(query, [name, tag]).fetchone()
    return row and row[0]


def _revision(path: Path) -> str | None:
    """Return the version of a database's schema, or None if the file is damaged."""
    try:
        with closing(connect(path)) as database:
            if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
                return None
            return database.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]
    except sqlite3.DatabaseError as error:
        damage = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
        if error.sqlite_errorcode & 0xFF in damage:
            return None
        raise


def _template() -> Path:
    """Return a cached empty database, since MLflow's migrations take seconds to make one."""
    template = cache_dir("mlflow") / f"empty-{metadata.version('mlflow')}.db"
    if not (template.exists() and _revision(template)):
        os.environ.update(quiet_environment())
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

        with tempfile.TemporaryDirectory() as scratch:
            fresh = Path(scratch, DATABASE)
            SqlAlchemyStore(f"sqlite:///{fresh}", scratch).engine.dispose()
            with closing(connect(fresh)) as database, database:
                database.execute("UPDATE experiments SET artifact_location = ?", [f"/{ARTIFACTS}"])
            with replacing(template) as file:
                file.write(fresh.read_bytes())
    return template
