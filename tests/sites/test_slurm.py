"""The SLURM recipe under a real slurmctld and two slurmd, which this file starts and ends.

It needs root on two throwaway hosts that share this machine's files and processes, such as network
namespaces. VRDIST_TEST_HOSTS="RUN FIRST SECOND" names them, where `RUN HOST COMMAND...` runs a
command on one. The last test takes the second host's eth0 down.
"""

import os
import re
import secrets
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from tests.support.lab import MOODY, NO_MLFLOW, WAIT, until
from vrdist.base.paths import cache_dir, shipped

*RUN, FIRST, SECOND = os.environ["VRDIST_TEST_HOSTS"].split()
SETTINGS = """
ClusterName=test
SlurmctldHost={first}
SlurmUser=root
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
SlurmctldLogFile={home}/slurmctld.log
SlurmdLogFile={home}/slurmd-%n.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
SlurmdTimeout=40
NodeName={first},{second} CPUs=4 RealMemory=8192
PartitionName=all Nodes=ALL Default=YES
"""
SHARE = "--nodes=2", "--cpus-per-task=2", "--mem=3G"  # half of each node's CPUs
GRID = [*MOODY, NO_MLFLOW, "grid.step=[0.5,1,1.5,2]", f"grid.trick=[0,{WAIT}]"]
PATIENCE = 400


def slurm(*line, **options):
    return subprocess.check_output([*RUN, FIRST, *map(str, line)], text=True, **options).strip()


@pytest.fixture(scope="module", autouse=True)
def daemons():
    home = Path(tempfile.mkdtemp(prefix="slurm"))
    (home / "slurm.conf").write_text(SETTINGS.format(home=home, first=FIRST, second=SECOND))
    (home / "munge.key").write_bytes(secrets.token_bytes(128))
    (home / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1")  # loaded, though never used
    (home / "state").mkdir()
    os.environ["SLURM_CONF"] = str(home / "slurm.conf")
    munge = [f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")]
    started = [psutil.Popen(["munged", "-Ff", f"--socket={home}/munge.socket", *munge])]
    try:
        until((home / "munge.socket").exists)
        for host, daemon in (FIRST, "slurmctld"), (FIRST, "slurmd"), (SECOND, "slurmd"):
            started.append(psutil.Popen([*RUN, host, daemon, "-D"]))
        until(lambda: slurm("sinfo", "-ho", "%D %t") == "2 idle")
        yield
    finally:
        for process in psutil.process_iter():  # a job's steps leave their daemon's family
            with suppress(psutil.Error):
                ours = process in started or process.environ().get("SLURM_CONF", "").startswith(
                    str(home)
                )
                if ours and process.pid != os.getpid():
                    process.kill()
        shutil.rmtree(home, ignore_errors=True)


class Job:
    def __init__(self, lab, options, *overrides):
        long = lab.folder / ("t" * 49)
        long.mkdir(exist_ok=True)
        settings = "-u", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # which would keep Ray on loopback
        settings += f"TMPDIR={long}", f"VRDIST_CACHE_DIR={cache_dir('')}"
        line = "--parsable", *options, shipped("sweeps") / "launch/slurm.sbatch", "out=out"
        self.id = slurm("env", *settings, "sbatch", *line, *overrides, cwd=lab.folder)
        self._log = lab.folder / f"slurm-{self.id}.out"

    @property
    def output(self):
        return self._log.read_text() if self._log.exists() else ""

    def state(self):
        return re.search(r"JobState=(\w+)", slurm("scontrol", "show", "job", self.id))[1]

    def until(self, condition):
        def holds():
            state, value = self.state(), condition()
            assert value or state in ("PENDING", "RUNNING", "COMPLETING"), (state, self.output)
            return value

        return until(holds, PATIENCE, pause=1)

    def finish(self, state="COMPLETED"):
        self.until(lambda: self.state() == state)
        return self.output


def assert_as_on_one_machine(lab):
    lab.run(*GRID, "out=calm")
    assert len(lab.bits()) == 8
    assert lab.bits() == lab.bits("calm")


def test_two_jobs_share_the_nodes_and_each_keeps_to_its_cpus_and_memory(lab):
    job = Job(lab, SHARE, *GRID)
    job.until(lambda: len(lab.visits(trick=WAIT)) == 3)
    large = "datasets={name:data.svm,features:50000000}"
    other = Job(lab, SHARE, *MOODY, NO_MLFLOW, large, "out=other")
    assert "the largest node offers 2.58 GB" in other.finish("FAILED")  # 80% of 3 GiB
    assert len(lab.visits(trick=WAIT)) == 3  # two CPUs on each node, less the driver's
    assert len({visit["node"] for visit in lab.visits()}) == 2
    assert {visit["nice"] for visit in lab.visits()} == {os.nice(0)}
    lab.behave()
    assert "8 finished" in job.finish()
    assert_as_on_one_machine(lab)


def test_a_job_that_ran_out_of_time_goes_on_when_submitted_again(lab):
    job = Job(lab, ("--nodes=2", "--exclusive", "--mem=0"), *GRID, "workers=4")
    job.until(lambda: len(lab.visits(trick=WAIT)) >= 3 and lab.ids_in_parquet())
    slurm("scontrol", "update", f"JobId={job.id}", "EndTime=now+2")
    assert "Interrupted" in job.finish("TIMEOUT")
    stored = len(lab.ids_in_parquet())
    lab.behave()
    again = Job(lab, ("--nodes=1", "--cpus-per-task=1", "--mem=3G"), *GRID)
    assert f"8 finished. Computed now: {8 - stored}." in again.finish()
    assert_as_on_one_machine(lab)


def test_a_job_outlives_a_lost_node(lab):
    job = Job(lab, SHARE, *GRID)
    job.until(lambda: len(lab.visits(trick=WAIT)) == 3)
    subprocess.run([*RUN, SECOND, "ip", "link", "set", "eth0", "down"], check=True)
    job.until(lambda: slurm("sinfo", "-hn", SECOND, "-o", "%t").startswith("down"))
    lab.behave()
    job.until(lambda: "8 finished" in job.output)
    assert "Lost the worker" in job.output
    job.finish()
    assert_as_on_one_machine(lab)
