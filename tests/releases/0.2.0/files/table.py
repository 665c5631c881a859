"""A method with a kernel of its own."""

from vrdist.plugin import Method, Parameter, add_row, dot, kernel, sampled, slope


@kernel
def saga_steps(rows, samples, x, g, table, step, l2):
    for t in range(len(samples)):
        i = sampled(rows, samples, t, table)
        change = slope(rows, i, dot(rows, i, x)) - table[i]
        add_row(rows, i, -step * change, x)
        for j in range(len(x)):
            x[j] = (x[j] - step * g[j]) / (1 + step * l2)
        add_row(rows, i, change / len(table), g)
        table[i] += change


class Table(Method):
    name = "table"
    smooth_only = True
    parameters = (Parameter("step", lambda p: 1 / (3 * p.L)),)

    def start(self):
        self.x, self.table = self.x0.copy(), self.zeros(self.n)
        self.g = self.gradient(self.x, self.table)

    def epoch(self):
        saga_steps(self.rows, self.draw(self.n), self.x, self.g, self.table, self.step, self.l2)
        return self.x
