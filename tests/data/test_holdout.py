"""Test rows get the training rows' columns, index base, classes and scaling."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat
from sklearn import preprocessing

from tests.data.support import assert_holds, dense, saved
from vrdist.base.errors import ConfigError, DataError
from vrdist.data import DataWarning, load_dataset, prepare_test, published_test

GENERATOR = np.random.default_rng(1)
X, TEST_X = GENERATOR.normal(3, 2, (40, 4)), GENERATOR.normal(-1, 5, (7, 4))
X[:, 1], X[:, 2] = 5, 0
Y, TEST_Y = np.arange(40) % 3.0, np.array([2.0, 2, 1, 2, 1, 1, 2])
TRAINING = saved(np.savez, X=X, y=Y)
SCALERS = {
    "maxabs": preprocessing.MaxAbsScaler,
    "minmax": preprocessing.MinMaxScaler,
    "standard": preprocessing.StandardScaler,
}


@pytest.fixture
def pair(load, write):
    return lambda training, test, **options: load(training, test=write(test, "held"), **options)


@pytest.mark.parametrize("scale", SCALERS)
def test_a_file_is_scaled_as_the_training_rows_and_leaves_them_alone(load, pair, scale):
    steps = {"scale": scale, "constant": "before", "normalize": "rows"}
    data = pair(TRAINING, saved(np.savez, X=TEST_X, y=TEST_Y), **steps)
    scaled = np.column_stack([SCALERS[scale]().fit(X).transform(TEST_X), np.ones(7)])
    np.testing.assert_allclose(data.test.X, preprocessing.normalize(scaled), atol=1e-14)
    alone = load(TRAINING, **steps)
    assert (data.name, data.digest, alone.test) == (alone.name, alone.digest, None)
    assert data.test.targets("multinomial").tolist() == TEST_Y.tolist()  # though class 0 is absent
    assert "test: 7 rows of " in data.describe() and not data.test.X.flags.writeable
    other = pair(TRAINING, saved(np.savez, X=TEST_X + 1, y=TEST_Y), **steps)
    assert other.digest == data.digest and other.test.digest != data.test.digest


def test_a_share_is_seeded_named_and_never_fitted_on(load):
    data = load(TRAINING, test=0.25, test_seed=4, scale="standard")
    held = np.isin(np.arange(40), np.random.RandomState(4).permutation(40)[:10])
    scaler = preprocessing.StandardScaler().fit(X[~held])
    for part, rows in (data, ~held), (data.test, held):
        np.testing.assert_allclose(part.X, scaler.transform(X[rows]), atol=1e-14)
        np.testing.assert_array_equal(part.y, Y[rows])
    assert data.name == "sample[test=0.25,seed=4]"
    changed = saved(np.savez, X=np.where(held[:, None], 99, X), y=Y)
    assert load(changed, test=0.25, test_seed=4, scale="standard").digest == data.digest
    fewer = load(TRAINING, test=0.25, test_seed=4, subsample=5)
    assert len(fewer.y) == 5 and np.array_equal(fewer.test.X, X[held])


def test_planted_and_positive_hold_for_the_test_rows(load, pair):
    test = load(TRAINING, test=0.25, planted=3).test
    np.testing.assert_allclose(test.y, test.X @ np.random.RandomState(3).standard_normal(4))
    with pytest.warns(DataWarning, match="label 'b.', which `positive` turns into -1"):
        assert pair("1,a\n2,b\n3,c\n", "4,b.\n5,b\n", positive="b").test.y.tolist() == [-1, 1]


def test_libsvm_keeps_the_index_base_and_the_width(pair):
    data = pair("1 0:2 2:4\n-1 1:1\n", "1 1:3\n1 1:5\n", scale="maxabs")
    assert_holds(data.test, [[0, 3, 0], [0, 5, 0]], [1, 1])
    assert data.test.targets("logistic").tolist() == [1, 1]
    with pytest.warns(DataWarning, match="up to 5 .* `features`"):
        data = pair("1 1:2 3:4\n0 2:1\n", "0 1:3 3:1 5:4\n", drop=-1, normalize="rows")
    assert_holds(data.test, [[1, 0]], [0])
    with pytest.raises(DataError, match=r"held, line 1: .* Set `first_index: 0`"):
        pair("1 1:2\n0 2:1\n", "1 0:3\n")


TABLE = "id,size,colour,kind\n7,1.5,red,cat\n3,2.5,blue,dog\n9,3.5,red,emu\n"


@pytest.mark.parametrize(
    "test",
    [
        "id,size,colour,kind\n1,4.5,red,emu\n1,5.5,RED,dog\n",
        "kind;Colour;note;size\nemu;red;x;4,5\ndog;red;y;5,5\n",
        "1,4.5,red,emu\n1,5.5,red,dog\n",
        saved(
            pd.DataFrame({"kind": ["emu", "dog"], "size": [4.5, 5.5], "colour": "red"}).to_parquet
        ),
    ],
    ids=["alike", "reordered", "no header", "parquet"],
)
def test_a_table_keeps_its_columns_categories_and_classes(pair, test):
    data = pair(TABLE, test, one_hot=True, case_sensitive=False)
    assert_holds(data.test, [[4.5, 0, 1], [5.5, 0, 1]], [2, 1])


def test_a_new_category_gets_no_column(pair):
    with pytest.warns(DataWarning, match="'green', which no training row"):
        data = pair(TABLE, "size,colour,kind\n4.5,green,cat\n", one_hot="colour")
    assert_holds(data.test, [[4.5, 0, 0]], [0])


def test_a_category_of_the_held_out_rows_alone_gets_no_column(load):
    assert np.random.RandomState(0).permutation(4)[0] == 2
    with pytest.warns(DataWarning, match="no training row holds 'green' in column 1"):
        data = load("c,a,y\nred,5,0\nblue,7,1\ngreen,6,0\nred,9,1\n", one_hot="c", test=0.25)
    assert_holds(data, [[0, 1, 5], [1, 0, 7], [0, 1, 9]], [0, 1, 1])
    assert_holds(data.test, [[0, 0, 6]], [0])


def test_the_training_file_settles_what_a_test_file_leaves_open(pair):
    assert_holds(pair("1,5;0\n2,5;1\n", "1,234;1\n").test, [[1.234]], [1])
    assert_holds(pair("9,x\n2,7\n3,7\n4,x\n5,x\n", "4,7\n").test, [[4]], [0])
    numbered = "1,0.5,0\n2,0.6,1\n3,0.7,0\n4,0.8,1\n"
    assert_holds(pair(numbered, "5,0.9,1\n").test, [[0.9]], [1])


@pytest.mark.parametrize(
    ("training", "test", "cause"),
    [
        ("1,a\n2,b\n", "3,a\n4,c\n", "held, line 2: the test label 'c' is not among"),
        ("1 1:1\n2 1:2\n", "-1 1:1\n", "held, line 1: the test label -1 is not among"),
        ("1,0\n2,1\n", "3,no\n4,yes\n", "the test labels are text"),
        ("1,0\n2,1\n", "3,4,1\n", "3 columns, but the training file has 2"),
        ("a,b,y\n1,5,0\n2,7,1\n", "a,c,y\n3,4,1\n", "lacks the training column 'b'"),
        ("1,0\n2,1\n", "1 1:1\n", "cannot be matched"),
        ("1,0\n2,1\n", "3,1\n?,0\n", "held, line 2: column 1 is missing"),
        (saved(np.savez, X=X, y=Y > 0), saved(np.savez, X=X[:, :2], y=Y > 0), "has 2 columns"),
    ],
)
def test_a_test_file_that_does_not_fit_is_refused(pair, training, test, cause):
    with pytest.raises(DataError, match=cause):
        pair(training, test).test.targets("logistic")


def test_the_test_rows_may_be_other_arrays_or_have_a_file_of_labels(load, write):
    both = saved(savemat, {"X": X, "y": Y, "Xtest": TEST_X, "ytest": TEST_Y})
    assert_holds(load(both, test={"label": "ytest"}).test, TEST_X, TEST_Y)
    equal = saved(np.savez, Xtrain=X, ytrain=Y, Xtest=2 * X, ytest=2 - Y)
    for own in {"label": "ytest"}, {"matrix": "Xtest"}:
        assert_holds(load(equal, matrix="Xtrain", label="ytrain", test=own).test, 2 * X, 2 - Y)
    labels, test = write("b\na\n", "labels"), {"name": write("7 8\n", "held")}
    with pytest.raises(ConfigError, match="need one too"):
        load("5 8\n7 1\n", labels=labels, test=test)
    test["labels"] = write("b\n", "held labels")
    assert_holds(load("5 8\n7 1\n", labels=labels, test=test).test, [[7, 8]], [1])


def test_useless_settings_are_named(load, write):
    with pytest.raises(ConfigError, match="no published test file"):
        load_dataset("wdbc", test=True)
    with pytest.raises(ConfigError, match="no effect"):
        load(TRAINING, test_seed=1)
    with pytest.raises(DataError, match="holds out 0 of 40"):
        load(TRAINING, test=0.001)
    with pytest.raises(DataError, match="`test` names gone, but there is no such file"):
        load(TRAINING, test="gone")
    with pytest.warns(DataWarning, match="training rows themselves"):
        load(TRAINING, test=write(TRAINING, "copy"))


def test_a_catalogue_set_names_its_test_file(tmp_path):
    (tmp_path / "a1a").write_text("-1 119:1\n" * 1604 + "1 3:1\n")
    (tmp_path / "a1a.t").write_text("1 123:1\n" * 30_956)
    assert published_test("a1a", tmp_path) and not published_test("covtype")
    assert load_dataset("a1a", data_dir=tmp_path).test is None
    for spelling in True, "a1a.t":
        test = load_dataset("a1a", data_dir=tmp_path, test=spelling).test
        assert test.X.shape == (30_956, 123) and test.X[:, 122].sum() == 30_956
    (tmp_path / "a1a.t").write_text("1 123:1\n")
    with pytest.raises(DataError, match="not the test file of a1a"):
        load_dataset("a1a", data_dir=tmp_path, test=True)


def test_arrays_get_the_training_classes_storage_and_column_order():
    matrix, y = sparse.csr_matrix(X[:3]), ["b", "c", "a"]
    test_X, targets = prepare_test(matrix, y, (TEST_X[:2], ["c", "b"]), "multinomial")
    assert sparse.issparse(test_X) and np.array_equal(dense(test_X), TEST_X[:2])
    assert targets.tolist() == [2, 1]
    frame = pd.DataFrame({"a": [1, 2], "b": [3, 4]})
    test_X, targets = prepare_test(frame, [0, 1], (frame[["b", "a"]], [0, 0]), "logistic")
    assert test_X.tolist() == [[1, 3], [2, 4]] and targets.tolist() == [-1, -1]
    for test, cause in [
        ((TEST_X[:1], ["d"]), "'d' is not among"),
        ((TEST_X[:1, :2], ["a"]), "2 features"),
        ((TEST_X, ["a"]), "test X has 7 rows"),
        (TEST_X, "a pair"),
    ]:
        with pytest.raises(DataError, match=cause):
            prepare_test(matrix, y, test, "multinomial")
