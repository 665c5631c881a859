"""Loading LIBSVM text, beside scikit-learn's reader.

    python -m tests.benchmarks.loading [--file PATH] [--repeats N]

The default file is covtype. Each measurement has a process of its own, whose imports are not
counted. The exit status is 1 if a target is missed.
"""

import argparse
import itertools
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from vrdist.data.catalogue import CATALOGUE
from vrdist.data.download import data_folder, fetch
from vrdist.data.readers.streams import byte_blocks


def peak_memory():
    """Bytes. On Linux `getrusage` would count the parent's peak as well."""
    status = Path("/proc/self/status")
    if status.exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure_here(reader, path):
    if reader == "vrdist":
        import pyarrow.compute  # noqa: F401

        from vrdist.data import load_dataset

        def load():
            return load_dataset(Path(path)).X
    else:
        from sklearn.datasets import load_svmlight_file

        def load():
            return load_svmlight_file(path)[0]

    before, start = peak_memory(), time.perf_counter()
    X = load()
    total = float(X.data.sum())  # a mapped array costs nothing until it is read
    X.indices.max()
    return {
        "seconds": time.perf_counter() - start,
        "memory": peak_memory() - before,
        "matrix": X.data.nbytes + X.indices.nbytes + X.indptr.nbytes,
        "content": [X.shape[0], total],
    }


def measure(reader, path, cache):
    command = [sys.executable, "-m", __spec__.name, "--child", reader, "--file", str(path)]
    environment = {**os.environ, "VRDIST_CACHE_DIR": cache}
    return json.loads(subprocess.check_output(command, env=environment))


def best(path, repeats, peer):
    """Return the fastest first load, second load and, if asked, load by the peer."""
    trials = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as cache:
            readers = ["vrdist", "vrdist"] + ["scikit-learn"] * peer
            trials.append([measure(reader, path, cache) for reader in readers])
    return [min(kind, key=lambda trial: trial["seconds"]) for kind in zip(*trials, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--file", help="a LIBSVM file: plain, .gz or .bz2")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        print(json.dumps(measure_here(arguments.child, arguments.file)))
        return 0

    path = Path(arguments.file or fetch(CATALOGUE["covtype"].files[0], data_folder(None)))
    first, second, peer = best(path, arguments.repeats, peer=True)
    (rows, total), (peer_rows, peer_total) = first["content"], peer["content"]
    if rows != peer_rows or abs(total - peer_total) > 1e-9 * abs(total):
        sys.exit(f"The readers disagree: {first['content']} against {peer['content']}")

    with tempfile.TemporaryDirectory() as folder:
        whole, tenth = Path(folder, "whole"), Path(folder, "tenth")
        with whole.open("wb") as file:
            file.writelines(byte_blocks(path))
        with whole.open("rb") as lines, tenth.open("wb") as file:
            file.writelines(itertools.islice(lines, 0, None, 10))
        plain, _, plain_peer = best(whole, arguments.repeats, peer=True)
        small, _ = best(tenth, arguments.repeats, peer=False)

    print(f"{path.name}: {rows:,} rows, a matrix of {first['matrix'] / 1e6:.1f} MB")
    print("\n| Load | Seconds | Peak memory |\n|---|---|---|")
    for title, trial in [
        ("scikit-learn", peer),
        ("vrdist, first load", first),
        ("vrdist, second load", second),
        ("scikit-learn, unpacked", plain_peer),
        ("vrdist, unpacked", plain),
        ("vrdist, a tenth of its rows", small),
    ]:
        print(f"| {title} | {trial['seconds']:.3g} | {trial['memory'] / 1e6:.0f} MB |")
    print()
    quicker = min(first["seconds"], peer["seconds"])
    targets = [
        ("first load, speed over scikit-learn", peer["seconds"] / first["seconds"], 1, None),
        ("second load, speed over both", quicker / second["seconds"], 20, None),
        ("peak memory over the matrix", first["memory"] / first["matrix"], None, 3),
        ("time for ten times the rows", plain["seconds"] / small["seconds"], None, 13),
    ]
    missed = False
    for title, ratio, least, most in targets:
        met = ratio >= least if least else ratio <= most
        target = f"at least {least}" if least else f"at most {most}"
        print(f"{title:<38}{ratio:7.1f}x  ({target}x: {'met' if met else 'MISSED'})")
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
