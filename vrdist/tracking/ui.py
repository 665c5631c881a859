"""`vrdist ui OUT`: MLflow's UI on a results folder, for this machine only."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

import psutil

from vrdist.analysis.stored import StoredResults
from vrdist.base.errors import VrdistError
from vrdist.tracking import database, views
from vrdist.tracking.tracker import Tracker

HOST, USUAL_PORT = "127.0.0.1", 5000
_MOST_LINKS = 6  # to problems' curves; the UI lists more


def serve(out: str | os.PathLike[str], port: int | None = None) -> int:
    """Serve until interrupted, and return the exit status."""
    port = _free_port(port)
    folder, links = _prepare(out)

    command = [sys.executable, "-P", "-m", "mlflow", "server", "--backend-store-uri", database.URI]
    command += ["--host", HOST, "--port", str(port), "--workers", "1", "--no-serve-artifacts"]
    command += ["--default-artifact-root", (folder / database.ARTIFACTS).as_uri()]
    print("Starting MLflow...", flush=True)
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        server = psutil.Popen(
            command,
            cwd=folder,
            env=database.quiet_environment(),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        before = signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            while server.poll() is None and not _answers(port):
                time.sleep(0.2)
            if server.poll() is None:
                for words, page in links.items():
                    print(f"{words} http://{HOST}:{port}{page}")
                print("Press Ctrl-C to stop.", flush=True)
            server.wait()
        except KeyboardInterrupt:
            return 0
        finally:
            _stop(server)
            signal.signal(signal.SIGTERM, before)
        log.seek(0)
        print("The MLflow server stopped:\n" + "".join(log.readlines()[-10:]), file=sys.stderr)
        return 1


def _prepare(out: str | os.PathLike[str]) -> tuple[Path, dict[str, str]]:
    """Return the folder and its pages, building the view from Parquet if it is not there."""
    stored = StoredResults(out, everything=True)
    with suppress(VrdistError):  # its latest plan may be lost
        stored = StoredResults(out)
    folder, table = stored.path, views.table_key(stored.id)
    sought = folder, stored.sweep.experiment, views.TAG + table
    try:
        database.prepare(folder)
        if (experiment := database.experiment_id(*sought)) is None:
            print("Building the MLflow view from the Parquet files...", flush=True)
            told = Tracker(folder).finish()
            if (experiment := database.experiment_id(*sought)) is None:
                raise VrdistError(told)
    except sqlite3.Error as error:
        raise VrdistError(f"Cannot open {folder / database.DATABASE}: {error}.") from error
    links = {"Open": views.page(experiment, table)}
    for key, row in list(views.chart_keys(stored).items())[:_MOST_LINKS]:
        links[f"  curves of {row['title']}:"] = views.page(experiment, key, charts=True)
    return folder, links


def _free_port(asked: int | None) -> int:
    for port in (USUAL_PORT, 0) if asked is None else (asked,):
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            try:
                probe.bind((HOST, port))
                return int(probe.getsockname()[1])
            except (OSError, OverflowError) as error:
                reason = str(error).rstrip(".")
    raise VrdistError(f"Cannot listen on port {port}: {reason}. Choose another with --port.")


def _answers(port: int) -> bool:
    connection = HTTPConnection(HOST, port, timeout=2)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _stop(server: psutil.Popen) -> None:
    """End the server and the worker that it started."""
    with suppress(psutil.NoSuchProcess):
        family = [*server.children(recursive=True), server]
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        for process in psutil.wait_procs(family, timeout=5)[1]:
            process.kill()
