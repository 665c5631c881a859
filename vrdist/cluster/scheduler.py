"""Handing jobs to actors, and seeing each through crashes to a result or a failure."""

import itertools
import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import ray
from ray.exceptions import OutOfMemoryError

from vrdist.base.console import say
from vrdist.cluster.connection import Connection
from vrdist.cluster.pool import Actor, Answer, Pool
from vrdist.cluster.worker import Fault, JobResult
from vrdist.config.schema import Config
from vrdist.planning.instances import NamedInstance
from vrdist.planning.jobs import CHECKPOINT_EVERY, Job, Node, PackJob, Unfit, fits, need_of, spread

PACK_CRASHES = 2  # a pack that has lost this many workers is split into single runs
RUN_CRASHES = 3  # and a single run that has then lost this many has failed
GRACE = 300.0  # seconds past the time limit after which the driver ends a silent worker
PATIENCE = 10.0  # seconds that a worker may take to start before the user is told
IDLE_LIMIT = 60.0  # seconds after which an actor with nothing to do gives up its CPUs
SCOUTING = 60.0  # seconds for which packing waits to hear from every node
NODE_START = 600.0  # seconds that an autoscaler gets to add a node larger than any that is up
AHEAD = 64  # CPUs asked for beyond those that are up; on a larger cluster, as many as are up
_LOOK_AHEAD = 32  # jobs tried for a node that has no room for the first


