"""Running inner steps in plain Python, for one run. This defines what a compiled step must do.

It shares no code with the tracer, so that either can be checked against the other.
"""

import math
from typing import TYPE_CHECKING

from vrdist.arrays.vector import IN_STEP
from vrdist.engines.reference_batch import batch_for

if TYPE_CHECKING:
    from vrdist.contract.method import BaseMethod, Number, Step
    from vrdist.engines.stepping import Stepper


def take_steps(
    stepper: "Stepper",
    method: "BaseMethod",
    step: "Step",
    count: int,
    omega: "Number",
    last: "Number | None",
) -> "Number | None":
    """Do what `Algorithm.steps` says."""
    if count == 0:
        return None
    oracle, ledger = stepper.oracle, stepper.oracle.ledger
    v = batch_for(stepper, method, step, count)
    growth, final = (float(oracle.lanes(x)[0]) for x in (omega, 1.0 if last is None else last))
    total: Number = 0.0
    weight, x, bill = 0.0, None, v._bill
    affordable, due = ledger.limit - ledger.least_spent, _next_record(stepper)
    outer, token = stepper.step_number, IN_STEP.set(stepper.layout.is_released)
    try:
        for k in range(1, count + 1):
            stepper.step_number = k
            v._move_to(k - 1)
            x = step(v)
            if x is not None:
                if growth != 1:
                    total, weight = total / growth, weight / growth
                share = final if k == count else 1.0
                total, weight = total + (x if share == 1 else share * x), weight + share
            if bill.evaluations > affordable or stepper.interval:
                bill.settle(ledger)
                ledger.require(0)
                is_due = ledger.spent >= due
                if stepper.interval and stepper.record and (is_due or k == count):
                    iterate = method._iterate_(stepper.iterate_name(method, x))
                    stepper.record(oracle.column(iterate), is_due)
                    due = _next_record(stepper)
    finally:
        bill.settle(ledger)
        stepper.step_number = outer
        IN_STEP.reset(token)
    return None if x is None else total / weight


def _next_record(stepper: "Stepper") -> float:
    """Return the count of evaluations from which the iterate is next due to be recorded."""
    if not stepper.interval:
        return math.inf
    intervals = math.floor(stepper.oracle.ledger.spent / stepper.interval + 1e-9) + 1
    return intervals * stepper.interval - 1e-9
