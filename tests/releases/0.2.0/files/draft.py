"""A method on plain arrays."""

from vrdist.plugin import Parameter, PlainMethod


class Draft(PlainMethod):
    name = "draft"
    parameters = (Parameter("step", lambda p: 1 / (6 * p.L)),)

    def start(self):
        self.x = self.x0

    def epoch(self):
        anchor, full = self.x, self.gradient(self.x)
        for i in self.draw(self.rng.geometric(1 / self.n)):
            v = self.row_gradient(i, self.x) - self.row_gradient(i, anchor) + full
            self.x = self.prox(self.x - self.step * v, self.step)
        return self.x
