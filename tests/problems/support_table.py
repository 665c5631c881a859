"""Which losses and penalties each method takes. Run it on docs/problems.md to renew the table."""

import re
import sys
from pathlib import Path

import numpy as np

from vrdist.base.choices import LOSSES
from vrdist.problems.instance import Instance
from vrdist.problems.losses import find_loss
from vrdist.problems.regularizers import Regularizer, find_regularizer
from vrdist.runtime.registry import BUILT_IN, find_method
from vrdist.runtime.settings import NotApplicable, resolve

_TABLE = re.compile(r"(?m)^\| Methods \| logistic .*\n(?:\|.*\n)+")
_TERMS = {
    "ball": ({"ball": 1}, None),
    "box": ({"box": [0, 1]}, None),
    "simplex": ({"simplex": 1}, None),
    "group_l1": (None, {"name": "group_l1", "size": 2, "weight": 0.1}),
}


def _takes(method: str, name: str, l1: float = 0.0, term: Regularizer | None = None) -> bool:
    """Ask what a sweep asks, on a small problem with l2 > 0."""
    loss, X = find_loss(name), np.random.default_rng(0).normal(size=(60, 4))
    y = np.arange(60.0) % 3 if loss.labels == "classes" else np.sign(X[:, 0])
    try:
        resolve(find_method(method), Instance(X, y, loss, regularizer=term), l1, 0.01, {})
    except NotApplicable:
        return False
    return True


def table() -> str:
    groups: dict[tuple[bool, ...], list[str]] = {}
    for method in BUILT_IN:
        losses = {loss: _takes(method, loss) for loss in LOSSES}
        loss = max(losses, key=losses.__getitem__)
        terms = [_takes(method, loss, term=find_regularizer(*keys)) for keys in _TERMS.values()]
        groups.setdefault((*losses.values(), _takes(method, loss, 0.01), *terms), []).append(method)
    heads = ["Methods", *LOSSES, "l1", *_TERMS]
    rows = [heads, ["---"] * len(heads)]
    for marks, names in sorted(groups.items(), reverse=True):
        rows.append(
            [", ".join(f"`{name}`" for name in names), *("yes" if m else "-" for m in marks)]
        )
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def renewed(page: str) -> str:
    return _TABLE.sub(table(), page)


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(renewed(path.read_text("utf-8")), "utf-8")
