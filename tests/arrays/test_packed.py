"""Each lane of a pack gets the bits that its run would get alone, and NumPy's meaning."""

import numpy as np
import pytest

from vrdist.arrays.layout import Layout
from vrdist.arrays.packed import Packed, Unpackable, from_lanes

EXPRESSIONS = [
    "np.sum(x) + (x * y).sum() + np.vdot(x, y)",
    "np.linalg.norm(x) * y",
    "np.exp(x) + np.log(abs(y)) + abs(x) ** t + x**2 + 2**x + np.sum(x) ** 2",
    "np.where(x > y, x, t) / x.max()",
    "np.clip(x, -t, t) - x.mean() + np.std(y) + np.count_nonzero(x > 0)",
    "x / np.sqrt((x * x).sum(axis=0))",
    "x * np.linalg.norm(y, axis=-1).max()",
    "x - np.mean(x, axis=-1, keepdims=True) + y.std(axis=-1).max() + y[..., -1].sum()",
    "np.sort(x) + np.maximum.accumulate(y)",
    "(x > t).any() * y + x[3] + x[:2].sum()",
]


@pytest.mark.parametrize("shape", [(7, 1), (9, 3), (20_011, 1)])
@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_a_lane_is_its_run_alone_and_that_is_plain_numpy(expression, shape):
    rng = np.random.default_rng(0)
    lanes = {
        "x": rng.normal(size=(*shape, 4)),
        "y": rng.normal(size=(*shape, 4)),
        "t": rng.random(4),
    }
    packed = eval(expression, {"np": np} | {name: from_lanes(v) for name, v in lanes.items()})
    for k in range(4):
        own = {name: v[..., k : k + 1].copy() for name, v in lanes.items()}
        alone = eval(expression, {"np": np} | {name: from_lanes(v) for name, v in own.items()})
        np.testing.assert_array_equal(np.asarray(packed.lane(k)), np.asarray(alone), strict=True)
        plain = eval(expression, {"np": np} | {name: v.squeeze() for name, v in own.items()})
        np.testing.assert_allclose(np.asarray(alone).squeeze(), plain, 1e-12, 1e-12)


@pytest.mark.parametrize("width", [1, 2])
def test_a_parameter_is_a_number_which_no_other_name_can_change(width):
    step = parameter = from_lanes(np.ones(width))
    step *= 0.5
    assert (float(step), float(parameter)) == (0.5, 1)


def test_a_change_never_goes_to_a_copy_in_silence():
    x = from_lanes(np.zeros((5, 1, 2)))
    x[1:3] += 1
    x[:, 0][4] = 7
    assert x.stacked[:, 0, 0, 1].tolist() == [0, 1, 1, 0, 7]
    for change in "x.reshape(-1)[0] = 1", "x.fill(1)", "np.copyto(x, 1)", "np.asarray(x)[0] = 1":
        with pytest.raises((ValueError, Unpackable)):
            exec(change, {"x": x, "np": np})


PLAIN = [
    *(f"r = {expression}" for expression in EXPRESSIONS),
    "r = x.T @ y, x[::2].T @ y[::-2], np.linalg.norm(x), np.sum(x.T), np.sum(x[::3])",
    "r = x[:5, None] * y[:5], x * w, w[:2, None] + x[:2], x[0] * y",
    "r = t + 1, 1 - t, t**1.7, 2**t, t // 0.1, -t, round(9 * t), t > 0.5, np.sqrt(t), t * x.sum()",
    "r = j + 1, j / 2, j * t, 2**j, j & 1, ~(j > 1), (j > 1) + (j > 2), divmod(7, j), np.add(j, 1)",
    "r = x.astype(np.float32) * t, np.where(t > 0.5, t, 2.0), x.max().item(), x[:2].tolist()",
    "r = t; t *= 2; u = x; x += y; x **= 2; r = r, t, u",
    "a, b, c = x.reshape(-1), x.T, np.split(x, [2])[1]; a[0] = t; b *= 2; c -= j; r = x, a, b, c",
    "first = x[0]; x[0] = 0; x[1] = first; x[x > 1] = t; x[np.argmax(y.ravel()[:5])] = 3; r = x",
]


def assert_same(packed, alone, lane):
    if isinstance(alone, tuple | list):
        for one, other in zip(packed, alone, strict=True):
            assert_same(one, other, lane)
        return
    own = packed.lane(lane) if isinstance(packed, Packed) else packed
    assert type(own) is type(alone)
    np.testing.assert_array_equal(own, alone, strict=True)


@pytest.mark.parametrize("shape", [(7,), (9, 3), (20_011,)])
@pytest.mark.parametrize("code", PLAIN)
def test_a_lane_of_plain_arrays_has_the_bits_and_types_of_numpy_and_python(code, shape):
    rng, layout = np.random.default_rng(0), Layout(shape, 4)
    x, y = rng.normal(size=(2, *shape, 4))
    t, j, shared = rng.random(4), np.arange(1, 5), {"np": np, "w": rng.normal(size=shape)}
    numbers = {"t": layout.number(t, float), "j": layout.number(j, int)}
    exec(code, packed := shared | numbers | {"x": Packed(x.copy()), "y": Packed(y.copy())})
    for k in range(4):
        arrays = {"x": x[..., k].copy(), "y": y[..., k].copy()}
        exec(code, alone := shared | arrays | {"t": float(t[k]), "j": int(j[k])})
        assert_same(packed["r"], alone["r"], k)


@pytest.mark.parametrize("code", ["1 / t", "(t - 1) ** 0.5", "1e200**t", "j**70", "2 ** (1 - j)"])
def test_runs_go_alone_where_python_would_raise_or_change_the_type_for_one(code):
    lanes, layout = np.array([0, 2]), Layout((3,), 2)
    with pytest.raises(Unpackable):
        eval(code, {"t": layout.number(lanes, float), "j": layout.number(lanes, int)})
