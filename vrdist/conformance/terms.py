"""The checks of a user's loss or regulariser: those of every run, and then a trial with SVRG."""

import numpy as np

from vrdist.conformance.checklist import Checklist, Show
from vrdist.problems import checks, losses, terms
from vrdist.problems.instance import Instance
from vrdist.problems.losses import Loss, find_loss
from vrdist.problems.objective import objective
from vrdist.problems.regularizers import REGULARIZERS, Regularizer
from vrdist.runtime.packs import Budget, Pack
from vrdist.runtime.registry import find_method
from vrdist.runtime.runner import run_pack
from vrdist.runtime.settings import resolve
from vrdist.usercode.code import read_code
from vrdist.usercode.finder import defined_in

_ROWS, _COLUMNS = 300, 60


def _run_svrg(loss: Loss, regularizer: Regularizer | None) -> list[str]:
    """Check that a kernel and NumPy agree on the objective, and return any notes on speed."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(_ROWS, _COLUMNS)) / np.sqrt(_COLUMNS)
    y = A @ rng.normal(size=_COLUMNS) + rng.normal(size=_ROWS)
    instance = Instance(A, checks.as_labels(loss, y), loss, regularizer=regularizer)
    svrg = find_method("svrg")
    pack = Pack(svrg, 0, Budget(epochs=3), (resolve(svrg, instance, 0.0, 1e-2, {}),))
    (outcome,) = run_pack(instance, pack)
    if outcome.x is None or outcome.status == "diverged":
        raise ValueError(f"svrg is {outcome.status}: {outcome.reason}")
    compiled, plain = outcome.trace["objective"][-1], objective(instance, outcome.x, 0.0, 1e-2)
    if not abs(compiled - plain) <= 1e-10 * plain:
        raise ValueError(f"the objective is {compiled:.15g} in a kernel, and {plain:.15g} in NumPy")
    return list(outcome.notes)


def check_term(path: str, show: Show | None = None) -> tuple[bool, str] | None:
    """Return whether every check passed and a line for each, or None if the file has no term."""
    try:
        module = read_code(path, "checked").load()
    except (Exception, SystemExit):  # the check of a method explains it
        return None
    term: Loss | Regularizer
    if defined_in(module, Loss):
        term = loss = terms.find("loss", path, Loss, losses.BUILT_IN)
        regularizer, found = None, checks.of_loss(loss)
    elif defined_in(module, Regularizer):
        term = regularizer = terms.find("regularizer", path, Regularizer, REGULARIZERS)
        loss, found = find_loss("logistic"), checks.of_regularizer(regularizer, (_COLUMNS,))
    else:
        return None
    notes: list[str] = []
    found["a method runs on it"] = lambda: notes.extend(_run_svrg(loss, regularizer))
    checklist = Checklist(lambda error: checks.explain(term, error), show)
    with np.errstate(all="ignore"):
        for title, check in found.items():
            checklist.run(title, check)
            if not checklist.passed:  # Each check relies on those before it.
                break
    for note in notes:
        checklist.add("note", note)
    return checklist.conclude(term.name)
