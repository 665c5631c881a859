"""A trace serves again only while a new one would be the same.

Each program changes one thing between its epochs. Its kernels run as Python, which is quick.
"""

import dataclasses
import gc
import textwrap
import weakref

import numpy as np
import pytest

from tests.fuzz.stand_ins import kernels_as_python
from tests.support.retracing import checking_reuse
from tests.support.solving import make_pack, problem
from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import Packed
from vrdist.compiler.recent_traces import RecentTraces
from vrdist.compiler.steps.tracer import StepContext
from vrdist.runtime.epochs import EpochLoop

TEMPLATE = """\
import collections, enum, functools, math, types, typing
import numpy as np
from vrdist.plugin import SAMPLED, Algorithm, Parameter

RATE, WEIGHTS, BOX = 0.5, np.ones(9), types.SimpleNamespace(rate=0.5)
{top}

class Base(Algorithm):
    def rate(self, by=0.5, *, times=1.0):
        return by * times

class Own(Base):
    name = "own"
    parameters = (*SAMPLED, Parameter("step", 0.3))

    def start(self):
        self.x, self.z = self.x0, self.x0
{start}

    def epoch(self):
        global RATE, abs, action
        t = self.s // 3
        if self.s % 3 == 0:
{change}
        self.steps(self.inner, 3)
        return self.x

    def inner(self, v):
        g = self.step * v.gradient(self.x)
{inner}
"""
CLOSURE = """
def make():
    rate = 0.5
    def change(new):
        nonlocal rate
        rate = new
    return (lambda: rate), change
rate, change = make()
"""
CACHED = """
class Scale:
    total = 1.0
    @functools.cached_property
    def frozen(self):
        return 1 / self.total

class Lazy:
    total = 1.0
    def __getattr__(self, name):
        if name != "frozen":
            raise AttributeError(name)
        self.frozen = 1 / self.total
        return self.frozen
"""


def case(change, inner, start="pass", top="", is_reused=True):
    """`inner` may be just a factor of the step. `change` is made in every third epoch."""
    inner = inner if "self.x" in inner else f"self.x = self.x - ({inner}) * g"
    texts = {"start": (start, 8), "change": (change, 12), "inner": (inner, 8), "top": (top, 0)}
    parts = {key: textwrap.indent(text, depth * " ") for key, (text, depth) in texts.items()}
    return TEMPLATE.format(**parts), is_reused


