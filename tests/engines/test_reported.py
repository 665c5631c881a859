"""Which attribute `epoch` returns."""

import pytest

from vrdist.engines.reported import reported_attribute


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ("return me.mean", "mean"),
        ("return me.mean.copy()", "mean"),
        ("a = 1; return me.mean", "mean"),
        ("if me.s: return me.mean.copy()\nfor k in me.x: me.f()\nreturn me.mean", "mean"),
        ("me.steps(lambda v: me.x, 3)\nreturn me.mean", "mean"),
        ("".join(f"me.a{k} = 0\n" for k in range(300)) + "return me.mean.copy()", "mean"),
        ("if me.s: return me.x\nreturn me.mean", None),
        ("if me.s: return me.mean", None),
        ("return me.x if me.s else me.mean", None),
        ("return (me.x if me.s else me.mean).copy()", None),
        ("return (me.other if me.s else me).mean", None),
        ("return me.x or me.mean", None),
        ("return me.total / me.count", None),
        ("return me.inner.mean", None),
        ("return me.mean()", None),
        ("return me.x.round()", None),
        ("return me.copy()", None),
        ("other = me.inner\nreturn other.mean", None),
        ("pass", None),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_the_attribute_that_every_return_gives(body, name):
    members = {}
    exec("def epoch(me):\n    " + body.replace("\n", "\n    "), members)
    assert reported_attribute(type("Child", (type("Parent", (), members),), {})) == name
