"""A pool of actors that follows the cluster as nodes join and leave."""

import math
import queue
import time
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

import ray
from ray.actor import ActorHandle
from ray.util.placement_group import PlacementGroup
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from vrdist.base.console import say
from vrdist.base.errors import VrdistError
from vrdist.cluster.connection import Connection
from vrdist.cluster.shipping import launcher
from vrdist.cluster.worker import Fault, Greeting, JobResult, software
from vrdist.planning.instances import NamedInstance
from vrdist.planning.jobs import MEMORY_SHARE, Job, Node

# An autoscaler adds a node for a demand that names memory only if the node's type states its own,
# as those of Ray's defaults for GCP and Azure do not. Ray does not tell a driver what they state.
# So a demand names memory first, which picks a type that is large enough, and is made for CPUs
# alone once it has stood for this many seconds: three rounds of an autoscaler.
UNANSWERED = 15.0
_RENEWAL = 60.0  # seconds for which a demand for one more node stands before it is made again

Answer = JobResult | BaseException  # an exception comes from Ray, and means a lost actor


@dataclass(eq=False)
class Actor:
    """The driver's view of one worker. It is idle when no `call` is outstanding."""

    handle: ActorHandle
    cpus: int  # 0 for an actor that only reports on its node
    names_memory: bool = False  # whether it was asked for with memory
    node: str | None = None  # None until it has started
    unfit: str = ""  # why its node cannot be used
    data: NamedInstance | None = None  # the data that it holds
    job: Job | None = None
    call: ray.ObjectRef | None = None
    requested: float = field(default_factory=time.monotonic)
    since: float = field(default_factory=time.monotonic)  # when its last call began or ended


class _NodeDemand(NamedTuple):
    """A standing demand for a node that is larger than those that are up."""

    need: Node
    memory: int  # the bytes that the demand names, or 0
    group: PlacementGroup
    since: float


