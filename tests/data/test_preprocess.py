import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import preprocessing

from tests.data.support import dense, saved
from tests.data.test_properties import as_libsvm
from vrdist.base.errors import ConfigError, DataError
from vrdist.data import OPTIONS, DataWarning, prepare_arrays

GENERATOR = np.random.default_rng(0)
X = GENERATOR.normal(size=(40, 5)) * (GENERATOR.random((40, 5)) < 0.6)
X[[0, 7, 39]] = X[:, 2] = 0
Y = np.arange(40) % 4.0
FILES = {"dense": saved(np.savez, X=X, y=Y), "sparse": as_libsvm(X, Y)}
both_layouts = pytest.mark.parametrize("content", FILES.values(), ids=list(FILES))


@both_layouts
def test_rows_get_unit_norm_and_zero_rows_stay_zero(load, content):
    data = load(content, normalize="rows")
    np.testing.assert_allclose(dense(data.X), preprocessing.normalize(X), rtol=1e-15)
    assert f"{np.sum(~X.any(axis=1))} all-zero rows" in data.describe()


def test_norms_neither_overflow_nor_vanish(load):
    data = load("1 1:3e300 2:4e300\n0 1:3e-300 2:4e-300\n", normalize="rows")
    np.testing.assert_allclose(dense(data.X), [[0.6, 0.8]] * 2, rtol=1e-15)


@pytest.mark.parametrize(
    ("layout", "kind", "peer"),
    [
        ("sparse", "maxabs", preprocessing.maxabs_scale),
        ("dense", "maxabs", preprocessing.maxabs_scale),
        ("dense", "minmax", preprocessing.minmax_scale),
        ("dense", "standard", preprocessing.scale),
    ],
)
def test_scaling_agrees_with_scikit_learn(load, layout, kind, peer):
    np.testing.assert_allclose(dense(load(FILES[layout], scale=kind).X), peer(X), atol=2e-15)


def test_scaling_leaves_no_noise_in_a_constant_column_and_never_fills_a_matrix(load, refusal):
    assert not load("0.1,5,0\n0.1,7,1\n0.1,6,0\n", scale="standard").X[:, 0].any()
    assert "Use maxabs" in refusal(FILES["sparse"], scale="standard")


@pytest.mark.parametrize("kind", ["standard", "minmax"])
@pytest.mark.parametrize("size", [1e-8, -1, 3e8, 1e30])
def test_a_column_that_is_constant_up_to_rounding_is_constant(load, kind, size):
    parts = np.random.default_rng(0).random((40, 30))
    total = np.array([sum(row) for row in (size * parts / parts.sum(axis=1)[:, None]).tolist()])
    assert len(set(total)) > 2
    small, whole = size * (1 + 1e-12 * np.arange(40)), 1e15 + Y
    data = load(saved(np.savez, X=np.column_stack([total, small, whole]), y=Y), scale=kind)
    assert not data.X[:, 0].any() and np.ptp(data.X[:, 1:], axis=0).min() >= 1


def test_a_column_that_may_be_constant_in_single_precision_is_kept_with_a_warning(load):
    total = 1 + np.finfo(np.float32).eps * Y
    with pytest.warns(DataWarning, match="column 1. .* `drop`"):
        assert load(saved(np.savez, X=total[:, None], y=Y), scale="minmax").X.max() == 1


@both_layouts
def test_the_constant_column_may_come_before_normalising(load, content):
    expected = preprocessing.normalize(np.column_stack([X, np.ones(40)]))
    data = load(content, normalize="rows", constant="before")
    np.testing.assert_allclose(dense(data.X), expected, rtol=1e-15)


@both_layouts
def test_the_constant_column_comes_after_normalising(load, content):
    expected = np.column_stack([dense(load(content, normalize="rows").X), np.ones(40)])
    np.testing.assert_array_equal(dense(load(content, normalize="rows", constant=True).X), expected)


@both_layouts
def test_a_subsample_is_seeded_and_named(load, refusal, content):
    data = load(content, subsample=10, subsample_seed=3)
    kept = np.sort(np.random.RandomState(3).permutation(40)[:10])
    np.testing.assert_array_equal(dense(data.X), X[kept])
    np.testing.assert_array_equal(data.y, Y[kept])
    assert data.name == "sample[subsample=10,seed=3]"
    assert load(content, subsample=0.25, subsample_seed=3).digest == data.digest
    assert "41 of its 40 rows" in refusal(content, subsample=41)


@both_layouts
def test_planted_targets_fit_the_final_matrix_exactly(load, content):
    data = load(content, planted=0, normalize="rows", constant=True, subsample=30)
    solution = np.random.RandomState(0).standard_normal(6)
    np.testing.assert_allclose(data.targets("squared"), dense(data.X) @ solution, atol=1e-15)
    assert data.name == "sample[subsample=30,seed=0,planted=0]"


def test_positive_classes(load, refusal):
    np.testing.assert_array_equal(load(FILES["dense"], positive=[1, "3"]).y, 2 * (Y % 2) - 1)
    assert "the classes are 0, 1, 2, 3" in refusal(FILES["dense"], positive=4)
    assert "only one class" in refusal(FILES["dense"], positive=[0, 1, 2, 3])
    for spelling in "YES", True:  # YAML reads a bare yes as true
        assert load("5,yes\n7,no\n", positive=spelling).y.tolist() == [1, -1]