CASES = {
    "number": case("self.a = 1 / (1 + t)", "self.a", "self.a = 1.0"),
    "type": case(
        "self.a = [0, 2, 2.5][t]",
        "self.z = self.z + (self.a * 3) // 2; self.x = g",
        "self.a = True",
    ),
    "shape": case("self.a = np.arange(9.0 if t == 1 else 1.0) + 1", "self.a", "self.a = 0.5"),
    "length": case("self.a = np.ones(t + 2)", "self.a.mean() / len(self.a)", "self.a = np.ones(2)"),
    "flag": case("self.a = not self.a", "1 if self.a else 0.5", "self.a = True"),
    "text": case("self.a = 'ab'[t % 2]", "1 if self.a == 'a' else 0.5", "self.a = 'a'"),
    "none": case("self.a = [0, 0.5, None][t]", "1 if self.a is None else self.a", "self.a = None"),
    "absent": case("self.a = 0.1 * t", "getattr(self, 'a', 1.0)"),
    "deleted": case("vars(self).pop('a', 0)", "0.5 if hasattr(self, 'a') else 1", "self.a = 1"),
    "epoch": case("pass", "1 / self.s if self.s > 4 else 1"),
    "own k": case("self.k = 5", "1 / self.k"),
    "own x0": case("self.x0 = self.x + t", "self.x = (self.x + self.x0) / 2 - g"),
    "loop": case("self.a += 1", "sum(0.1 for _ in range(self.a))", "self.a = 2"),
    "counter": case(
        "pass", "if self.a < 10:\n    self.a += 1\nself.x = self.x - g / self.a", "self.a = 1"
    ),
    "flag that the step sets": case(
        "self.a = True", "if self.a:\n    self.x = self.x - g\nself.a = False", "self.a = True"
    ),
    "class attribute": case("Base.a = 0.1 * t", "self.a", "Base.a = 1.0"),
    "property": case("Own.a = property(lambda self: self.x * t)", "self.a", "self.a = 1.0"),
    "method": case("Own.rate = lambda self: 0.1 * t", "self.rate()"),
    "method of the object": case("self.rate = lambda: 0.1 * t", "self.rate()"),
    "super": case("Base.rate = lambda self: 0.1 * t", "super().rate()"),
    "own class": case("Own.a = 0.1 * t", "__class__.a", "Own.a = 1.0"),
    "code": case("Base.rate.__code__ = (lambda s, by, *, times: 0.1).__code__", "self.rate()"),
    "default": case("Base.rate.__defaults__ = (0.1 * t,)", "self.rate()"),
    "keyword default": case("Base.rate.__kwdefaults__['times'] = 0.1 * t", "self.rate()"),
    "global": case("RATE /= 2", "RATE"),
    "sign of zero": case("RATE = -RATE", "1 + math.copysign(0.5, RATE)", top="RATE = 0.0"),
    "global array": case("WEIGHTS[t] = 0", "WEIGHTS"),
    "global function": case("action = np.cos", "action(g)", top="action = np.sin"),
    "hidden built-in": case("abs = np.cos", "abs(g)"),
    "module": case("M.rate /= 2", "M.rate", top="M = types.ModuleType('m'); M.rate = 1.0"),
    "closure": case("change(0.1 * t)", "rate()", top=CLOSURE),
    "object": case("BOX.rate /= 2", "BOX.rate"),
    "other object": case(
        "self.a = types.SimpleNamespace(b=t)", "self.a.b", "self.a = BOX; BOX.b = 3"
    ),
    "truth of an object": case(
        "BOX.rate = 0",
        "1 if A else 0.5",
        top="class B:\n    def __bool__(self): return BOX.rate > 0\nA = B()",
    ),
    "item": case("self.a[0] /= 2", "self.a[0]", "self.a = [1.0]"),
    "longer list": case("self.a.append(0.1)", "sum(self.a)", "self.a = [0.5]"),
    "deque": case(
        "self.a.append(self.x)", "self.a[0] + 1", "self.a = collections.deque([self.x], 1)"
    ),
    "tuple": case("self.a = (0.1 * t, 1)", "self.a[0]", "self.a = (1.0, 1)"),
    "dict": case("self.a['b'] = 0.1 * t", "self.a.get('b', 1)", "self.a = {}"),
    "set": case("self.a.add(t)", "0.5 if 2 in self.a else 1", "self.a = set()"),
    "slice": case("self.a = slice(t, 5)", "g[self.a].sum()", "self.a = slice(2)"),
    "partial": case(
        "self.a.keywords['b'] /= 2", "self.a()", "self.a = functools.partial(lambda b: b, b=1.0)"
    ),
    "generator": case("self.rng = np.random.default_rng(t)", "self.rng.random()"),
    "draw": case("self.a += 1", "self.rng.integers(self.a) / 4", "self.a = 2"),
    "matrix": case(
        "self.a = np.tri(9) / t", "self.x = self.x - self.a @ g - g @ self.a", "self.a = np.eye(9)"
    ),
    "row": case("self.a = np.tri(9) / t", "self.a[self.k]", "self.a = np.eye(9)"),
    "one array": case("self.z = self.x", "self.x -= g; self.z *= 0.9"),
    "parted arrays": case("self.z = self.x + 1", "self.x -= g; self.z *= 0.9", "self.z = self.x"),
    "unread holder": case("self.z = self.x", "self.x -= g"),
    "other holder": case("self.kept = [self.x]", "self.x -= g; self.x = self.x * 0.9"),
    "passed on": case("self.z = self.z + 1", "self.x, self.z = self.z - g, self.x"),
    "table": case(
        "self.z = self.zeros(self.n)",
        "self.z[v.rows] += 1; self.x -= g",
        "self.z = self.zeros(self.n)",
    ),
    **{
        f"a cache in {kind}": case(
            "vars(self.a).pop('frozen', 0)\nself.steps(self.inner, 1)\nself.a.total += 1",
            "self.a.frozen if self.s % 3 else 0.5",
            f"self.a = {kind}()",
            top=CACHED,
        )
        for kind in ("Scale", "Lazy")
    },
    "deep copy": case("self.z = copy.deepcopy(self).x", "np.sqrt(0.5)", top="import copy"),
    # Through each of these, the step reads something that no stand-in sees.
    "enumeration": case(
        "RATE /= 2",
        "E.A.rate()",
        top="class E(enum.Enum):\n    A = 1\n    def rate(self): return RATE",
        is_reused=False,
    ),
    "named tuple": case(
        "RATE /= 2",
        "A.rate()",
        top="class T(typing.NamedTuple):\n    a: int\n    def rate(self): return RATE\nA = T(1)",
        is_reused=False,
    ),
    "method of an array": case(
        "WEIGHTS[t] = 0", "mean()", top="mean = WEIGHTS.mean", is_reused=False
    ),
    "vectorized": case(
        "RATE /= 2", "float(f(1.0))", top="f = np.vectorize(lambda a: a * RATE)", is_reused=False
    ),
    "wrapper": case(
        "RATE /= 2", "f()", top="f = functools.wraps(Algorithm.prox)(lambda: RATE)", is_reused=False
    ),
}