class Pool:
    """Actors are never restarted by Ray: a lost one is dropped, and another started if needed."""

    def __init__(self, connection: Connection, memory_gb: float | None) -> None:
        self.actors: set[Actor] = set()
        self.idle: dict[Actor, None] = {}
        self.nodes: dict[str, Node] = {}  # those that are alive, usable and have CPUs
        self.may_grow = False  # whether an autoscaler seems to have started some of them
        self._ships, self._memory_gb = not connection.is_lean, memory_gb
        self._answers = queue.SimpleQueue[tuple[Actor, Future[Answer | Greeting]]]()
        self._unfit: set[str] = set()
        self._greetings: dict[str, Greeting] = {}  # by node
        self._reservable: dict[str, float] = {}  # by node: Ray's `memory`, for each CPU
        self._demand: _NodeDemand | None = None
        self._is_memory_unanswered = False
        self._sizes: dict[str, Node] = {}  # every usable node, including those that have left
        self._false_starts, self._last_false_start = 0, 0.0
        self._launch = launcher(self._ships)
        connection.before_release(self.close)
        self.survey()
        self._first_nodes = set(self.nodes)

    def survey(self) -> None:
        """Bring `nodes` up to date."""
        self.nodes = {}
        for node in ray.nodes():
            key, has = node["NodeID"], node["Resources"]
            self.may_grow |= "ray.io/node-group" in node.get("Labels", {})
            if node["Alive"] and has.get("CPU", 0) >= 1 and key not in self._unfit:
                # KubeRay gives a pod's whole limit as `memory`, and the object store on top.
                known = self._greetings.get(key)
                limit, vector = (known.memory_limit, known.vector) if known else (math.inf, None)
                free = min(has.get("memory", 0) + has.get("object_store_memory", 0), limit)
                memory = self._memory_gb * 1e9 if self._memory_gb else MEMORY_SHARE * free
                self.nodes[key] = Node(int(has["CPU"]), min(memory, limit), vector)
                self._reservable[key] = has.get("memory", 0) / has["CPU"]
        self._sizes |= self.nodes

    def names_memory(self, need: Node) -> bool:
        """Say whether to name memory in a demand for this need.

        It is left out once it has gone unanswered, unless the cluster has been seen to add nodes
        that are too small: a demand for CPUs alone would then buy more of them.
        """
        added = (node for key, node in self._sizes.items() if key not in self._first_nodes)
        return not self._is_memory_unanswered or any(node.memory < need.memory for node in added)

    def note_unmet(self, since: float) -> None:
        """Take note of a demand that has named memory since this time, and still stands."""
        self._is_memory_unanswered |= time.monotonic() - since > UNANSWERED

    def scout(self) -> None:
        """Ask each node that is still unknown what Ray cannot tell. That takes none of its CPUs."""
        for node in self.nodes.keys() - self._greetings.keys():
            self._add(0, scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False))

    def start_actor(self, cpus: int, memory: float, nodes: Iterable[str]) -> None:
        """Start an actor. Until it has CPUs and `memory`, it is a demand on an autoscaler."""
        # The scheduler counts memory job by job, so a reservation must idle no CPU of `nodes`.
        most = cpus * min((self._reservable[node] for node in nodes), default=math.inf)
        reserved = int(0.99 * min(memory / MEMORY_SHARE, most))
        self._add(cpus, memory=reserved or None).names_memory = memory > 0

    def _add(self, cpus: int, **options: object) -> Actor:
        actor = Actor(self._launch(num_cpus=cpus, **options), cpus)
        self.actors.add(actor)
        self._greet(actor)
        return actor

    def demand_node(self, need: Node | None) -> None:
        """Ask an autoscaler for one node of at least this size, in place of any asked before."""
        if self._demand and self._demand.memory:
            self.note_unmet(self._demand.since)
        memory = 0
        if need and self.names_memory(need) and not self._memory_gb:
            memory = math.ceil(need.memory / MEMORY_SHARE)
        if self._demand and not memory and time.monotonic() - self._demand.since > _RENEWAL:
            need = None  # CPUs that have come free may have met it, so the next call counts anew
        if self._demand and (self._demand.need, self._demand.memory) != (need, memory):
            ray.util.remove_placement_group(self._demand.group)
            self._demand = None
        if need and not self._demand:
            bundles: list[dict[str, float]] = [{"CPU": need.cpus, "memory": memory}]
            if not memory:  # the nodes that are up would meet it, so ask for more than they have
                places = sum(node.cpus // need.cpus for node in self.nodes.values())
                free = int(ray.available_resources().get("CPU", 0) // need.cpus)
                bundles = [{"CPU": need.cpus}] * (min(places, free) + 1)
            group = ray.util.placement_group(bundles)
            self._demand = _NodeDemand(need, memory, group, time.monotonic())

    def stop_actor(self, actor: Actor) -> None:
        self.actors.discard(actor)
        self.idle.pop(actor, None)
        ray.kill(actor.handle)

    def close(self) -> None:
        """End every actor and withdraw every demand, since Ray may outlive the sweep."""
        self.demand_node(None)
        for actor in list(self.actors):
            self.stop_actor(actor)

    def ask(self, actor: Actor, call: ray.ObjectRef) -> None:
        """Await the result of a call to an actor. It will come out of `answers`."""
        self.idle.pop(actor, None)
        actor.call, actor.since = call, time.monotonic()
        call.future().add_done_callback(lambda future: self._answers.put((actor, future)))

    def answers(self, timeout: float) -> list[tuple[Job, Answer]]:
        """Return the jobs that have ended, each with its result or the error that Ray gave."""
        ended: list[tuple[Job, Answer]] = []
        try:
            arrived = [self._answers.get(timeout=timeout)]
        except queue.Empty:
            return []
        arrived += [self._answers.get() for _ in range(self._answers.qsize())]
        lost = False
        for actor, future in arrived:
            if actor not in self.actors:
                continue
            result = future.exception() or future.result()
            job, actor.job, actor.call, actor.since = actor.job, None, None, time.monotonic()
            if job is not None and not isinstance(result, Greeting):
                ended.append((job, result))
            if isinstance(result, BaseException):
                lost = True
                self._lose(actor, result)
            elif isinstance(result, Greeting):
                self._welcome(actor, result)
            elif isinstance(result, Fault) and result.hung:
                self.stop_actor(actor)
            else:
                self.idle[actor] = None
        if lost:  # a node may have gone: its idle actors must not be handed the same jobs in turn
            for actor in list(self.idle):
                self._greet(actor)
        return ended

    def _greet(self, actor: Actor) -> None:
        self.ask(actor, actor.handle.greet.remote(self._ships))

    def _welcome(self, actor: Actor, greeting: Greeting) -> None:
        actor.node, self._false_starts = (node := greeting.node), 0
        is_new, self._greetings[node] = node not in self._greetings, greeting
        if is_new:
            self.survey()
        actor.unfit = _difference(software(self._ships), greeting.software)
        if not actor.cpus:
            self.stop_actor(actor)
        elif not actor.unfit:  # an unfit one stays, so that its CPU is not offered again
            self.idle[actor] = None
        if actor.unfit and node in self.nodes:
            del self.nodes[node]
            self._unfit.add(node)
            message = (
                f"The node {greeting.host} ({node[:8]}) cannot be used: {actor.unfit}. Install "
                "the same versions of vrdist's dependencies on every node as for the driver."
            )
            if not self.nodes:
                raise VrdistError(message)
            say(message)

    def _lose(self, actor: Actor, error: BaseException) -> None:
        # Actors that were waiting together count once: a node that goes takes all of its own.
        if actor.node is None and actor.requested > self._last_false_start:
            self._false_starts, self._last_false_start = self._false_starts + 1, time.monotonic()
        self.stop_actor(actor)
        if self._false_starts > 3 * max(1, sum(node.cpus for node in self.nodes.values())):
            raise VrdistError(f"Workers keep failing to start. Ray says: {error}")


def _difference(ours: dict[str, str], theirs: dict[str, str] | Fault) -> str:
    if isinstance(theirs, Fault):
        return theirs.text
    return "; ".join(
        f"it has {name} {theirs.get(name)} and the driver has {version}"
        for name, version in ours.items()
        if theirs.get(name) != version
    )