def test_each_option_changes_the_digest(load):
    changes = [
        {},
        {"normalize": "rows"},
        {"drop": 1},
        {"features": 6},
        {"first_index": 0},
        {"positive": 1},
        {"scale": "maxabs"},
        {"constant": True},
        {"subsample": 20},
        {"subsample": 20, "subsample_seed": 1},
        {"planted": 0},
        {"planted": 1},
    ]
    assert len({load(FILES["sparse"], **options).digest for options in changes}) == len(changes)


@pytest.mark.parametrize("option", [*OPTIONS, "normalize"])
def test_a_bad_value_names_its_option(load, option):
    with pytest.raises(ConfigError, match=f"`{option}` must be"):
        load(FILES["dense"], **{option: {"a": 1}})


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lable": 1}, "Did you mean 'label'"),
        ({"label": 0}, "counted from 1"),
        ({"planted": True}, "a seed"),
        ({"subsample": 1.0}, "fraction"),
        ({"subsample_seed": 1}, "no effect"),
        ({"planted": 1, "positive": 1}, "no effect"),
        ({"encoding": "zlib"}, "text encoding"),
    ],
)
def test_bad_options_are_refused(load, options, cause):
    with pytest.raises(ConfigError, match=cause):
        load(FILES["dense"], **options)


WHOLE = np.array([[1, 0, 1], [0, 0, 0], [1, 1, 0]])


def with_wide_indices(matrix):
    matrix.indices, matrix.indptr = matrix.indices.astype("i8"), matrix.indptr.astype("i8")
    return matrix


@pytest.mark.parametrize(
    "given",
    [
        WHOLE,
        WHOLE.tolist(),
        WHOLE.astype(bool),
        WHOLE.astype("f4"),
        np.asfortranarray(WHOLE, float),
        np.repeat(WHOLE, 2, axis=1).astype(float)[:, ::2],
        pd.DataFrame(WHOLE).astype({0: bool, 1: "Int64", 2: "float32"}),
        with_wide_indices(sparse.csr_array(WHOLE)),
        *(
            kind(WHOLE).asformat(layout)
            for kind in (sparse.csr_array, sparse.csr_matrix)
            for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
        ),
    ],
)
def test_any_matrix_becomes_the_one_form(given):
    matrix, y = prepare_arrays(given, pd.Series(["b", "a", "B "]), "logistic")
    np.testing.assert_array_equal(dense(matrix), WHOLE.astype(float), strict=True)
    assert y.tolist() == [1, -1, 1] and sparse.issparse(matrix) == sparse.issparse(given)
    parts = [matrix]
    if sparse.issparse(matrix):
        assert matrix.format == "csr" and matrix.indices.dtype == matrix.indptr.dtype == np.int32
        parts = [matrix.data, matrix.indices, matrix.indptr]
    assert all(part.flags.c_contiguous and not part.flags.writeable for part in [*parts, y])


@pytest.mark.parametrize("dtype", [np.int8, np.float64])
@pytest.mark.parametrize("layout", ["csr", "coo"])
def test_unsorted_and_repeated_entries_are_mended_in_a_copy(layout, dtype):
    given = sparse.csr_matrix((np.array([100, 1, 100, 0], dtype), [1, 0, 1, 0], [0, 3, 4]))
    given = given.asformat(layout)
    parts = [part for part in vars(given).values() if isinstance(part, np.ndarray)]
    before = [part.copy() for part in parts]
    matrix, _ = prepare_arrays(given, [0, 1], "logistic")
    assert (matrix.data.tolist(), matrix.indices.tolist()) == ([1, 200], [0, 1])
    assert given.nnz == 4 and all(part.flags.writeable for part in parts)
    assert all(map(np.array_equal, parts, before))


def test_fit_arrays_are_shared_and_keep_their_flags():
    y, compressed = Y.copy(), sparse.csr_matrix(X)
    matrix, targets = prepare_arrays(X, y, "squared")
    assert np.shares_memory(matrix, X) and np.shares_memory(targets, y)
    assert np.shares_memory(prepare_arrays(compressed, y, "squared")[0].data, compressed.data)
    assert all(part.flags.writeable for part in (X, y, compressed.data, compressed.indptr))


@pytest.mark.parametrize(
    ("matrix", "y", "cause"),
    [
        ([[1], [np.nan]], [0, 1], r"X\[1, 0\] is nan"),
        (sparse.csr_array([[0, 0], [0, np.inf]]), [0, 1], r"X\[1, 1\] is inf"),
        (np.ma.masked_equal([[1], [2]], 2), [0, 1], r"X\[1, 0\]"),
        (pd.DataFrame({"a": [True, None]}, dtype="boolean"), [0, 1], r"X\[1, 0\]"),
        (pd.DataFrame({"town": ["a", "b"]}), [0, 1], "'town'"),
        ([[1], [2]], ["a", None], r"y\[1\]"),
        ([[1], [2]], np.ma.masked_equal(["a", "b"], "b"), r"y\[1\]"),
        ([[1], [2]], [0, 1, 1], "3 labels"),
        ([[1], [2]], np.eye(2), "one label a row"),
        ([1, 2], [0, 1], "shape"),
        ([[1], [2, 3]], [0, 1], "real numbers"),
        (np.zeros((0, 2)), [], "empty"),
        ([[1], [2], [3]], [0, 1, 2], "multinomial"),
    ],
)
def test_unfit_arrays_are_refused(matrix, y, cause):
    with pytest.raises(DataError, match=cause):
        prepare_arrays(matrix, y, "logistic")
