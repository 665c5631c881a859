"""Whole sweeps on a local Ray."""

import ipaddress
import os
import re
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import vrdist
from tests.support.lab import MOODY, NO_MLFLOW, WAIT, is_alive, linux_only, write_data
from vrdist.base.limits import usable_cpus
from vrdist.problems.instance import Instance
from vrdist.problems.objective import objective

pytestmark = linux_only
two_cpus = pytest.mark.skipif(usable_cpus() < 2, reason="needs two CPUs")

# Loaded by every Python process of a sweep. It stops any call to another machine before it is made.
GUARD = """
import os, sys

def note(text):
    with open({log!r}, "a") as file:
        print(text, file=file)

def guard(event, arguments):
    host = None
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    if host not in (None, "localhost", "127.0.0.1", "::1"):
        note(f"outside {{host}} {{sys.argv}}")
        raise OSError("stopped by the test")

sys.addaudithook(guard)
note(f"guarded {{os.getpid()}}")
"""


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


AS_ON_ANOTHER_RAY = (
    "import sys, vrdist.cluster.internals as i, vrdist.sweep as s;"
    "i.LEAN = (); sys.exit(s.run(sys.argv[1:]))"
)


@pytest.mark.parametrize(
    "start",
    [("-m", "vrdist.sweep"), pytest.param(("-c", AS_ON_ANOTHER_RAY), marks=pytest.mark.slow)],
    ids=["usual", "plain"],
)
def test_a_local_sweep_keeps_to_loopback_with_no_help_from_the_environment(lab, start):
    home, log = lab.folder / "home", lab.folder / "guard.log"
    home.mkdir()
    (home / "sitecustomize.py").write_text(GUARD.format(log=str(log)))
    lab.environment = {
        "PATH": os.environ["PATH"],
        "HOME": str(home),
        "PYTHONPATH": str(home),
        "VRDIST_CACHE_DIR": str(vrdist.base.paths.cache_dir("")),
    }
    command = lab.start(
        *MOODY, f"grid.trick=[0,{WAIT}]", "workers=2", program=(sys.executable, *start)
    )
    [visit] = command.until(lambda: lab.visits(trick=WAIT))
    command.until(lab.ids_in_mlflow)
    family = [psutil.Process(command.process.pid), *filter(is_alive, command.family())]
    sockets = [connection for process in family for connection in process.net_connections()]
    assert sum(connection.status == "LISTEN" for connection in sockets) >= 4
    assert all(is_loopback(end.ip) for c in sockets for end in (c.laddr, c.raddr) if end)
    # The dashboard's server is what asks metadata addresses, unless it finds this file.
    for process in [p for p in family if "dashboard.py" in " ".join(p.cmdline())]:
        assert Path(process.environ()["HOME"], "ray_bootstrap_config.yaml").read_text() == "{}"
    assert (visit["home"], visit["nice"]) == (str(home), os.nice(0))
    [raylet] = [process for process in family if process.name() == "raylet"]
    settings = raylet.environ()
    assert settings["RAY_AUTH_MODE"] == "token"
    assert len(settings["RAY_AUTH_TOKEN"]) >= 32
    assert (settings["RAY_USAGE_STATS_ENABLED"], settings["RAY_USAGE_STATS_REPORT_URL"]) == (
        "0",
        "",
    )
    lab.behave()
    command.finish()
    assert f"guarded {visit['pid']}\n" in log.read_text()
    assert "outside" not in log.read_text()
    assert not (home / ".ray").exists()


def test_the_same_bits_whatever_the_lanes_and_workers_and_as_in_solve(lab):
    grid = ["datasets=data.svm", "methods=[svrg,svr_ada]", "l2=[0,1e-3]", "passes=20", NO_MLFLOW]
    grid += ["grid.L=[1e-9,0.1,0.3,1]", "seeds=[0,1]"]
    lab.run("--multirun", *grid, "lanes=1,8", "workers=2,1")  # four Rays in one process
    bits = lab.bits("out/0")
    assert len(bits) == 32
    assert all(lab.bits(f"out/{number}") == bits for number in (1, 2, 3))
    assert {run["lanes"] for run in lab.runs("out/0")} == {1}
    assert min(run["lanes"] for run in lab.runs("out/3")) > 1
    assert {run["status"] for run in lab.runs("out/3")} == {"finished", "diverged"}
    data = vrdist.load_dataset("data.svm")
    for run in lab.runs("out/3")[::5]:
        settings = {name: run[name] for name in ("method", "l2", "seed", "L")}
        fit = vrdist.solve(data.X, data.y, passes=20, **settings)
        assert fit.trace["objective"].to_numpy().tobytes() == bits[run["run_id"]]


