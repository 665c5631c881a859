"""Small methods, generated from a seed by a grammar of NumPy and Python constructs.

Expressions are typed, so nearly every program runs. In a rule, {F} stands for a float, {I} for an
int, {B} for a bool, {V} for a vector of the weights' shape, {M} for a mask of that shape and {J}
for a position in a vector. {f}, {i}, {b} and {v} stand for attributes that can be assigned.
A rule may begin with tags, such as "one plain:", and is used only where all of them hold:

    step     in the inner step                  epoch    outside it
    one      with one weight vector             many     with three classes
    single   with batches of one row            plain    under `Algorithm`, not `Method`
    snap     the program keeps a snapshot

Every `argsort` is stable, since NumPy's default order of ties depends on the processor.
"""

import random
import re
import textwrap
from dataclasses import dataclass

ROWS, COLUMNS, EPOCHS = 12, 5, 3

LEAVES = {
    "F": [
        *["{f}", "{f}", "self.step", "self.l2", "0.5", "0.1", "-0.3", "2.0", "1.7"],
        *["step: (g ** 2).sum()", "step one: (g @ self.x)", "step: np.linalg.norm(g)"],
    ],
    "I": ["{i}", "{i}", "1", "2", "3", "7", "(-2)", "self.s", "self.d", "step: self.k"],
    "B": ["{b}", "({i} % 2 == 0)", "({f} > 0.3)", "step: (self.k == 2)"],
    "V": ["{v}", "{v}", "{v}", "step: g", "step: g", "plain: self.x0", "epoch: old"],
    "M": ["({v} > 0)", "step: (g < 0)"],
    "J": ["0", "2", "(-1)", "({i} % self.d)"],
}
RULES = {
    "F": [
        *["({F} + {F})", "({F} - {F})", "({F} * {F})", "({F} * {F} + {F})", "(-{F})"],
        *["({F} / (1 + abs({F})))", "({F} * {I})", "({I} / (1 + abs({I})))", "({F} * {B})"],
        *["({F} ** 2)", "((1 + abs({F})) ** -0.5)", "((0.5 + abs({F})) ** (1 / 3))"],
        *["(0.5 ** ({I} % 5))", "min({F}, {F})", "max({F}, {F})", "abs({F})"],
        *["({F} if {B} else {F})", "np.floor(4 * {F})", "np.ceil({F})", "np.sign({F})"],
        *["({F} % 0.7)", "({F} // 0.3)", "np.tanh({F})", "np.sqrt(abs({F}))", "np.exp(-abs({F}))"],
        *["np.log1p(abs({F}))", "np.clip({F}, -0.5, 0.5)", "np.maximum({F}, {F})", "float({I})"],
        *["plain: float({F})", "plain: math.sqrt(abs({F}))", "math.sqrt(abs({I}))"],
        *["plain: math.exp(-abs({F}))", "plain: math.log(1 + abs({F}))", "plain: math.cos({F})"],
        *["np.sum({V})", "np.mean({V})", "{V}.max()", "{V}.min()", "np.linalg.norm({V})"],
        *["np.vdot({V}, {V})", "one: ({V} @ {V})", "one: np.linalg.norm({V}, 1)"],
        *["one plain: {V}[{J}]", "many plain: {V}[{J}, 1]", "one plain: np.sort({V})[{J}]"],
        *["plain: {V}[1:3].sum()", "plain: {v}[{M}].sum()", "self.shrink({F})"],
        *["self.rng.random()", "self.rng.normal()", "self.rng.uniform(-1, 2)"],
        *["step: v.loss({v})", "step plain: v.slopes({v}).sum()"],
        *["step plain: self.table[v.rows].mean()"],
    ],
    "I": [
        *["({I} + {I})", "({I} - {I})", "({I} * {I} % 101)", "(-{I})", "abs({I})", "({I} + {B})"],
        *["({I} // 2)", "({I} // -3)", "({I} % 3)", "({I} % -4)", "({I} // (1 + abs({I})))"],
        *["({I} & {I})", "({I} | {I})", "({I} ^ {I})", "({I} << 1)", "({I} >> 1)", "(~{I})"],
        *["(({I} % 7) ** 2)", "(5 ** ({I} % 4))", "min({I}, {I})", "max({I}, {I})"],
        *[
            "({I} if {B} else {I})",
            "plain: int({B})",
            "plain: int(3 * {F})",
            "plain: round(2 * {F})",
        ],
        *[
            "round({I} / 2)",
            "plain: math.floor(3 * {F})",
            "math.ceil({I} / 3)",
            "plain: np.sum({M})",
        ],
        *["plain: np.count_nonzero({M})", "one plain: np.argmax({V})", "self.rng.integers(5)"],
        *["step plain: v.rows[0]"],
    ],
    "B": [
        *["({F} < {F})", "({F} >= {F})", "({I} == {I})", "({I} != {I})", "({I} <= {I})"],
        *["({I} < {F})", "(0 < {F} < 1)", "({B} and {B})", "({B} or {B})", "(not {B})"],
        *["({B} & {B})", "({B} ^ {B})", "bool({I} % 3)", "np.any({M})", "{M}.all()"],
        *["(self.rng.random() < 0.4)", "(self.rng.random() < self.step)"],
    ],
    "V": [
        *[
            "({V} + {V})",
            "({V} - {V})",
            "({F} * {V})",
            "({V} * {V})",
            "({V} - {F} * {V})",
            "(-{V})",
        ],
        *["({V} / (1 + abs({V})))", "({V} / (1 + abs({I})))", "({V} + {F})", "({V} ** 2)"],
        *["(abs({V}) ** 1.5)", "np.sqrt(abs({V}))", "np.tanh({V})", "np.sign({V})", "({V} * {M})"],
        *["np.maximum({V}, {V})", "np.minimum({V}, {F})", "np.clip({V}, -0.2, 0.3)"],
        *["np.where({M}, {V}, {V})", "np.where({M}, {V}, 0.0)", "({V} if {B} else {V})"],
        *["(np.floor(8 * {V}) / 8)", "(np.round(4 * {V}) / 4)", "self.quantise({V})"],
        *["{V}.copy()", "np.zeros_like({V})", "self.zeros()", "self.prox({V}, self.step)"],
        *["self.blend({V}, {V})", "plain: {V}[::-1].copy()", "one plain: np.sort({V})"],
        *["one plain: {V}[np.argsort({V}, kind='stable')]", "one plain: self.top({V})"],
        *["plain: ({V} + 0.1 * self.rng.normal(size=self.x.shape))"],
        *["one plain: ({V} * (self.rng.random(self.d) < 0.5))", "self.gradient({v})"],
        *["step: v.gradient({v})", "step: v.gradient({V})", "step snap: v({v})"],
        *["step plain: v.combine(v.slopes({v}))", "step plain: v.combine(self.table[v.rows])"],
        *["step plain one single: v.prox({V}, self.step)"],
    ],
    "M": [
        *["({V} > {V})", "({V} <= {F})", "(abs({V}) > 0.1)", "({V} == 0)"],
        *["({M} & {M})", "({M} | {M})", "(~{M})"],
    ],
    "J": ["({I} % self.d)", "one plain: np.argmax(abs({V}))", "one plain: {V}.argmin()"],
}
STATEMENTS = [
    *["{f} = {F}", "{f} = {F}", "{f} = 0.5 * {f} + {F}", "plain: {f} += {F}", "plain: {f} *= 0.9"],
    *["{i} = {I}", "{i} += 1", "{i} += {B}", "{i} = ({i} + {I}) % 17", "{b} = {B}"],
    *["{v} = {V}", "{v} = {V}", "{v} = 0.5 * {v} + 0.5 * {V}", "{v} = {v}", "{v} = {v}.copy()"],
    *["self.x, self.z = self.z, self.x", "self.a, self.c = self.c, self.a + 0.1"],
    *["plain: {v} += {V}", "plain: {v} -= self.step * {V}", "plain: {v} *= 0.9"],
    *["plain: {v}[:] = {V}", "plain: {v}[{J}] = {F}", "plain: {v}[{J}] += {F}"],
    *["plain: {v}[1:3] *= 0.5", "plain: {v}[{M}] = 0.0", "plain: np.add({v}, {V}, out={v})"],
    *[
        "plain: w = {v}\nw *= 0.8",
        "plain: w = {v}[:2]\nw += {F}",
        "plain: w = {V}\n{v} -= w\n{v} = w",
    ],
    *["plain: w = {v}[{J}]\n{v}[0] = {F}\n{v}[1] = w", "plain: self.decay({v})", "self.count({I})"],
    *["for _ in range(2):\n    {S}", "snap: self.take_snapshot({v})"],
    *["snap: if {B}:\n    {v} = self.take_snapshot({v})"],
    *["if {B}:\n    {S}", "if {B}:\n    {S}\nelse:\n    {S}"],
    *["if {B}:\n    {S}\n    {S}\nelif {B}:\n    {S}"],
    *["step: g = {V}", "step plain: g *= {F}", "step: {v} = g"],
    "step plain: new = v.slopes({v})\nchange = v.combine(new - self.table[v.rows])\n"
    "self.table[v.rows] = new\n{v} = {v} + change / self.n",
    *["step plain: self.table[v.rows] += {F}", "step plain: self.visits[v.rows] += 1"],
    *["epoch: old = {V}", "epoch plain: old *= 0.5", "epoch: {v} = old"],
    *["epoch plain: self.table *= 0.5"],
]
STARTS = [
    *["self.z = self.zeros()", "self.z = 0.5 * self.x", "self.z = self.x", "self.u = self.z"],
    *["self.a = self.step", "self.c = 0.0", "self.t = 5", "self.j = -3"],
    "plain: self.both = np.concatenate([self.x, self.x])\n"
    "self.z, self.u = self.both[: self.d], self.both[self.d :]",
]
UPDATES = [
    *["self.x = self.x - self.step * g", "self.x = self.prox(self.x - self.step * g, self.step)"],
    *["plain: self.x -= self.step * g", "self.x = self.x - self.step * {V}"],
]
ATTRIBUTES = {
    "f": ["self.a", "self.c"],
    "i": ["self.t", "self.j"],
    "b": ["self.flag"],
    "v": ["self.x", "self.z", "self.u"],
}
HELPERS = {
    "shrink": "def shrink(self, t):\n    if t > 1:\n        return 1 / t\n    return t * self.step",
    "blend": "def blend(self, p, q):\n    return (1 - self.step) * p + self.step * q",
    "count": "def count(self, more):\n    self.j = (self.j + more) % 11",
    "decay": "def decay(self, p):\n    p *= 0.7",
    "quantise": "def quantise(self, p):\n    top = abs(p).max() + 1e-30\n"
    "    return np.floor(4 * p / top) * top / 4",
    "top": "def top(self, p):\n    best = np.argsort(np.abs(p), kind='stable')[-2:]\n"
    "    q = np.zeros_like(p)\n"
    "    q[best] = p[best]\n    return q",
}
TEXT = """\
import math
import numpy as np
from vrdist.plugin import {base}, Parameter

class Fuzzed({base}):
    name = "fuzzed"
    parameters = (Parameter("batch", {batch}, kind=int), Parameter("step", 0.3))

{members}
"""


