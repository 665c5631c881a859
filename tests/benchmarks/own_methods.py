"""Published methods as a user would write them, each timed against a step of svrg on w8a."""

import time

import numpy as np

from tests.benchmarks.common import instance_of, row, table
from tests.support.solving import make_pack
from vrdist.engines.stepping import Stepper
from vrdist.plugin import Algorithm, Parameter
from vrdist.runtime.runner import run_pack
from vrdist.usercode.class_file import class_file


class OnePass(Algorithm):
    parameters = (Parameter("step", 0.5),)

    def epoch(self):
        self.steps(self.inner, self.n)
        return self.x

    def regularised(self, v, x):
        return v.gradient(x) + self.l2 * x


class DistanceOverGradients(OnePass):
    name = "dog"

    def start(self):
        self.x, self.reach, self.squares = self.x0, 1e-4, 1e-8

    def inner(self, v):
        g = self.regularised(v, self.x)
        self.reach = max(self.reach, np.linalg.norm(self.x - self.x0))
        self.squares += g @ g
        self.x -= self.reach / np.sqrt(self.squares) * g


class SvrgWithACoin(OnePass):
    name = "svrg_with_a_coin"

    def start(self):
        self.x = self.x0
        self.take_snapshot(self.x)

    def inner(self, v):
        old, self.x = self.x, self.x - self.step * (v(self.x) + self.l2 * self.x)
        if self.rng.random() < 1 / self.n:
            self.take_snapshot(old)


class SagaWithSlopes(OnePass):
    name = "saga_with_slopes"

    def start(self):
        self.x, self.mean, self.slopes = self.x0, self.zeros(), np.zeros(self.n)

    def inner(self, v):
        slopes = v.slopes(self.x)
        change = v.combine(slopes - self.slopes[v.rows])
        self.slopes[v.rows] = slopes
        self.x = self.prox(self.x - self.step * (change + self.mean), self.step)
        self.mean += change / self.n


class SagaWithGradients(OnePass):
    name = "saga_with_gradients"

    def start(self):
        self.x, self.mean, self.gradients = self.x0, self.zeros(), np.zeros((self.n, self.d))

    def inner(self, v):
        i, g = v.rows[0], v.gradient(self.x)
        change = g - self.gradients[i]
        self.gradients[i] = g
        self.x = self.prox(self.x - self.step * (change + self.mean), self.step)
        self.mean += change / self.n


class ScheduleFree(OnePass):
    name = "schedule_free"

    def start(self):
        self.x, self.z, self.t, self.weights = self.x0, self.x0, 0, 0.0

    def inner(self, v):
        self.t += 1
        rate = self.step * min(self.t / 100, 1)
        self.z -= rate * self.regularised(v, 0.1 * self.z + 0.9 * self.x)
        self.weights += rate**2
        self.x += rate**2 / self.weights * (self.z - self.x)


class FrankWolfe(OnePass):
    name = "frank_wolfe"

    def start(self):
        self.x, self.direction, self.t = self.x0, self.zeros(), 8

    def inner(self, v):
        self.t += 1
        self.direction += 4 * self.t ** (-2 / 3) * (self.regularised(v, self.x) - self.direction)
        corner, j = self.zeros(), np.argmax(abs(self.direction))
        corner[j] = -10 * np.sign(self.direction[j])
        self.x += 2 / self.t * (corner - self.x)


class ProximalPoint(OnePass):
    name = "proximal_point"

    def start(self):
        self.x, self.t = self.x0, 0

    def inner(self, v):
        self.t += 1
        rate = self.step / np.sqrt(self.t)
        self.x = v.prox(self.x / (1 + rate * self.l2), rate / (1 + rate * self.l2))


class Storm(OnePass):
    name = "storm"

    def start(self):
        self.x, self.direction, self.squares = self.x0, self.zeros(), 0.1

    def inner(self, v):
        rate = self.step / self.squares ** (1 / 3)
        old, self.x = self.x, self.x - rate * self.direction
        g = self.regularised(v, self.x)
        self.squares += g @ g
        memory = 1 - min(10 * rate**2, 1.0)
        self.direction = g + memory * (self.direction - self.regularised(v, old))


class TopThree(OnePass):
    name = "top_three"

    def start(self):
        self.x, self.error = self.x0, self.zeros()

    def inner(self, v):
        wanted = self.error + self.step * self.regularised(v, self.x)
        sent, top = self.zeros(), np.argsort(abs(wanted))[-3:]
        sent[top] = wanted[top]
        self.x, self.error = self.x - sent, wanted - sent


def step_time(instance, method, lanes, point=None, epochs=6):
    """Return the nanoseconds that `steps` takes for a step of one run, and the lanes that ran."""
    take, calls = Stepper.take, []

    def timed(stepper, owner, step, count, *rest, **options):
        start = time.perf_counter()
        result = take(stepper, owner, step, count, *rest, **options)
        calls.append(1e9 * (time.perf_counter() - start) / count / stepper.layout.width)
        return result

    points = [{"l2": 1e-6 * (1 + k)} | (point or {}) for k in range(lanes)]
    Stepper.take = timed
    try:
        outcome = run_pack(instance, make_pack(method, instance, points, epochs=epochs))[0]
    finally:
        Stepper.take = take
    assert not any("in Python" in note for note in outcome.notes), outcome.notes
    return float(np.median(calls[-5:])), outcome.lanes


def against_svrg(methods=None, rounds=3):
    """Each method and svrg take turns, and the best round of each counts."""
    instance = instance_of("w8a")
    methods = methods or {each.name: class_file(each) for each in OnePass.__subclasses__()}
    table("Method", "Alone, ns", "Over svrg", "In a pack of 16, ns", "Over svrg")
    for name, method in methods.items():
        cells = []
        for lanes in 1, 16:
            turns = [
                [step_time(instance, m, lanes) for m in (method, "svrg")] for _ in range(rounds)
            ]
            (own, packed), (svrg, _) = (min(each) for each in zip(*turns, strict=True))
            cells += [f"{own:.0f}" + " (unpacked)" * (packed < lanes), f"{own / svrg:.1f}x"]
        row(name, *cells)
