"""Small generated problems, and the ways the tests run a method on them."""

import functools

import numpy as np
from scipy import sparse

from vrdist.problems.instance import Instance
from vrdist.runtime.packs import Budget, Pack
from vrdist.runtime.registry import BUILT_IN, find_method, load_method, parameter_types
from vrdist.runtime.runner import run_pack
from vrdist.runtime.settings import resolve

FIRST_ORDER = [name for name in BUILT_IN if not load_method(find_method(name))._runs_alone_]
PENALTIES = {"none": (0, 0), "l2": (0, 1e-2), "lasso": (3e-3, 0), "net": (3e-3, 1e-2)}


@functools.cache
def problem(loss="logistic", n=240, d=150, density=0.04, dense=False, holes=True):
    """Rows of unequal norm; with `holes`, some rows and columns are empty."""
    rng = np.random.default_rng(7)
    A = rng.normal(size=(n, d)) * (rng.random((n, d)) < density) / np.sqrt(d * density)
    if holes:
        A[::17], A[:, ::11] = 0, 0
    scores = A @ rng.normal(size=(d, 3)) + rng.normal(size=(n, 3))
    targets = {
        "logistic": np.sign(scores[:, 0]),
        "squared": scores[:, 0].copy(),
        "multinomial": scores.argmax(axis=1).astype(float),
    }
    return Instance(A if dense else sparse.csr_matrix(A), targets[loss], loss)


def takes(name, parameter):
    return parameter in parameter_types(find_method(name))


def accepts(name, loss, l1, l2):
    method = load_method(find_method(name))
    needs_l2 = method.needs_l2 or name in ("mig2", "varag_restart")
    return loss in method.losses and not (l1 and method.smooth_only) and (l2 or not needs_l2)


def make_pack(name, instance, points, seed=3, **budget):
    """`points` are dicts of l1, l2 and parameters."""
    ref, runs = find_method(name), []
    for point in points:
        given = {key: value for key, value in point.items() if key not in ("l1", "l2")}
        runs.append(resolve(ref, instance, point.get("l1", 0.0), point.get("l2", 0.0), given))
    return Pack(ref, seed, Budget(**budget), tuple(runs))


def run(name, instance, points, seed=3, **budget):
    return run_pack(instance, make_pack(name, instance, points, seed, **budget))