@dataclass(frozen=True)
class Program:
    """A method's text, with the problem and the circumstances in which it runs."""

    seed: int
    text: str
    base: str
    batch: int
    classes: int
    is_sparse: bool
    l1: float
    pauses: bool

    def __str__(self):
        facts = ", ".join(f"{name}={x}" for name, x in vars(self).items() if name != "text")
        return f"# {facts}\n{self.text}"


class _Writer:
    def __init__(self, rng, tags):
        self.rng, self.tags = rng, tags

    def pick(self, rules):
        """Choose among the rules whose tags hold."""
        while True:
            tags, rule = re.fullmatch(
                r"(?:([a-z ]+): )?(.*)", self.rng.choice(rules), re.S
            ).groups()
            if self.tags.issuperset((tags or "").split()):
                return rule

    def expand(self, rule, depth):
        def replace(match):
            indent, kind = match.groups()
            if kind in ATTRIBUTES:
                return indent + self.rng.choice(ATTRIBUTES[kind])
            if kind == "S":
                rules = [each for each in STATEMENTS if depth > 1 or "{S}" not in each]
                return textwrap.indent(self.expand(self.pick(rules), depth - 1), indent)
            is_leaf = depth <= 0 or self.rng.random() < 0.3
            return indent + self.expand(self.pick((LEAVES if is_leaf else RULES)[kind]), depth - 1)

        return re.sub(r"( *)\{(\w)\}", replace, rule)

    def some(self, rules, counts):
        return [self.expand(self.pick(rules), 2) for _ in range(self.rng.choice(counts))]


