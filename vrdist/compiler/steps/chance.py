"""Coins and noise in a traced step.

The tracer notes each call of a generator. Before a stretch runs, those calls are made for all of
its steps, in the order in which Python would make them, and the results become inputs.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from vrdist.compiler.formula import NUMBER, Op, Untraceable
from vrdist.compiler.steps.kinds import PYTHON_TYPES, kind_of
from vrdist.compiler.steps.tracer import DRAW, StepTracer, running_line
from vrdist.compiler.steps.values import Value, enter, is_vector_shape

_ADVICE = "draw from `random` or `standard_normal`, and compute with the result"
_SPARE = np.random.default_rng(0)  # shows the shape of a result, and leaves the real one alone
# Many calls of one of these give the same numbers as one call for a larger array.
_IN_BULK = "random", "standard_normal", "standard_exponential"


class Draw(NamedTuple):
    """A call that each step makes."""

    generator: np.random.Generator
    name: str
    args: tuple[object, ...]
    options: dict[str, object]
    shape: tuple[int, ...]


def draw_ahead(draws: Sequence[Draw], steps: int) -> list[np.ndarray]:
    """Make the calls of so many steps, and return a column of each one's results."""
    sizes = [math.prod(draw.shape) for draw in draws]
    kinds = {(id(draw.generator), draw.name) for draw in draws}
    if len(kinds) == 1 and draws[0].name in _IN_BULK:
        numbers = getattr(draws[0].generator, draws[0].name)((steps, sum(sizes)))
        results = np.split(numbers, np.cumsum(sizes)[:-1], axis=1)
    else:
        results = [np.empty((steps, *draw.shape)) for draw in draws]
        calls = [(getattr(draw.generator, draw.name), draw) for draw in draws]
        for step in range(steps):
            for result, (call, draw) in zip(results, calls, strict=True):
                result[step] = call(*draw.args, **draw.options)
    return [
        np.ascontiguousarray(result).reshape(-1, math.prod(draw.shape[1:]), 1)
        for result, draw in zip(results, draws, strict=True)
    ]


class TracedGenerator:
    """Stands for a NumPy generator that the method holds, such as `self.rng`."""

    def __init__(self, tracer: StepTracer, generator: np.random.Generator) -> None:
        self._tracer, self._generator = tracer, generator

    def __getattr__(self, name: str) -> Callable[..., Value]:
        if name in ("shuffle", "spawn", "bit_generator") or not hasattr(_SPARE, name):
            raise Untraceable(f"a compiled step cannot use a generator's `{name}`")
        return lambda *args, **options: self._draw(name, args, options)

    # NumPy scales standard draws in just these ways, so their parameters may differ between runs.

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: object = None) -> Value:
        return loc + scale * self._standard("standard_normal", size, loc, scale)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: object = None) -> Value:
        return low + (high - low) * self._standard("random", size, low, high)

    def exponential(self, scale: Any = 1.0, size: object = None) -> Value:
        return scale * self._standard("standard_exponential", size, scale)

    def _standard(self, name: str, size: object, *parameters: object) -> Value:
        if size is None:
            size = np.broadcast_shapes(*(enter(self._tracer, x).shape for x in parameters)) or None
        return self._draw(name, (size,), {})

    def _plain(self, argument: object) -> object:
        if isinstance(argument, tuple | list):
            return tuple(map(self._plain, argument))
        if isinstance(argument, Value) and argument.form.is_number:
            number = self._tracer.peek(argument.alone(), _ADVICE)
            return PYTHON_TYPES[argument.rank](number)
        if argument is not None and not isinstance(argument, int | float | np.number):
            raise Untraceable(f"a compiled step draws with fixed numbers as arguments; {_ADVICE}")
        return argument

    def _draw(self, name: str, args: tuple[object, ...], options: dict[str, object]) -> Value:
        tracer = self._tracer
        tracer.outside_loops("draw at random")
        args = tuple(map(self._plain, args))
        options = {key: self._plain(value) for key, value in options.items()}
        example = getattr(_SPARE, name)(*args, **options)
        shape, kind = np.shape(example), kind_of(example)
        if shape and not (math.prod(shape) and is_vector_shape(tracer, shape)):
            raise Untraceable(f"a compiled step takes no array of shape {shape}")
        number, tracer.lines[DRAW] = len(tracer.draws), running_line()
        tracer.draws.append(Draw(self._generator, name, args, options, shape))
        # The column's length is that of the stretch, so it gets an axis that no vector has.
        form = tracer.vector_shape(-1 - number, math.prod(shape[1:]) > 1)
        column = tracer.input(("draw", number), form, np.zeros((1, 1, 1)))
        index = tracer.record(NUMBER, Op.TURN)
        if shape:
            first = tracer.apply(Op.MULTIPLY, index, shape[0])
            index = tracer.apply(Op.ADD, first, tracer.positions(shape[0]))
        return Value(tracer.take(column, index), shape, kind)
