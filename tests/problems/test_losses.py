"""Each loss against its formula, in NumPy and in kernels, and a user's own file."""

import ast
import pickle

import numpy as np
import pytest
from scipy.special import expit, huber, logsumexp
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

import vrdist
from tests.problems import support_table
from tests.problems.cases import make
from tests.problems.examples import PAGE, needs_checkout, written
from vrdist.base.choices import LOSSES
from vrdist.base.paths import PACKAGE
from vrdist.cli import main
from vrdist.problems import checks
from vrdist.problems.instance import Instance
from vrdist.problems.losses import find_loss
from vrdist.problems.objective import objective
from vrdist.problems.optimum import find_optimum
from vrdist.simd.jit import kernel
from vrdist.simd.rows import apply_curvature, make_rows, row_loss, slope

FORMULAS = {
    "logistic": lambda z, y: np.logaddexp(0, -y * z[:, 0]),
    "squared": lambda z, y: (z[:, 0] - y) ** 2 / 2,
    "squared_hinge": lambda z, y: np.maximum(0, 1 - y * z[:, 0]) ** 2,
    "hinge": lambda z, y: np.maximum(0, 1 - y * z[:, 0]),
    "huber": lambda z, y: huber(1.0, z[:, 0] - y),
    "sigmoid": lambda z, y: expit(-y * z[:, 0]),
    "softmax": lambda z, y: logsumexp(z, 1) - z[np.arange(len(y)), y.astype(int)],
    "multinomial": lambda z, y: FORMULAS["softmax"](np.c_[z, np.zeros(len(y))], y),
}


def posed(loss, **options):
    labels = find_loss(loss).labels
    like = {"binary": "logistic", "real": "squared", "classes": "multinomial"}[labels]
    instance = make("plain", like, **options)
    return Instance(instance.X, instance.y, loss)


@kernel
def _ask(rows, margins, u, values, slopes, bent):
    for i in range(len(margins)):
        values[i] = row_loss(rows, i, margins[i])
        slopes[i] = slope(rows, i, margins[i])
        bent[i] = apply_curvature(rows, i, margins[i], u[i])


@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_is_its_formula_in_numpy_and_in_kernels(name):
    instance, rng = posed(name), np.random.default_rng(0)
    loss, y, formula = instance.loss, instance.y, FORMULAS[name]
    z, u = rng.normal(size=(2, instance.n, instance.outputs))
    z[:10] *= 1000
    terms = loss.terms(z, y)
    values, slopes, bent = np.zeros((len(y), 1, 1)), *np.zeros((2, *z.shape, 1))
    _ask(
        make_rows(instance.X, y, loss.compiled),
        z[..., None] + 0,
        u[..., None] + 0,
        values,
        slopes,
        bent,
    )
    for found in terms.values, values.ravel():
        np.testing.assert_allclose(found, formula(z, y), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(slopes[..., 0], terms.slopes, rtol=1e-13, atol=1e-15)
    z, y, u, h = z[10:], y[10:], u[10:], 1e-6
    change = (formula(z + h * u, y) - formula(z - h * u, y)) / (2 * h)
    np.testing.assert_allclose(np.sum(terms.slopes[10:] * u, 1), change, atol=1e-7)
    change = (loss.terms(z + h * u, y).slopes - loss.terms(z - h * u, y).slopes) / (2 * h)
    np.testing.assert_allclose(bent[10:, :, 0], change, atol=1e-7)
    assert loss.labels == LOSSES[name]
    assert loss == name == pickle.loads(pickle.dumps(loss))


@pytest.mark.parametrize("name", [name for name in LOSSES if LOSSES[name] != "classes"])
def test_built_in_losses_pass_the_numerical_checks_of_a_users(name):
    for check in list(checks.of_loss(find_loss(name)).values())[2 : 6 if name == "hinge" else 7]:
        check()


def test_nothing_compares_the_name_of_a_loss():
    def names_a_loss(node):
        items = node.elts if isinstance(node, ast.Tuple | ast.List | ast.Set) else [node]
        return any(isinstance(item, ast.Constant) and item.value in LOSSES for item in items)

    places = [
        f"{path.name}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if (
            isinstance(node, ast.Compare) and any(map(names_a_loss, [node.left, *node.comparators]))
        )
        or (isinstance(node, ast.MatchValue) and names_a_loss(node.value))
    ]
    assert not places


@pytest.mark.parametrize("name", ["softmax", "hinge", "squared_hinge"])
def test_the_optimum_is_that_of_scikit_learn(name):
    instance, l2 = posed(name), 0.5
    shared = {"C": 1 / (instance.n * l2), "fit_intercept": False, "tol": 1e-12, "max_iter": 10**6}
    peer = LogisticRegression(**shared) if name == "softmax" else LinearSVC(loss=name, **shared)
    x = peer.fit(instance.X, instance.y).coef_.T.reshape(instance.weight_shape)
    found = find_optimum(instance, 0.0, l2)
    assert found.certified
    assert found.bound < 1e-13
    assert -found.bound <= objective(instance, x, 0.0, l2) - found.value < 1e-9
    np.testing.assert_allclose(found.x, x, atol=1e-5)


