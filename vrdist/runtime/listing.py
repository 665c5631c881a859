"""The text of `vrdist methods`."""

import inspect

from vrdist.base.choices import LOSSES
from vrdist.contract.method import BaseMethod
from vrdist.contract.parameters import DUMMY_L2
from vrdist.contract.regularizer import only_calls_prox


def _needs(method: type[BaseMethod]) -> str:
    needs = []
    if set(method.losses) != set(LOSSES):
        needs.append(f"the {' or '.join(method.losses)} loss")
    if method.smooth_only:
        needs.append("l1 = 0")
    elif not only_calls_prox(method):
        needs.append("no constraint or regulariser")
    if method.needs_l2:
        needs.append("l2 > 0")
    if hasattr(method, "also_needs"):
        needs.append(method.also_needs)
    return "; ".join(needs) or "nothing: any loss and penalty"


def describe(methods: list[type[BaseMethod]]) -> str:
    lines = []
    for method in methods:
        summary = (inspect.getdoc(method) or "").partition("\n")[0]
        lines += [f"{method.name}: {summary}", f"  {'source':<12}{method.source}"]
        lines += [f"  {'needs':<12}{_needs(method)}"]
        lines += [f"    {each.name:<12}{each.doc}" for each in method.parameters]
        lines.append("")
    return "\n".join([*lines, f"Every method also takes {DUMMY_L2.name}: {DUMMY_L2.doc}."])
