"""A plan as the table that the results folder stores."""

import pyarrow as pa

from vrdist.base.checks import is_number
from vrdist.base.errors import ConfigError
from vrdist.contract.parameters import Value
from vrdist.planning.plan import Contest, Plan
from vrdist.runtime import registry

_ARROW = {float: pa.float64(), int: pa.int64(), bool: pa.bool_(), str: pa.string()}


def plan_table(plan: Plan) -> pa.Table:
    """Return a row for each run of each contest, as the store takes it."""
    kinds: dict[str, type] = {}  # a parameter's column must suit every method that takes it
    for method in {contest.method for contest in plan.contests.values()}:
        for name, kind in registry.parameter_types(method).items():
            both = {kinds.get(name, kind), kind}
            kinds[name] = kind if len(both) == 1 else float if both == {int, float} else str
    kinds = dict(sorted(kinds.items()))
    return pa.concat_tables(_rows(plan, contest, kinds) for contest in plan.contests.values())


def _rows(plan: Plan, contest: Contest, kinds: dict[str, type]) -> pa.Table:
    problem, data = contest.problem, contest.problem.data
    runs = [run for point in contest.points.values() for run in plan.runs_of(point)]
    runs += contest.confirming.values()
    parameters = [run.point.parameters for run in runs]
    shared = {
        "problem_id": problem.id,
        "dataset": data.name,
        "data_hash": data.digest,
        "data_source": data.origin.encode(errors="replace").decode(),
        "loss": data.instance.loss.label,
        "l1": problem.l1,
        "l2": problem.l2,
        "method": contest.method.name,
        "label": contest.label,
        "method_version": contest.method.version,
        "budget": plan.budget.passes,
    }
    term, (l1, l2) = data.instance.regularizer, problem.written
    written = {"l1_formula": l1, "l2_formula": l2, "penalty_term": term and term.label}
    columns = {
        "run_id": pa.array([run.id for run in runs]),
        "point_id": pa.array([run.point.id for run in runs]),
        "seed": pa.array([run.seed for run in runs], pa.int64()),
        "tuned": pa.array([",".join(sorted(each.given)) for each in parameters]),
        **{name: pa.repeat(value, len(runs)) for name, value in shared.items()},
        **{name: pa.repeat(_text(value), len(runs)) for name, value in written.items()},
    }
    takes = registry.parameter_types(contest.method)
    for name, kind in kinds.items():
        if name in columns:
            raise ConfigError(f"A parameter cannot be called '{name}': a result column is.")
        if name in takes:
            values = [_cell(each.params.get(name), kind) for each in parameters]
            columns[name] = pa.array(values, _ARROW[kind])
        else:
            columns[name] = pa.nulls(len(runs), _ARROW[kind])
    return pa.table(columns)


def _text(value: object) -> pa.Scalar:
    return pa.scalar(value if isinstance(value, str) else None, pa.string())


def _cell(value: Value | None, kind: type) -> Value | None:
    """Fit a value to its column. A skipped point keeps its expressions, which show as null."""
    if value is None or type(value) is kind:
        return value
    if kind is str:
        return f"{value:.15g}" if is_number(value) else str(value)
    return None if isinstance(value, str) else kind(value)