def test_a_rerun_computes_only_what_is_missing_and_never_mixes_old_with_new(lab):
    base = [*MOODY, NO_MLFLOW]
    output = lab.run(*base, "grid.step=[1,2]", "l2=[1e-4,0]", "methods=[moody.py,sdca]")
    assert "skipped, 1 run of sdca" in output
    assert re.search(r"^data: 5/5 runs in \d\d:\d\d$", output, re.MULTILINE)
    assert "\r" not in output
    assert (lab.folder / re.search(r"Figure: +(.*)", output)[1]).is_file()
    assert [run["reason"] for run in lab.runs() if run["status"] == "skipped"] == [
        "sdca needs l2 > 0, or a dummy_l2"
    ]
    first = lab.bits()

    output = lab.run_without_ray(*base, "grid.step=[2.0,1]", "l2=[0,0.0001]")
    assert "Computed now: 0." in output
    grown = [*base, "grid.step=[1,2,3]", "l2=[0,1e-4]"]
    assert "2 runs in 2 packs; 4 already stored" in lab.run_without_ray(*grown, "dry_run=true")
    lab.run(*grown)
    assert sorted(visit["step"] for visit in lab.visits()) == [1, 1, 2, 2, 3, 3]
    lab.run(*grown, "rerun=true")
    assert len(lab.visits()) == 12
    assert len(lab.ids_in_parquet()) == 8

    write_data(lab.folder / "data.svm", seed=1)
    lab.run(*grown)
    assert len(lab.runs()) == 6
    assert first.keys().isdisjoint(lab.bits())
    assert len(vrdist.load_results(lab.out, everything=True).runs) == 14


@two_cpus
@pytest.mark.slow
def test_workers_share_one_copy_of_the_data_and_threads_reserve_cpus(lab):
    write_data(lab.folder / "data.svm", n=4000)
    grid = [*MOODY, NO_MLFLOW, "grid.step=[1,2]", f"grid.trick={WAIT}", "workers=2"]
    command = lab.start(*grid, "grid.threads=[1,2]")
    first, second = command.until(lambda: len(visits := lab.visits()) == 2 and visits)
    assert first["pid"] != second["pid"]
    assert "plasma" in first["data"][0]
    assert first["data"] == second["data"]
    assert (first["writable"], first["blas_threads"]) == (False, 1)
    lab.behave()
    command.finish()
    assert [(v["threads"], v["cpus"]) for v in lab.visits()] == [(1, 1), (1, 1), (2, 2), (2, 2)]

    before = lab.runs()
    assert "needs 4096 CPUs on one node" in lab.run(*grid, "grid.threads=4096", status=2)
    assert "Cannot fit" in lab.run(*grid, "l2=1", "memory_gb=1e-4", status=2)
    assert lab.runs() == before


@pytest.mark.slow
def test_a_sweep_holds_only_the_data_sets_in_use(lab):
    for seed in range(6):
        write_data(lab.folder / f"{seed}.svm", seed, n=4000)
    data = "datasets=[0.svm,1.svm,2.svm,3.svm,4.svm,5.svm]"
    lab.run(*MOODY, NO_MLFLOW, data, "workers=1", "grid.nap=0.7")  # Ray frees once a second
    offsets = [visit["data"][1] for visit in lab.visits()]
    size = Instance(*(lambda d: (d.X, d.y))(vrdist.load_dataset("0.svm")), "logistic").nbytes
    assert len(offsets) == 6
    assert max(offsets) - min(offsets) < 3.5 * size  # the object store's space was used again


@pytest.mark.slow
def test_a_winner_whose_weights_were_not_kept_is_computed_again(lab):
    script = (
        "import sys, vrdist.driver.weights as w, vrdist.sweep as s;"
        "w.SMALL = 0; sys.exit(s.run(sys.argv[1:]))"
    )
    grid = [*MOODY, NO_MLFLOW, "workers=1"]
    lab.start(*grid, "grid.step=[1,1.5,2,1e3]", program=(sys.executable, "-c", script)).finish()
    assert [visit["step"] for visit in lab.visits()] == [1, 1.5, 2, 1e3]
    for path in (lab.out / "weights").iterdir():
        path.unlink()
    lab.run(*grid, "grid.step=[1,1.5]")
    assert [visit["step"] for visit in lab.visits()[4:]] == [1.5]
    results, data = vrdist.load_results(lab.out), vrdist.load_dataset("data.svm")
    [best] = results.best.to_pylist()
    x = results.weights[best["run_id"]]
    value = objective(Instance(data.X, data.y, "logistic"), x, 0, 1e-3)
    np.testing.assert_allclose(value, best["objective"], rtol=1e-14)


def test_a_terminal_gets_a_progress_bar(lab):
    script = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))"
    sized = ("sh", "-c", 'stty cols 90 rows 24; exec "$@"', "sh")
    program = (sys.executable, "-c", script, *sized, sys.executable, "-m", "vrdist.sweep")
    grid = [*MOODY, NO_MLFLOW, f"grid.trick=[0,{WAIT}]", "workers=1", "tol=0.5"]
    command = lab.start(*grid, program=program)
    command.until(lambda: re.search(r"\d+%\|.*\| data: 1/2 runs .* left", command.output))
    lab.behave()
    assert re.search(r"100%\|.*\| data: 2/2 runs", command.finish())
    assert {run["status"] for run in lab.runs()} == {"converged"}
