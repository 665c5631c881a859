"""Packing runs for a cluster."""

import itertools

import pytest

from tests.support.lab import plan_of, write_data
from vrdist.base.errors import ConfigError
from vrdist.planning.jobs import Node, OptimumJob, PackJob, make_jobs, spread
from vrdist.runtime import packing

ONE_CPU = [Node(1, 1e10)]


def jobs_of(plan, nodes, problems=(), **options):
    return make_jobs(plan.runs.values(), problems, plan.budget, nodes, **options)


def sizes(jobs):
    return [len(job.runs) for job in jobs]


@pytest.mark.parametrize("lanes", [None, 1, 3, 8, 100])
def test_every_run_is_in_one_pack_with_its_like(lab, lanes):
    plan = plan_of(
        *("datasets=data.svm", "methods=[svrg,mig]", "l2=[0,1]", "l1=[0,1]", "seeds=[0,1]"),
        *("grid.L={log:[1,9,21]}", "grid.m=[n,2n]"),
    )
    jobs = jobs_of(plan, ONE_CPU, lanes=lanes)
    assert sorted(run.id for job in jobs for run in job.runs) == sorted(plan.runs)
    assert min(lanes or 8, 32) <= max(sizes(jobs)) <= min(lanes or 32, 32)
    for job in jobs:
        points = [(run.seed, run.point) for run in job.runs]
        instance = job.data.instance
        keys = {
            (s, p.method, packing.pack_key(p.method, instance, p.parameters)) for s, p in points
        }
        assert len(keys) == 1


def test_data_sets_come_in_turn_with_optima_and_then_long_packs_first(lab):
    write_data(lab.folder / "big.svm", n=2000)
    plan = plan_of(
        "datasets=[data.svm,big.svm]", "methods=[svrg,katyusha]", "grid.L={log:[1,9,40]}"
    )
    jobs = jobs_of(plan, ONE_CPU, plan.problems.values())
    turns = [(name, list(own)) for name, own in itertools.groupby(jobs, lambda j: j.data.name)]
    assert [name for name, _ in turns] == ["big.svm", "data.svm"]
    for _, (optimum, first, *rest) in turns:
        assert isinstance(optimum, OptimumJob)
        assert all(isinstance(pack, PackJob) for pack in rest)
        assert first.runs[0].point.method.name == "katyusha"  # its steps are the dearer
        assert sizes([first, *rest]) == sorted(sizes([first, *rest]), reverse=True)


def test_the_longest_pack_goes_ahead_of_the_optima_only_to_end_sooner(lab):
    write_data(lab.folder / "data.svm", n=10000)
    grid = "datasets=data.svm", "l2=[0,1e-8,1e-4]", "grid.L={log:[1,9,6]}"
    for methods, leader in ("katyusha,svrg,mig,svr_ada", PackJob), ("svrg,mig", OptimumJob):
        plan = plan_of(*grid, f"methods=[{methods}]")
        assert type(jobs_of(plan, [Node(2, 1e10)], plan.problems.values())[0]) is leader


def test_packs_are_split_for_idle_workers_only_where_that_saves_time(lab):
    write_data(lab.folder / "data.svm", n=10000)
    grid = ["datasets=data.svm", "methods=svrg", "grid.L={log:[1,9,16]}"]
    long = plan_of(*grid, "passes=1e6")
    assert sizes(jobs_of(long, ONE_CPU, lanes=16)) == [16]
    assert sizes(jobs_of(long, [Node(2, 1e10)], lanes=16)) == [8, 8]
    assert sizes(jobs_of(long, [Node(2, 1e10)], lanes=16, workers=1)) == [16]
    assert sizes(jobs_of(plan_of(*grid), [Node(2, 1e10)], lanes=16)) == [16]


def test_packs_are_sized_to_memory_and_what_cannot_fit_is_refused(lab):
    plan = plan_of("datasets=data.svm", "methods=saga", "grid.step={log:[1,9,16]}")
    point, instance = next(iter(plan.runs.values())).point, plan.instances[0].instance
    one, four = (packing.pack_bytes(point.method, instance, point.parameters, k) for k in (1, 4))
    assert sizes(jobs_of(plan, [Node(2, instance.nbytes + 2 * four)])) == [4] * 4
    assert sizes(jobs_of(plan, [Node(2, instance.nbytes + one)])) == [1] * 16
    with pytest.raises(ConfigError, match=r"Cannot fit saga .* on data\.svm"):
        jobs_of(plan, [Node(2, instance.nbytes + one - 1)])
    with pytest.raises(ConfigError, match="Cannot fit the optimum"):
        jobs_of(plan, [Node(2, instance.nbytes)], plan.problems.values())


def test_threads_take_that_many_cpus_of_one_node(lab):
    plan = plan_of("datasets=data.svm", "methods=asaga", "l2=[1,2]", "grid.threads=[1,4]")
    jobs = jobs_of(plan, [Node(2, 1e10), Node(4, 1e10)])
    assert sorted((job.cpus, len(job.runs)) for job in jobs) == [(1, 2), (4, 1), (4, 1)]
    with pytest.raises(ConfigError, match="needs 4 CPUs on one node, and the largest node has 2"):
        jobs_of(plan, [Node(2, 1e10)] * 8)


def test_packs_are_as_wide_as_the_nodes_vectors_suit(lab):
    plan = plan_of("datasets=data.svm", "methods=svrg", "grid.L={log:[1,9,32]}")
    wide, narrow = Node(1, 1e10, vector=8), Node(1, 1e10, vector=2)
    assert sizes(jobs_of(plan, [wide])) == [32]
    assert sizes(jobs_of(plan, [wide, narrow], workers=1)) == [16, 16]


def test_only_long_packs_are_split_for_cpus_that_come_later(lab):
    grid = "datasets=data.svm", "methods=svrg", "grid.L={log:[1,9,16]}"
    short, long = (jobs_of(plan_of(*grid, f"passes={passes}"), ONE_CPU) for passes in (100, 1e10))
    assert sizes(spread(short, 4)) == [16]
    assert sizes(spread(long, 4)) == [4, 4, 4, 4]
    assert [run for job in spread(long, 4) for run in job.runs] == list(long[0].runs)
