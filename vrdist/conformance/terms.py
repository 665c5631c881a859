"""`vrdist check FILE` for a loss or a regulariser."""

import numpy as np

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

_ROWS, _COLUMNS = 300, 60


def _runs(loss: Loss, term: Regularizer | None) -> list[str]:
    """Run SVRG on it, and return the notes on its speed."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(_ROWS, _COLUMNS)) / np.sqrt(_COLUMNS)
    y = A @ rng.normal(size=_COLUMNS) + rng.normal(size=_ROWS)
    y = np.sign(y) if loss.labels == "binary" else np.clip(y, *loss.label_range)
    instance = Instance(A, y, loss, regularizer=term)
    svrg = find_method("svrg")
    pack = Pack(svrg, 0, Budget(epochs=3), (resolve(svrg, instance, 0.0, 1e-2, {}),))
    (outcome,) = run_pack(instance, pack)
    if outcome.x is None or outcome.status == "diverged":
        raise ValueError(f"svrg is {outcome.status}: {outcome.reason}")
    compiled, plain = outcome.trace["objective"][-1], objective(instance, outcome.x, 0.0, 1e-2)
    if not abs(compiled - plain) <= 1e-10 * plain:
        raise ValueError(f"the objective is {compiled:.15g} in a kernel, and {plain:.15g} in NumPy")
    return list(outcome.notes)


def check_piece(path: str) -> tuple[bool, str] | None:
    """Return whether every check passed, and a line for each; None if the file has neither."""
    try:
        module = read_code(path, "checked").load()
    except (Exception, SystemExit):  # the check of a method explains it
        return None
    piece: Loss | Regularizer
    if terms.defined_in(module, Loss):
        piece = loss = terms.find("loss", path, Loss, losses.BUILT_IN)
        term, found = None, checks.of_loss(loss)
    elif terms.defined_in(module, Regularizer):
        piece = term = terms.find("regularizer", path, Regularizer, REGULARIZERS)
        loss, found = find_loss("logistic"), checks.of_regularizer(term, (_COLUMNS,))
    else:
        return None
    notes: list[str] = []
    found["a method runs on it"] = lambda: notes.extend(_runs(loss, term))
    lines: list[str] = []
    for title, check in found.items():
        if fault := checks.failure(piece, check):
            return False, "\n".join(
                [*lines, f"FAIL  {title}: {fault}", f"{piece.name} does not pass."]
            )
        lines.append(f"ok    {title}")
    return True, "\n".join([*lines, *(f"note  {note}" for note in notes), f"{piece.name} passes."])
