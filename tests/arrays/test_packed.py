"""Each lane of a pack gets the bits that its run would get alone, and NumPy's meaning."""

import numpy as np
import pytest

from vrdist.arrays.packed import Unpackable, from_lanes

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