@pytest.mark.parametrize(
    ("loss", "method"),
    [
        ({"name": "huber", "delta": 0.5}, "sdca"),
        ("hinge", "sdca"),
        ("softmax", "svrg"),
        *(
            pytest.param(*pair, marks=pytest.mark.slow)
            for pair in [("squared_hinge", "apcg"), ("hinge", "point_saga"), ("huber", "asaga")]
        ),
    ],
)
def test_methods_reach_the_optimum(loss, method):
    instance = posed(loss)
    instance.X[0] = 0
    fit = vrdist.solve(instance.X, instance.y, method, loss=loss, l2=0.1, passes=1500)
    assert abs(fit.trace["objective"][-1].as_py() - find_optimum(instance, 0, 0.1).value) < 1e-12


def test_a_users_convex_loss_gets_a_certified_optimum(tmp_path):
    path, instance = written(tmp_path, "log_cosh"), posed("squared")
    fit = vrdist.solve(instance.X, instance.y, loss=path, l1=0.05, passes=900)
    found = find_optimum(Instance(instance.X, instance.y, path), 0.05, 0.0)
    by_hand = np.log(np.cosh(instance.X @ fit.x - instance.y)).mean() + 0.05 * np.abs(fit.x).sum()
    assert found.certified
    assert found.bound < 1e-12
    assert fit.trace["objective"][-1].as_py() == pytest.approx(by_hand, rel=1e-14)
    assert found.value == pytest.approx(by_hand, rel=1e-12)


def test_a_users_loss_can_limit_its_labels(tmp_path):
    path, logistic = written(tmp_path, "soft_labels"), posed("logistic")
    found = find_optimum(Instance(logistic.X, (logistic.y + 1) / 2, path), 0.0, 0.1)
    assert found.value == pytest.approx(find_optimum(logistic, 0.0, 0.1).value, rel=1e-14)
    with pytest.raises(vrdist.VrdistError, match="from 0 to 1, and these run from -1 to 1"):
        vrdist.solve(logistic.X, logistic.y, loss=path)


@needs_checkout
def test_the_tutorial_passes_its_check_and_finds_a_stationary_point(tmp_path, capsys):
    path, instance = written(tmp_path, "student_t"), posed("squared")
    assert main(["check", path]) == 0
    assert capsys.readouterr().out.endswith("student_t passes.\n")
    for nu in 4, 2:  # the second must not get the first's machine code
        loss = {"name": path, "nu": nu}
        fit = vrdist.solve(instance.X, instance.y, loss=loss, passes=2400)
        r = instance.X @ fit.x - instance.y
        assert np.abs(instance.X.T @ (r / (nu + r * r))).max() < 1e-8
    assert np.isnan(find_optimum(Instance(instance.X, instance.y, loss), 0.0, 1.0).value)


@needs_checkout
def test_a_users_loss_is_known_by_its_code_and_options(tmp_path):
    first = find_loss(written(tmp_path, "student_t"))
    assert find_loss(written(tmp_path, "student_t", "import numpy", "# hm\nimport numpy")) == first
    assert find_loss({"name": tmp_path / "student_t.py", "nu": 2}).key != first.key
    assert (
        find_loss(written(tmp_path, "student_t", "return 2 / self", "return 3 / self")).key
        != first.key
    )


@needs_checkout
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (("return 2 * (z - y)", "return 2.001 * (z - y)"), "`derivative` is .*, but differences"),
        (("(self.nu - square)", "(self.nu + square)"), "`second_derivative` is .*, but differ"),
        (("return 2 / self", "return 1 / self"), "beyond `smoothness`"),
        (("convex = False", "pass"), "Set `convex = False`"),
        (("/ self.nu)\n", "/ self.nu) - 1\n"), "0 or more"),
        (("np.log1p", "np.arctan"), r"student_t.py, line 18: np.arctan cannot be compiled"),
        (("square = (z - y) ** 2", "square = 1 if z else 0"), "line 24: a branch on z"),
        (("def derivative", "def slope"), "needs a `derivative`"),
        (("convex = False", "labels = 'classes'"), "`labels` must be"),
        (('"student_t"', '"huber"'), "name of a built-in loss"),
        (("import numpy", "import numpi"), "line 1: ModuleNotFoundError"),
    ],
)
def test_a_faulty_loss_is_refused_with_the_cause(tmp_path, changes, message):
    path = written(tmp_path, "student_t", *changes)
    with pytest.raises(vrdist.VrdistError, match=message):
        find_loss(path)
    assert main(["check", path]) != 0


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ("hubert", "huber"),
        ({"name": "huber", "delta": 0}, "must be positive"),
        ({"name": "huber", "delta": "wide"}, "must be a number"),
        ({"name": "hinge", "delta": 1}, "has no option 'delta'"),
        ({"delta": 1}, "takes a name"),
        ("absent.py", "cannot read the loss file"),
    ],
)
def test_a_bad_loss_is_refused(loss, message):
    with pytest.raises(vrdist.VrdistError, match=message):
        vrdist.solve(np.eye(2), [0, 1], loss=loss)


@needs_checkout
def test_the_table_of_what_each_method_takes_is_current():
    """To renew it: python -m tests.problems.support_table docs/problems.md"""
    assert support_table.table() in PAGE.read_text("utf-8")
