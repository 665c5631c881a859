"""How storing, reporting and logging grow with the number of runs, on made-up traces.

    python -m tests.benchmarks.store_scale [RUNS ...]

Each size runs in a process of its own. The peer is pyarrow writing the same rows as one file.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from tests.support import made_up
from vrdist.analysis.results import load_tables
from vrdist.report import winners_text, write_report
from vrdist.store import ResultsFolder
from vrdist.store.columns import TRACES, trace_table
from vrdist.tracking.tracker import Tracker

METHODS = ("svrg", "saga", "katyusha", "mig", "dasvrda", "dasvrg", "apcg", "acc_prox_svrg")
PACK, PACKS_A_WRITE, EPOCHS = 16, 8, 99


def measure(runs):
    steps = np.geomspace(0.01, 10, max(2, runs // (len(METHODS) * 4 * 50))).tolist()
    rows = made_up.grid(METHODS, [0.0, 1e-8, 1e-6, 1e-4], L=steps, m=range(10, 510, 10))
    seconds = dict.fromkeys(["peer", "store", "reopen", "report", "mlflow"], 0.0)

    def timed(name, action, *arguments):
        started = time.perf_counter()
        action(*arguments)
        seconds[name] += time.perf_counter() - started

    def reopen():
        with ResultsFolder(out) as again:
            assert len(again.stored()) == len(rows)

    def report():
        results = load_tables(out)
        winners_text(results)
        write_report(out, results)

    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "out")
        with ResultsFolder(out) as folder, pq.ParquetWriter(f"{scratch}/peer", TRACES) as peer:
            timed("store", made_up.begin, folder, rows)
            for problem, l2 in {row["problem_id"]: row["l2"] for row in rows}.items():
                folder.add_optimum(problem, made_up.optimum(certified=l2 > 0))
            for start in range(0, len(rows), PACK * PACKS_A_WRITE):
                chunk = rows[start : start + PACK * PACKS_A_WRITE]
                records = [made_up.plausible(row, EPOCHS) for row in chunk]
                timed("peer", lambda some: peer.write_table(trace_table(some)), records)
                folder._written_at = -np.inf  # as if these packs had taken two seconds
                timed("store", folder.add, records)
            closing = time.perf_counter()
        seconds["store"] += time.perf_counter() - closing
        timed("reopen", reopen)
        timed("report", report)
        timed("mlflow", Tracker(out).finish)
        files = len(list(out.glob("*/*.parquet")))
        page = (out / "report.html").stat().st_size / 1e6
    unit = 1e6 if sys.platform == "darwin" else 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    times = "  ".join(f"{name} {value:.1f} s" for name, value in seconds.items())
    return (
        f"{len(rows):,} runs: {times}  store/peer {seconds['store'] / seconds['peer']:.1f}x  "
        f"peak {peak:.0f} MB  {files} Parquet files  page {page:.1f} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="*", type=int, default=[6_400, 64_000])
    for size in parser.parse_args().runs:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(measure, size).result(), flush=True)
