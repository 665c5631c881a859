from vrdist.plugin import Method, Parameter


class Armijo(Method):
    """Gradient descent that doubles its last step, and halves it until the objective falls."""

    name = "armijo"
    smooth_only = True
    parameters = (Parameter("step", lambda p: 1 / p.L),)

    def start(self):
        self.x, self.t, self.f = self.x0, self.step, self.objective(self.x0)

    def epoch(self):
        g = self.gradient(self.x) + self.l2 * self.x
        self.t = 2 * self.t
        for _ in range(60):
            f = self.objective(self.x - self.t * g)
            if f <= self.f - self.t * (g @ g) / 2:
                break
            self.t = self.t / 2
        self.x, self.f = self.x - self.t * g, f
        return self.x
