"""Building formulas by hand, so that the stages after tracing can be tested without it."""

import numpy as np

from vrdist.compiler.formula import NUMBER, Formula, Kind, Op, Shape
from vrdist.compiler.rewrite import optimised
from vrdist.compiler.symbols import Symbol, Tracer
from vrdist.compiler.tracing import TracedStep
from vrdist.simd.memory import aligned


class Builder(Tracer):
    def __init__(self, d):
        super().__init__(Symbol)
        self.lengths, self.inputs, self.in_place = [0, d], [], set()
        self.writes, self.options = {}, {}

    def vector(self, length, per_class=False):
        if length not in self.lengths[1:]:
            self.lengths.append(length)
        return Shape(Kind.VECTOR, self.lengths.index(length, 1), per_class)

    def input(self, value, in_place=False):
        """Enter lanes, or a column of them."""
        shape = NUMBER if value.ndim == 1 else self.vector(len(value), value.shape[1] > 1)
        self.in_place |= {len(self.inputs)} if in_place else set()
        self.inputs.append(value)
        return self.record(shape, Op.INPUT, value=len(self.inputs) - 1)

    def take(self, vector, index):
        shape = index.form._replace(per_class=vector.form.per_class)
        return self.record(shape, Op.TAKE, vector, index)

    def put(self, vector, index, value, mask=1):
        return self.record(vector.form, Op.PUT, vector, index, value, self.symbol(mask))

    def write(self, **results):
        """Each result is a pair of an input and its new value, or else a new vector."""
        for name, result in results.items():
            if isinstance(result, Symbol):
                result = self.input(np.zeros((self.lengths[result.form.axis], 1, 1))), result
            self.writes[name] = result[0].node, result[1].node

    def formula(self):
        cost, writes = self.constant(1).node, tuple(self.writes.values())
        graph = tuple(self.nodes), tuple(self.shapes)
        return optimised(Formula(*graph, writes, None, cost, None, **self.options))

    def traced(self, lanes=slice(None)):
        inputs = [aligned(x if x.shape[-1] == 1 else x[..., lanes]) for x in self.inputs]
        names, in_place = tuple(self.writes), frozenset(self.in_place)
        return TracedStep(self.formula(), inputs, self.lengths, names, True, in_place)
