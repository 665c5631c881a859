"""Long packs, which pause by the clock so that little is lost with a worker or the driver."""

import os
import signal
import sys

import pytest

from tests.support.lab import MOODY, NO_MLFLOW, STALL, linux_only
from vrdist.base.limits import usable_cpus
from vrdist.cluster.worker import processor

pytestmark = linux_only

SCRIPT = (
    "import sys, vrdist.planning.jobs as j, vrdist.sweep as s;"
    "j.CHECKPOINT_EVERY = 0; sys.exit(s.run(sys.argv[1:]))"
)
EVERY_EPOCH = sys.executable, "-c", SCRIPT


@pytest.mark.slow
def test_runs_go_on_from_their_checkpoints_to_the_same_bits(lab):
    grid = [*MOODY, NO_MLFLOW, "methods=[moody.py,svrg]", "passes=20", "record_every=0.7"]
    grid += ["grid.moody.step=[1,2]", f"grid.moody.trick={STALL}", "grid.svrg.L=[1e-9,0.3,1]"]
    grid += ["workers=1", "lanes=4"]
    command = lab.start(*grid, program=EVERY_EPOCH)
    first, _ = command.until(lambda: lab.visits(epoch=5) and lab.visits(epoch=1))
    os.kill(first["pid"], signal.SIGKILL)
    command.until(lambda: len(lab.visits(epoch=5)) == 2)
    command.kill()
    assert len(lab.visits(epoch=1)) == 2

    stored = {path.name.partition("@")[0]: path for path in (lab.out / "checkpoints").iterdir()}
    assert len(stored) == 2
    with next(iter(stored.values())).open("ab") as tampered:
        tampered.write(b".")
    lab.behave()
    output = lab.start(*grid, program=EVERY_EPOCH).finish()
    assert "Going on from the checkpoints of 1 run." in output
    assert "Not using the checkpoints of 1 run:" in output
    assert len(lab.visits(epoch=1)) == 3
    assert not (lab.out / "checkpoints").exists()

    lab.run(*grid, "out=calm")
    assert len(lab.bits()) == 5
    assert lab.bits() == lab.bits("calm")
    ends = [
        {run["run_id"]: (run["status"], run["reason"], run["processor"]) for run in lab.runs(out)}
        for out in ("out", "calm")
    ]
    assert ends[0] == ends[1]
    assert {end[2] for end in ends[0].values()} == {processor()}


@pytest.mark.slow
def test_halving_takes_the_same_decisions_from_stored_checkpoints(lab):
    grid = [*MOODY, NO_MLFLOW, "passes=100", "tuning=halving", "workers=1", "lanes=8"]
    grid += ["grid.step={log:[0.001,2,8]}", f"grid.trick={STALL}", "grid.stall_at=80"]
    command = lab.start(*grid, program=EVERY_EPOCH)
    command.until(lambda: lab.visits(epoch=80))
    command.kill()
    lab.behave()
    lab.start(*grid, program=EVERY_EPOCH).finish()
    assert len(lab.visits(epoch=1)) == 8
    lab.run(*grid, "out=calm")
    assert "pruned" in {run["status"] for run in lab.runs()}
    assert lab.bits() == lab.bits("calm")


@pytest.mark.slow
def test_pausing_does_not_renew_the_time_limit(lab):
    grid = [*MOODY, NO_MLFLOW, "passes=60", "grid.drag=0.3", "time_limit=3"]
    assert "time limit of 3 s" in lab.start(*grid, program=EVERY_EPOCH).finish(1)


@pytest.mark.slow
@pytest.mark.skipif(usable_cpus() < 2, reason="needs two CPUs")
def test_a_long_pack_is_shared_out_when_a_worker_is_idle(lab):
    script = SCRIPT.replace("j.CHECKPOINT_EVERY = 0", "j.CHECKPOINT_EVERY = j.WORTH_A_WORKER = 0")
    grid = [*MOODY, NO_MLFLOW, "passes=30", "workers=2", "lanes=4", "grid.step=[0.5,1,1.5,2]"]
    grid += [f"grid.trick={STALL}", "grid.stall_at=25", "grid.drag=0.2"]
    command = lab.start(*grid, program=(sys.executable, "-c", script))
    command.until(lambda: len({visit["pid"] for visit in lab.visits(epoch=25)}) == 2)
    lab.behave()
    assert "4 finished" in command.finish()
    assert len(lab.visits(epoch=1)) == 4
