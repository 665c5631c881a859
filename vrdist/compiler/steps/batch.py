"""What a traced step may ask about the data: its mini-batch `v`, and passes over all the rows."""

import numpy as np

from vrdist.compiler.formula import NUMBER, WEIGHTS_AXIS, Op, Shape, Untraceable
from vrdist.compiler.steps.numpy_functions import full
from vrdist.compiler.steps.tracer import StepTracer
from vrdist.compiler.steps.values import Value, enter
from vrdist.compiler.symbols import Symbol


def _point(tracer: StepTracer, point: object) -> Symbol:
    value = enter(tracer, point)
    shapes = tracer.layout.shape_of(tracer.lengths[WEIGHTS_AXIS]), tracer.layout.weight_shape
    if value.shape not in shapes:
        raise Untraceable("a point must have the shape of x0")
    return tracer.number(value)


def _vector(tracer: StepTracer, length: int, op: Op, *operands: Symbol) -> Value:
    entries = tracer.record(tracer.vector_shape(length, tracer.outputs > 1), op, *operands)
    return Value(entries, tracer.layout.shape_of(length))


class TracedBatch:
    """The `v` of a step. Whatever is asked at one point shares that point's evaluations."""

    def __init__(self, tracer: StepTracer) -> None:
        self._tracer, self._d = tracer, tracer.lengths[WEIGHTS_AXIS]

    def _margins(self, point: object, is_paid: bool = True) -> Symbol:
        tracer = self._tracer
        margins = tracer.record(
            Shape(per_class=tracer.outputs > 1), Op.MARGINS, _point(tracer, point)
        )
        if is_paid:
            tracer.paid.add(margins.node)
        return margins

    def __call__(self, point: object) -> Value:
        tracer = self._tracer
        tracer.has_estimate = True
        if tracer.has_snapshot:
            tracer.snapshot_orders.add(True)
        return _vector(tracer, self._d, Op.ESTIMATE, self._margins(point))

    def _refreshing_(self, point: object) -> Value:
        """Return SAGA's estimate. After the step, the batch's slopes replace the table's."""
        self._tracer.record(NUMBER, Op.REFRESH, self._margins(point))
        return self(point)

    def gradient(self, point: object) -> Value:
        return _vector(self._tracer, self._d, Op.GRADIENT, self._margins(point))

    def loss(self, point: object) -> Value:
        return Value(self._tracer.record(NUMBER, Op.LOSS, self._margins(point)), ())

    def hessian(self, point: object, direction: object) -> Value:
        margins = (self._margins(x, is_paid=False) for x in (point, direction))
        product = _vector(self._tracer, self._d, Op.HESSIAN, *margins)
        self._tracer.paid.add(product.node)
        return product

    @property
    def rows(self) -> Value:
        tracer = self._tracer
        rows = Value(
            tracer.record(tracer.vector_shape(tracer.batch), Op.ROWS), (tracer.batch,), np.int64
        )
        rows.below, rows.refusal = tracer.rows, "the batch's rows cannot be changed"
        return rows

    def slopes(self, point: object) -> Value:
        return _vector(self._tracer, self._tracer.batch, Op.SLOPES, self._margins(point))

    def combine(self, coefficients: object) -> Value:
        tracer, value = self._tracer, enter(self._tracer, coefficients)
        if value.form[:3] != tracer.vector_shape(tracer.batch, tracer.outputs > 1)[:3]:
            raise Untraceable("v.combine takes an array with the shape of v.slopes(x)")
        return _vector(tracer, self._d, Op.COMBINE, tracer.number(value))

    def prox(self, point: object, t: object) -> Value:
        tracer, step = self._tracer, enter(self._tracer, t).alone()
        if tracer.batch > 1 or not tracer.has_row_prox:
            raise Untraceable(
                "v.prox is compiled for a batch of one row, and a loss with an `implicit_slope`"
            )
        margins = self._margins(point, is_paid=False)
        slopes = _vector(tracer, 1, Op.IMPLICIT_SLOPES, margins, tracer.number(step))
        tracer.paid.add(slopes.node)
        return enter(tracer, point) - step * self.combine(slopes)


def _gradient(tracer: StepTracer, x: object) -> Value:
    tracer.outside_loops("take a full gradient")
    tracer.passes += 1
    d, operands = tracer.lengths[WEIGHTS_AXIS], (_point(tracer, x), tracer.guard())
    # Its number keeps each pass of a path apart, so that snapshots are taken in their order.
    form = tracer.vector_shape(d, tracer.outputs > 1)
    gradient = tracer.record(form, Op.FULL_GRADIENT, *operands, value=tracer.passes)
    return Value(gradient, tracer.layout.shape_of(d))


def _take_snapshot(tracer: StepTracer, x: object) -> Value:
    if tracer.has_estimate:
        tracer.snapshot_orders.add(False)
    gradient, tracer.has_snapshot = _gradient(tracer, x), True
    tracer.snapshots[gradient.node] = None
    return gradient


def _zeros(tracer: StepTracer, length: int | None = None) -> object:
    size = tracer.lengths[WEIGHTS_AXIS] if length is None else length
    return full(tracer, tracer.layout.shape_of(size), 0.0)


# A step gets these in place of the base classes' methods of the same names.
OWN_METHODS = {"gradient": _gradient, "take_snapshot": _take_snapshot, "zeros": _zeros}