def _function(head, lines):
    return f"def {head}:\n" + textwrap.indent("\n".join(lines), "    ")


def generate(seed):
    rng = random.Random(seed)
    base = "Method" if rng.random() < 0.15 else "Algorithm"
    batch, classes = rng.choice([1, 1, 3]), rng.choice([2, 2, 2, 3])
    tags = {"one" if classes == 2 else "many"}
    tags |= {"plain"} if base == "Algorithm" else set()
    tags |= {"single"} if batch == 1 else set()
    tags |= {"snap"} if rng.random() < 0.4 else set()
    outer, inner = _Writer(rng, tags | {"epoch"}), _Writer(rng, tags | {"step"})

    start = ["self.x = self.x0", "self.z, self.u = self.x * self.x, 0.1 - self.x"]
    start += ["self.a, self.c, self.t, self.j, self.flag = 0.25, -0.6, 0, 1, False"]
    if "plain" in tags:
        start += ["self.table, self.visits = self.zeros(self.n), np.zeros(self.n, int)"]
    start += outer.some(STARTS, [0, 1, 2])
    start += ["self.take_snapshot(self.x)"] * ("snap" in tags)

    estimate = "v(self.x)" if "snap" in tags else "v.gradient(self.x)"
    step = inner.some(STATEMENTS, [1, 2, 2, 3, 4]) + inner.some(UPDATES, [1])
    rng.shuffle(step)
    step.insert(0, f"g = {estimate} + self.l2 * self.x")
    calls = [f"self.steps(self.inner, {rng.choice([3, 4, 5])})"]
    if rng.random() < 0.25:
        step.append(inner.expand(rng.choice(["return {v}", "return {V}"]), 1))
        weights = rng.choice(["", ", omega=1.1", ", omega=1 + self.step"])
        calls = [outer.expand(f"{{v}} = {calls[0][:-1]}{weights})", 0)]
    if rng.random() < 0.2:
        calls.insert(rng.randrange(2), f"self.steps(self.inner, {rng.choice([0, 0, 1])})")
    before, after = (outer.some(STATEMENTS, [0, 0, 1, 2]) for _ in range(2))
    epoch = [outer.expand("old = {v}", 0), *before, *calls, *after, "return self.x"]

    members = [_function("start(self)", start), _function("epoch(self)", epoch)]
    members.append(_function("inner(self, v)", step))
    members += [text for name, text in HELPERS.items() if f"self.{name}(" in "".join(members)]
    text = TEXT.format(
        base=base, batch=batch, members=textwrap.indent("\n\n".join(members), "    ")
    )
    circumstances = rng.random() < 0.5, rng.choice([0.0, 0.0, 0.02]), rng.random() < 0.3
    return Program(seed, text, base, batch, classes, *circumstances)