def final_state(path, steps, compiled):
    instance = problem(n=40, d=9, density=0.8, holes=False)
    pack = make_pack(str(path), instance, [{"step": step} for step in steps], epochs=8)
    loop = EpochLoop(instance, dataclasses.replace(pack, compiled=compiled), None, None)
    outcome = loop.run()[-1]
    assert not outcome.notes
    state = [loop.method.x, loop.method.z, *getattr(loop.method, "kept", ())]
    return [
        outcome.trace["objective"],
        *(x.lane(-1) if isinstance(x, Packed) else x for x in state),
    ]


@pytest.mark.parametrize("name", CASES)
def test_a_change_between_epochs_means_what_it_does_in_python(tmp_path, name):
    (text, is_reused), paths = CASES[name], [tmp_path / f"own{k}.py" for k in range(3)]
    for k, path in enumerate(paths):  # Each run needs a module of its own.
        path.write_text(f"{text}\nCOPY = {k}\n")
    right = final_state(paths[0], [0.3], compiled=False)
    for path, steps in zip(paths[1:], ([0.3], [0.1, 0.3]), strict=True):
        with kernels_as_python(), checking_reuse() as counts:
            state = final_state(path, steps, compiled=True)
        for ours, expected in zip(state, right, strict=True):
            np.testing.assert_allclose(ours, expected, rtol=1e-10, atol=1e-13)
        assert (counts["reused"] > 0) == is_reused


@pytest.mark.parametrize(
    "name", ["svrg", "katyusha", "mig", "varag", "svr_ada", "dasvrda", "sarah", "adam", "sps"]
)
def test_a_built_in_step_is_traced_only_a_few_times(name):
    instance = problem(n=6, d=3, density=1, holes=False)
    pack = make_pack(name, instance, [{"l2": 0.01}, {"l2": 0.02}], epochs=8)
    with kernels_as_python(), checking_reuse() as counts:
        EpochLoop(instance, pack, None, None).run()
    assert counts["reused"] >= 5


def test_a_kept_trace_keeps_no_vector_in_memory():
    class Example:
        def inner(self, v):
            self.x -= v(self.z)
            self.z = self.x

    method, traces = Example(), RecentTraces()
    method.x, method.z = np.zeros(5), np.zeros(5)
    arrays = [weakref.ref(x) for x in vars(method).values()]
    for _ in range(2):
        traces.trace(method.inner, StepContext(Layout((5,))))
        method.x, method.z = np.zeros(5), np.zeros(5)
        gc.collect()
        assert [array() for array in arrays] == [None, None]


def test_kept_traces_let_go_of_a_list_that_was_replaced():
    class Example:
        def inner(self, v):
            self.x = self.x - v(self.past[0])

    method, traces, arrays = Example(), RecentTraces(), []
    for _ in range(4):
        method.x, method.past = np.zeros(5), [np.zeros(5)]
        arrays.append(weakref.ref(method.past[0]))
        traces.trace(method.inner, StepContext(Layout((5,))))
    gc.collect()
    assert [array() is None for array in arrays] == [True, True, True, False]
