"""A typed or declared value keeps its type, and test rows are matched by name and by value."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather
from scipy import sparse

from tests.data.support import assert_holds, saved
from vrdist import VrdistError
from vrdist.data import prepare_arrays, prepare_test
from vrdist.data.memory import Arrays

pytestmark = pytest.mark.filterwarnings("ignore::vrdist.data.DataWarning")

FRAMES = {
    "pandas": pd.DataFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
    "polars": pl.DataFrame,
}
A, B, Y = [1.0, 2.0, 4.0], [8.0, 16.0, 32.0], [0, 1, 1]


def frame_of(labels):
    return pd.DataFrame({"x": np.arange(len(labels)) / 2, "label": labels})


def arff(labels, declared=None, row="{},{}"):
    head = "@relation r\n@attribute x numeric\n@attribute class {%s}\n@data\n"
    rows = (row.format(at / 2, label) + "\n" for at, label in enumerate(labels))
    return head % ",".join(declared or sorted(set(labels))) + "".join(rows)


TYPED = {
    "npz": lambda y: saved(np.savez, X=np.c_[np.arange(len(y)) / 2], y=y),
    "parquet": lambda y: saved(frame_of(y).to_parquet),
    "categorical": lambda y: saved(frame_of(pd.Categorical(y)).to_feather),
    "stata": lambda y: saved(frame_of(y).to_stata, write_index=False),
    "xlsx": lambda y: saved(frame_of(y).to_excel, index=False),
    "arff": arff,
    "sparse arff": lambda *y: arff(*y, row="{{0 {}, 1 {}}}"),
}


@pytest.mark.parametrize(("training", "test"), list(itertools.product(FRAMES, repeat=2)))
def test_frames_of_every_kind_are_matched_by_name(training, test):
    X, held = FRAMES[training]({"a": A, "b": B}), FRAMES[test]({"more": Y, "b": B, "a": A})
    assert prepare_test(X, Y, (held, Y), "logistic")[0].T.tolist() == [A, B]
    assert Arrays(X, Y, (held, Y)).load("frames", "none", {}).test.X.T.tolist() == [A, B]
    with pytest.raises(VrdistError, match="lacks the columns 'a'"):
        prepare_test(X, Y, (FRAMES[test]({"b": B, "c": A}), Y), "logistic")


def test_arrow_adds_no_index_and_fills_no_gap():
    for index in pd.Index([7, 2, 9]), pd.Index([7, 2, 9], name="patient"):
        table = pa.table(pd.DataFrame({"a": A}, index=index))
        assert prepare_arrays(table, Y, "logistic")[0].T.tolist() == [A]
    coded = pa.chunked_array([pa.array([1.0, None, 2.0]).dictionary_encode()])
    with pytest.raises(VrdistError, match=r"y\[1\] is missing"):
        prepare_arrays(np.c_[A], coded, "logistic")
    with pytest.raises(VrdistError, match=r"X\[1, 0\] is nan"):
        prepare_arrays(pa.table({"a": coded}), Y, "logistic")


def test_a_repeated_true_is_one():
    twice = sparse.coo_array(([True] * 3, ([1, 1, 2], [0, 0, 0])), shape=(3, 1))
    assert prepare_arrays(twice, Y, "logistic")[0].toarray().tolist() == [[0], [1], [1]]


@pytest.mark.parametrize("save", TYPED.values(), ids=TYPED)
def test_typed_text_keeps_its_classes(save, load, write):
    for labels in ["01", "1", "2"], ["1.1", "1.10", "1.2"], ["2.1", "2.2", "3.1"], ["1", "2", "3+"]:
        declared = [labels] if save is TYPED["sparse arff"] else []  # both must declare the same
        data = load(save(labels * 2), test=write(save(labels[1:2] * 2, *declared), "test"))
        assert data.targets("softmax").tolist() == [0, 1, 2] * 2
        assert data.test.targets("softmax").tolist() == [1, 1]
        assert data.warnings == []


@pytest.mark.parametrize("save", TYPED.values(), ids=TYPED)
def test_text_that_spells_distinct_numbers_keeps_the_hash_of_those(save, load):
    assert load(save(["10", "2", "2.5"])).digest == load(save(["10.0", "02", "2.50"])).digest
    assert load(save(["10", "2", "2.5"])).targets("squared").tolist() == [10, 2, 2.5]


def test_labels_in_memory_keep_their_type():
    X = np.c_[A]
    for labels in ["01", "1", "2"], ["2.1", "2.2", "3.1"], ["1", "2", "3+"]:
        assert prepare_arrays(X, labels, "softmax")[1].tolist() == [0, 1, 2]
        assert prepare_test(X, labels, (X[:2], labels[1::-1]), "softmax")[1].tolist() == [1, 0]
    assert prepare_arrays(X, np.array([1, 1.0, 2], object), "logistic")[1].tolist() == [-1, -1, 1]


def test_equal_numbers_in_csv_are_one_value_and_that_is_reported(load, write):
    both = "g,label\n1,a\n2,b\n1.0,a\n2.00,b\n"
    data = load(both, one_hot="g")
    assert_holds(data, [[1, 0], [0, 1]] * 2, [0, 1] * 2)
    assert "count as one: '1' and '1.0', '2' and '2.00'" in data.warnings[0]
    assert load(both, one_hot="g", case_sensitive=True).X.shape == (4, 4)
    data = load("g,label\n1.0,a\n2.0,b\n", one_hot="g", test=write("g,label\n2,a\n1,b\n", "test"))
    assert data.test.X.tolist() == [[0, 1], [1, 0]]

    data = load("x,label\n5,1\n7,1.0\n9,2\n")
    assert data.y.tolist() == [1, 1, 2] and "'1' and '1.0'" in data.warnings[0]
    for codes in ("01", "1"), ("9007199254740992", "9007199254740993"):
        data = load("g,label\n{0},{0}\n{1},{1}\n".format(*codes), one_hot="g")
        assert_holds(data, np.eye(2), [0, 1])


def test_declared_categories_do_not_merge_as_numbers(load):
    head = "@relation r\n@attribute version {1.1,1.10}\n@attribute class {a,b}\n@data\n"
    assert_holds(load(head + "1.1,a\n1.10,b\n"), np.eye(2), [0, 1])


def test_a_word_that_repeats_among_numbers_is_a_category(load, refusal):
    doors = "doors,label\n2,a\n3,b\n4,a\n5more,b\n2,a\n"
    assert load(doors + "5more,a\n", one_hot=True).X.argmax(axis=1).tolist() == [0, 1, 2, 3, 0, 3]
    assert "line 5: column 1 'doors' holds '5more'" in refusal(doors, one_hot=True)


def test_a_cell_that_holds_a_number_is_never_respelled(load):
    def book(texts):
        columns = {"a": [1.125, 2.625, 3.0], "b": texts, "label": Y}
        return saved(pd.DataFrame(columns).to_excel, index=False)

    assert_holds(load(book(["10,5", 1.375, "7,25"])), [[1.125, 10.5], [2.625, 1.375], [3, 7.25]], Y)
    unclear = book(["1,250", "2,500", "7"])
    data = load(unclear)
    assert data.X[:, 1].tolist() == [1250, 2500, 7] and "Set `decimal`" in data.warnings[0]
    assert load(unclear, decimal=",").X.T.tolist() == [[1.125, 2.625, 3], [1.25, 2.5, 7]]


def stata(sites, labels):
    frame = pd.DataFrame({"site": sites, "label": labels}).astype("category")
    return saved(frame.to_stata, write_index=False)


def test_stata_files_are_matched_by_their_value_labels(load, write):
    sites, labels = ["east", "north", "south"], ["high", "low", "mid"]
    as_text = pd.DataFrame({"site": sites, "label": labels})
    forms = [stata(sites, labels), as_text.to_csv(index=False)]
    tests = [stata(sites[1:], labels[1:]), as_text[1:].to_csv(index=False)]
    for training, test in itertools.product(forms, tests):
        data = load(training, one_hot="site", test=write(test, "test"))
        assert_holds(data.test, np.eye(3)[1:], [1, 2])
        assert data.warnings == []
    assert_holds(load(forms[0], test=write(tests[0], "test")).test, [[1], [2]], [1, 2])

    new = write(stata(["north", "west"], labels[:2]), "test")
    data = load(forms[0], one_hot="site", test=new)
    assert data.test.X.tolist() == [[0, 1, 0], [0, 0, 0]] and "'west'" in data.warnings[0]
    with pytest.raises(VrdistError, match="row 2: column 1 'site' holds 'west'"):
        load(forms[0], test=new)


@pytest.mark.parametrize("keys", [{}, {"positive": ">50K"}, {"positive": [">50K", ">50K."]}])
def test_test_labels_may_end_in_a_full_stop_as_adults_do(keys, load, write):
    rows = "31, Private, 40, <=50K{0}\n47, State-gov, 50, >50K{0}\n22, ?, 20, <=50K{0}\n\n"
    test = write("|1x3 Cross validator\n" + rows.format("."), "test")
    data = load(rows.format(""), test=test, one_hot=True, drop_incomplete=True, **keys)
    assert data.test.targets("logistic").tolist() == [-1, 1]
    assert any("'>50K.' and '>50k'" in warning for warning in data.warnings)


def test_a_square_test_matrix_lies_as_the_training_matrix_does(load):
    rows = np.arange(9.0).reshape(3, 3)
    for lay in np.transpose, np.asarray:
        content = saved(np.savez, X=lay(rows[:2]), y=[0, 1], Xtest=lay(rows), ytest=Y)
        assert_holds(load(content, label="y", test={"label": "ytest"}).test, rows, Y)


def test_the_names_of_training_parts_are_not_forced_on_a_test_file(load, write):
    book = saved(frame_of(Y).to_excel, sheet_name="train", index=False)
    test = write(saved(frame_of([1, 0]).to_excel, index=False), "test")
    assert_holds(load(book, sheet="train", test=test).test, [[0], [0.5]], [1, 0])
    with pytest.raises(VrdistError, match="no sheet of that name"):
        load(book, test={"name": test, "sheet": "train"})
    test = write(saved(np.savez, Xtest=np.c_[B, A], ytest=Y), "test")
    content = saved(np.savez, Xtrain=np.c_[A, B], ytrain=Y)
    assert_holds(load(content, matrix="Xtrain", label="ytrain", test=test).test, np.c_[B, A], Y)


@pytest.mark.parametrize("write_as", ["write_ipc", "write_parquet"])
def test_categories_as_polars_writes_them(write_as, load):
    labels = pl.Series(["no", "yes", "yes"], dtype=pl.Categorical)
    assert_holds(
        load(saved(getattr(pl.DataFrame({"a": A, "label": labels}), write_as))), np.c_[A], Y
    )
    views = pa.DictionaryArray.from_arrays(Y, pa.array(["no", "yes"], pa.string_view()))
    table = pa.table({"a": A, "label": views})
    assert_holds(load(saved(lambda file: feather.write_feather(table, file))), np.c_[A], Y)


def test_value_labels_that_spell_numbers_are_matched_as_those(load, write):
    def table(values):
        return pd.DataFrame({"x": np.array(values) / 2, "label": values})

    def coded(values):
        return saved(table(values).astype({"label": "category"}).to_stata, write_index=False)

    plain = table([1, 2, 3]).to_csv(index=False)
    assert load(plain, test=write(coded([2, 3]), "test")).test.y.tolist() == [2, 3]
    data = load(coded([1, 2, 3]), test=write(plain, "test"))
    assert data.test.y.tolist() == data.y.tolist()


def test_one_hot_takes_typed_codes_but_not_measurements_with_a_word(load, refusal):
    codes = saved(pd.DataFrame({"code": ["01", "1", "2"], "label": Y}).to_parquet)
    assert_holds(load(codes, one_hot=True), np.eye(3), Y)
    rows = "".join(f"{value},{k % 2}\n" for k, value in enumerate([*range(5, 35), *["<5"] * 3]))
    assert "holds '<5'" in refusal("dose,label\n" + rows, one_hot=True)


def test_measurements_held_as_text_are_numbers_or_say_why_not(load, refusal, write):
    save, twice = TYPED["parquet"], ["2.5", "2.50"]
    data = load(save([*map(str, range(30)), *twice]), test=write(save(twice), "test"))
    assert data.y[-2:].tolist() == data.test.y.tolist() == [2.5, 2.5]
    few = save([*map(str, range(12)), *twice])
    assert "'2.5' and '2.50' count as two classes" in load(few).warnings[0]
    assert "'4' and '4.0' count as two classes" in load(save(["4", "4.0", "4.5"])).warnings[0]
    assert "'2.5' and '2.50' count as two classes" in refusal(few, "squared")
    assert load("x,label\n1,5\n2,5.0\n4,7\n", case_sensitive=True).y.tolist() == [5, 5, 7]


def test_frames_made_from_arrays_go_by_position():
    X = np.c_[A, B]
    held = prepare_test(pd.DataFrame(X), Y, (pl.DataFrame(X), Y), "logistic")[0]
    assert held.tolist() == X.tolist()
