"""The tutorial's loopless SVRG, written row by row without `steps`."""

from vrdist.plugin import Parameter, PlainMethod


class Draft(PlainMethod):
    name = "draft"
    parameters = (
        Parameter("step", lambda p: 1 / (6 * p.L)),
        Parameter("chance", lambda p: 1 / p.n, at_most=1),
    )

    def start(self):
        self.x = self.anchor = self.x0

    def epoch(self):
        w, full = self.anchor, self.gradient(self.anchor)
        # SVRG stores the snapshot's slopes, where this recomputes them and is charged for it.
        for i in self.draw(self.rng.geometric(self.chance)):
            v = self.row_gradient(i, self.x) - self.row_gradient(i, w) + full
            self.anchor, self.x = self.x, self.prox(self.x - self.step * v, self.step)
        return self.x
