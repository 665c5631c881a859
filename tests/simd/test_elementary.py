"""The elementwise functions that steps and losses may use, against NumPy's own."""

import numpy as np
from numba import types
from numba.extending import intrinsic

from vrdist.simd import emit
from vrdist.simd.elementary import FUNCTIONS, TESTS
from vrdist.simd.jit import kernel
from vrdist.simd.memory import load, store

NAMES = [name for name in FUNCTIONS | TESTS if name != "where" and "bitwise" not in name]
SIZES = [
    0,
    1e-300,
    1e-20,
    1e-9,
    0.1,
    0.3,
    0.5,
    0.999,
    1,
    2,
    3,
    7.5,
    40,
    705,
    712,
    1e5,
    1.7e308,
    np.inf,
]


@intrinsic
def apply_all(_, pair, out):
    def codegen(context, builder, signature, args):
        operands = [load(builder, args[0], pair, emit.I64(k)) for k in range(2)]
        for k, name in enumerate(NAMES):
            result = (FUNCTIONS | TESTS)[name](*operands[: getattr(np, name).nin])
            result = emit.where(result, 1.0, 0.0) if name in TESTS else result
            store(args[1], out, emit.I64(k), result)
        return context.get_dummy_value()

    return types.void(pair, out), codegen


@kernel
def evaluate(pair, out):
    apply_all(pair, out)


def test_each_has_numpys_meaning_over_its_whole_range():
    values = np.array([*SIZES, *np.negative(SIZES[1:]), np.nan])
    pairs = np.stack(np.meshgrid(values, values), -1).reshape(-1, 2, 2).swapaxes(1, 2)
    found = np.empty((len(pairs), len(NAMES), 1, 2))
    for pair, out in zip(pairs, found, strict=True):
        evaluate(np.ascontiguousarray(pair[:, None]), out)
    x, y = pairs[:, 0], pairs[:, 1]
    for k, name in enumerate(NAMES):
        function = getattr(np, name)
        with np.errstate(all="ignore"):
            expected = function(*(x, y)[: function.nin]).astype(float)
            among = np.ones(x.shape, bool)
            if name == "power":
                among = np.isfinite(x)
        slack = 2e-13 if name == "power" else 1e-15
        if name in ("remainder", "floor_divide", "rint", "trunc"):
            slack, numbers = 0, ~np.isnan(expected)
            assert (np.signbit(found[:, k, 0]) == np.signbit(expected))[numbers].all(), name
        ours = found[:, k, 0][among]
        np.testing.assert_allclose(ours, expected[among], slack, 2.3e-308, err_msg=name)