class Scheduler:
    """Runs jobs on a connected Ray. `tick` is called a few times a second while it waits."""

    def __init__(self, config: Config, connection: Connection, tick: Callable[[], None]) -> None:
        self._config, self._tick = config, tick
        self._is_local = connection.is_local
        self._pool = Pool(connection, config.memory_gb)
        self._queues: dict[int, deque[Job]] = defaultdict(deque)  # by the CPUs that a job needs
        self._unfinished: Counter[NamedInstance] = Counter()
        self._shared: dict[NamedInstance, ray.ObjectRef] = {}  # the data in Ray's object store
        self._running: dict[str | None, set[Job]] = defaultdict(set)  # by node
        self._node_of: dict[Job, str | None] = {}
        self._reviewed = 0.0
        self._said = ""
        connection.before_release(self._shared.clear)

    def pack(self, make_jobs: Callable[[list[Node]], list[Job]]) -> list[Job]:
        """Return the jobs made for the nodes that are up, waiting for a first or a larger one."""
        pool = self._pool
        while True:
            self._await(Node(1, 0), math.inf, "Waiting for CPUs: the cluster has none yet.")
            if not self._is_local:
                pool.scout()
                self._wait(lambda: all(actor.cpus for actor in pool.actors), SCOUTING)
            try:
                if pool.nodes:
                    return make_jobs(list(pool.nodes.values()))
            except Unfit as unfit:
                text = f"{unfit} Waiting up to {NODE_START / 60:g} minutes for a larger node."
                is_capped = unfit.need.memory > (self._config.memory_gb or math.inf) * 1e9
                if is_capped or not (pool.may_grow and self._await(unfit.need, NODE_START, text)):
                    raise

    def _await(self, need: Node, seconds: float, text: str) -> bool:
        def is_up() -> bool:
            self._pool.survey()
            nodes = self._pool.nodes.values()
            return any(n.cpus >= need.cpus and n.memory >= need.memory for n in nodes)

        def has_answered() -> bool:
            self._pool.demand_node(need)
            return is_up()

        if is_up():
            return True
        self._tell(text)
        has_come = self._wait(has_answered, seconds)
        self._pool.demand_node(None)
        return has_come

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not (holds := condition()) and time.monotonic() < deadline:
            self._pool.answers(0.25)
            self._tick()
        return holds

    def run(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, JobResult]]:
        """Yield each job with its result, or with a Fault. A pack may come back in parts.

        A long one also comes back whenever the clock pauses it, and then goes on by itself.
        """
        for job in jobs:
            self._queues[job.cpus].append(job)
        self._unfinished = Counter(job.data for job in jobs)
        self._reviewed = 0.0
        while self._unfinished:
            self._release_data()
            self._dispatch()
            ended = self._review() if time.monotonic() - self._reviewed > 0.5 else []
            ended += self._pool.answers(0.25)
            settled = [pair for job, result in ended if (pair := self._settle(job, result))]
            self._dispatch()  # before the caller stores anything, so that no actor waits on a disk
            yield from settled
            self._tick()

    def _dispatch(self) -> None:
        singles = self._queues[1]
        idle = sum(actor.cpus == 1 for actor in self._pool.idle)
        if 0 < len(singles) < idle:
            self._unfinished.subtract(job.data for job in singles)
            self._queues[1] = deque(spread(singles, idle))
            self._unfinished.update(job.data for job in self._queues[1])
        for actor in list(self._pool.idle):
            waiting = self._queues[actor.cpus]
            for place, job in enumerate(itertools.islice(waiting, _LOOK_AHEAD)):
                if self._has_room(actor, job):
                    del waiting[place]
                    self._start(actor, job)
                    break

    def _has_room(self, actor: Actor, job: Job) -> bool:
        node = self._pool.nodes.get(actor.node or "")
        jobs = [job, *self._running[actor.node]]
        held = sum(data.instance.nbytes for data in {other.data for other in jobs})
        return node is not None and held + sum(other.bytes for other in jobs) <= node.memory

    def _start(self, actor: Actor, job: Job) -> None:
        shared = None
        if actor.data is not job.data:
            if job.data not in self._shared:
                # Ray shares plain arrays between a node's workers, but copies a memmap for each.
                self._shared[job.data] = ray.put(job.data.instance.with_arrays(np.asarray))
            shared, actor.data = self._shared[job.data], job.data
        actor.job, self._node_of[job] = job, actor.node
        self._running[actor.node].add(job)
        spent = job.spent if isinstance(job, PackJob) and self._config.time_limit else 0.0
        times = self._limit(job), spent, CHECKPOINT_EVERY
        self._pool.ask(actor, actor.handle.work.remote(shared, job.request(), *times))

    def _limit(self, job: Job) -> float:
        given = self._config.time_limit if isinstance(job, PackJob) else None
        return given or max(3600.0, 100 * job.cost)

    def _settle(self, job: Job, result: Answer) -> tuple[Job, JobResult] | None:
        """Return the job with its result, if it has one, and queue again what is left of it."""
        self._running[self._node_of.pop(job)].discard(job)
        size = len(job.runs) if isinstance(job, PackJob) else 1
        again: Sequence[Job] = ()
        if isinstance(result, BaseException):
            job.crashes += 1
            self._reviewed = 0.0
            if job.crashes < (PACK_CRASHES if size > 1 else RUN_CRASHES):
                say(f"Lost the worker that had {job}. It will run again.")
                again = [job]
            cause = "died, from a crash or for want of memory"
            cause = "ran out of memory" if isinstance(result, OutOfMemoryError) else cause
            result = Fault(f"its worker {cause}, {job.crashes} times. Ray says: {_gist(result)}")
        if isinstance(result, Fault) and isinstance(job, PackJob) and size > 1 and not again:
            say(f"Splitting {job}, to find the run at fault.")
            again = job.parts([1] * size)
        rest = None
        if isinstance(job, PackJob) and type(result) is list and (rest := job.continuation(result)):
            again = [rest]
        self._queues[job.cpus].extendleft(reversed(again))
        self._unfinished[job.data] += len(again) - 1
        if not self._unfinished[job.data]:
            del self._unfinished[job.data]
        return None if again and not rest else (job, result)

    def _release_data(self) -> None:
        """Let the cluster forget the data sets that no unfinished job uses."""
        for data in self._shared.keys() - self._unfinished.keys():
            del self._shared[data]
            for actor in self._pool.actors:
                if actor.data is data:
                    actor.data = None
                    actor.handle.release.remote()

    def _review(self) -> list[tuple[Job, Answer]]:
        """Follow the cluster, and end the jobs of workers that have stopped answering."""
        pool, overdue = self._pool, list[tuple[Job, Answer]]()
        self._reviewed = now = time.monotonic()
        pool.survey()
        for actor in list(pool.actors):
            if actor.job and now - actor.since > (limit := self._limit(actor.job)) + GRACE:
                overdue.append((actor.job, Fault(f"passed the time limit of {limit:g} s", True)))
                pool.stop_actor(actor)
        cpus = min((cpus for cpus, waiting in self._queues.items() if waiting), default=None)
        for actor in [actor for actor in pool.actors if not actor.job and not actor.unfit]:
            if cpus is not None and actor.cpus != cpus:  # it holds CPUs that the next jobs need
                pool.stop_actor(actor)
        self._resize(cpus or 1, now)
        return overdue

    def _resize(self, cpus: int, now: float) -> None:
        """Have as many actors of this size as the jobs could use, whether or not CPUs are up."""
        pool, waiting = self._pool, self._queues[cpus]
        roomy = {k: node for k, node in pool.nodes.items() if not waiting or fits(waiting[0], node)}
        pool.demand_node(need_of(waiting[0]) if waiting and not (roomy or self._is_local) else None)
        if waiting and not roomy:
            return self._tell(f"Waiting for CPUs: no node that is up can take {waiting[0]}.")
        # An idle actor on a node too small for the next job must not keep others from starting.
        useful = [a for a in pool.actors if a.job or a.node is None or a.node in roomy]
        sized = [actor for actor in useful if actor.cpus == cpus]
        places = sum(node.cpus // cpus for node in roomy.values())
        most = places if self._is_local else places + max(AHEAD // cpus, places, 1)
        jobs = [*(actor.job for actor in sized if actor.job), *itertools.islice(waiting, most)]
        # While jobs wait, an idle actor is one whose node has no memory to spare.
        lacking = len(spread(jobs, most)) - sum(not waiting or a not in pool.idle for a in sized)
        allowed = min(most - len(sized), (self._config.workers or math.inf) - len(useful))
        least = min(map(need_of, jobs), key=lambda need: need.memory, default=None)
        memory = 0
        if least and not self._is_local and pool.names_memory(least):
            memory = max(job.bytes for job in jobs)
        for _ in range(int(min(lacking, allowed))):
            pool.start_actor(cpus, memory, roomy)

        unstarted = sorted((a for a in sized if a.node is None), key=lambda a: -a.since)
        unplaced = unstarted[: max(0, len(sized) - places)]
        stale = [
            actor
            for actor in useful
            if not (waiting or actor.job or actor in unplaced) and now - actor.since > IDLE_LIMIT
        ]
        surplus = len(useful) - len(sized) - lacking if not waiting else -lacking
        for actor in unplaced:
            if actor.names_memory:
                pool.note_unmet(actor.requested)
        # A demand of the wrong kind is withdrawn, and made anew at the next review.
        outdated = [actor for actor in unplaced if actor.names_memory != bool(memory)]
        for actor in {*[*unplaced, *stale][: max(0, surplus)], *outdated}:
            pool.stop_actor(actor)

        late = sum(now - actor.since > PATIENCE for actor in unstarted[len(unplaced) :])
        if not late or not waiting:
            self._said = ""
        elif not self._is_local and ray.available_resources().get("CPU", 0) < cpus:
            count = len(sized) - len(unplaced)
            self._tell(f"Waiting for CPUs: {late} of {count} workers have yet to get theirs.")

    def _tell(self, text: str) -> None:
        if text != self._said:
            self._said = text
            say(text)


def _gist(error: BaseException) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    line = lines[0] if isinstance(error, OutOfMemoryError) else lines[-1]
    return line.partition(" Some common causes")[0].partition(" There are some potential")[0][:300]
