"""The rarer formats, and labels in a file of their own."""

import csv
import io
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from tests.data.support import assert_holds, saved
from tests.data.test_binary import DENSE, FRAME, X, Y
from vrdist.base.errors import ConfigError, DataError
from vrdist.data import DataWarning, limits

CSV = FRAME.to_csv(index=False)
ARFF = "@relation r\n" + "".join(f"@attribute {name} real\n" for name in FRAME) + "@data\n"
MARKET = saved(mmwrite, sparse.coo_array(X)).decode()
MARKET_DENSE = saved(mmwrite, X).decode()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def mat_73(**variables):
    """Lay arrays out as MATLAB's save -v7.3 does: HDF5, transposed, after a block of 512 bytes."""

    def put(group, name, value):
        kind = "double"
        if sparse.issparse(value):
            node = group.create_group(name)
            node.update(
                data=value.data, ir=value.indices.astype("u8"), jc=value.indptr.astype("u8")
            )
            node.attrs["MATLAB_sparse"] = value.shape[0]
        elif isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field in value.items():
                put(node, *field)
        elif isinstance(value, list):
            cells = [
                put(group.file.require_group("#refs#"), str(at), v).ref
                for at, v in enumerate(value)
            ]
            node, kind = group.create_dataset(name, data=[cells], dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2")),
                "char",
            )
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T, compression="gzip")
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as content:
        for variable in variables.items():
            put(content, *variable)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM" + file.getvalue()[128:]


SHEET = [[None, "Survey"], [], [None, *FRAME], *([None, *row] for row in FRAME.to_numpy().tolist())]
FORMS = {
    "feather": saved(FRAME.set_axis([9, 4, 7, 1]).to_feather),
    "stata": saved(FRAME.to_stata, write_index=False),
    "stata 118": saved(FRAME.to_stata, version=118),
    "xlsx": workbook(notes=[["About this"]], data=SHEET),
    "mat v4": saved(savemat, {"X": X, "y": Y}, format="4"),
    "mat v7.3": mat_73(set={"X": X, "y": ["cat", "dog", "dog", "cat"]}, note="text"),
    "zipped csv": zipped({"set/": "", "set/a.csv": CSV, "__MACOSX/set/._a.csv": "x"}),
    "zipped npz": zipped({"a.npz": DENSE["npz"]}),
    "arff with spaces": ARFF + FRAME.to_csv(sep=" ", index=False, header=False).replace(" ", "  "),
    "npz with pickled names": saved(np.savez, X=X, y=Y, names=np.array(list("abc"), dtype=object)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_same_rows(load, form):
    data = load(FORMS[form])
    assert_holds(data, X, Y)
    assert data.digest == load(CSV).digest


def test_matlab_73_keeps_a_sparse_matrix_and_meets_the_limit(load, refusal, monkeypatch):
    data = load(mat_73(X=sparse.csc_matrix(X), y=Y))
    assert_holds(data, X, Y)
    assert sparse.issparse(data.X)
    monkeypatch.setattr(limits, "UNPACK_ALLOWANCE", 0)
    monkeypatch.setattr(limits, "UNPACK_RATIO", 2)
    assert "past the limit" in refusal(mat_73(X=np.zeros((4, 50_000)), y=Y))


@pytest.mark.parametrize(
    ("form", "module", "extra"), [("xlsx", "openpyxl", "excel"), ("mat v7.3", "h5py", "matlab")]
)
def test_a_missing_extra_is_named(refusal, monkeypatch, form, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    assert f"vrdist[{extra}]" in refusal(FORMS[form])


def test_sheets(load, refusal):
    content = workbook(first=[["a", "y"], [5, 0], [7, 1]], second=SHEET)
    with pytest.warns(DataWarning, match="'first', 'second' .* `sheet`"):
        assert_holds(load(content), [[5], [7]], [0, 1])
    assert_holds(load(content, sheet="second"), X, Y)
    assert "Did you mean 'second'" in refusal(content, sheet="secnd")
    assert "line 8: column 2 'b' is missing" in refusal(workbook(a=[*SHEET, [None, 1, None, 1, 1]]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (ARFF + "1,2,3,0,{2}\n", "line 7: the row has an instance weight"),
        (b"$FL2@(#) SPSS DATA FILE\0", "SPSS"),
        (b"SQLite format 3\0", "SQLite"),
        (b"RDX3\nX\n\0", "R's format"),
        (FORMS["zipped csv"][:-30], "cut off"),
        (FORMS["feather"][:-30], "Feather file is cut off"),
        (saved(np.savez, X=X, y=Y.astype(object), weights=Y), "'y' holds pickled"),
        (MARKET.replace("3 1 3", "3 1 3,5"), "line 6: '3,5' is not a number"),
        (MARKET.replace("3 1 3", "3 1 3 5"), "line 6: an entry has 3 fields"),
        (MARKET.rpartition("4 3 6")[0], "cut off"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_the_form_or_the_fault_is_named(refusal, content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize(
    "content",
    [
        MARKET,
        MARKET_DENSE,
        saved(np.save, X),
        saved(np.savetxt, X),
        FRAME[["a", "b", "c"]].to_csv(),
    ],
    ids=["market", "dense market", "npy", "text", "csv"],
)
def test_any_matrix_or_table_takes_its_labels_from_a_file(load, write, content):
    assert_holds(load(content, labels=write("0\n1\n1\n0\n", "labels")), X, Y)
    assert load(content, labels=write("1\n1\n1\n0\n", "labels")).y[0] == 1  # not the cached


@pytest.mark.parametrize(
    "labels",
    [
        "0 1 1 0",
        "\ufeffspecies\r\ncat\r\ndog\r\ndog\r\ncat\r\n\r\n",
        '"a, b"\n"c, d"\n"c, d"\n"a, b"\n',
        FRAME["kind"].to_csv(),
        FRAME["kind"].to_csv(sep="\t"),
        FRAME["kind"].to_csv(quoting=csv.QUOTE_ALL),
        "1 cat\n2 dog\n3 dog\n4 cat\n",
        saved(np.save, Y),
        saved(np.save, np.array(list("abba"), "S")),
        saved(FRAME[["kind"]].to_parquet),
    ],
    ids=[
        "a row",
        "a header",
        "quoted",
        "row numbers",
        "tabs",
        "all quoted",
        "spaces",
        "npy",
        "npy of text",
        "parquet",
    ],
)
def test_forms_of_a_file_of_labels(load, write, labels):
    assert_holds(load(MARKET, labels=write(labels, "labels")), X, Y)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("0\n1\n1\n", "holds 3 labels, but .* has 4 rows"),
        ("0\n0\n1\n1\n0\n", "holds 5 labels"),
        ("kind\n0\n1\n1\n", "'kind' among numeric labels"),
        ("0,1\n1,0\n1,0\n0,1\n", "holds one column"),
    ],
)
def test_labels_that_do_not_fit_are_refused(load, write, labels, cause):
    with pytest.raises(DataError, match=cause):
        load(MARKET, labels=write(labels, "labels"))


def test_labels_come_from_one_place(load, write):
    labels = write("0\n1\n1\n0\n", "labels")
    with pytest.raises(ConfigError, match="not both"):
        load(CSV, label="kind", labels=labels)
    with pytest.warns(DataWarning, match="named like a label"):
        load(CSV.replace("kind", "class"), labels=labels)


def test_matrix_market_keeps_fractions_that_it_calls_integers(load):
    content = "%%MatrixMarket matrix coordinate integer symmetric\n% note\n2 2 2\n1 1 +1.5\n2 1 3\n"
    assert_holds(load(content, label=2), [[1.5], [3]], [3, 0])


def test_intervals_are_classes(load):
    bands = pd.cut([5, 15, 15, 0], [0, 10, 20], include_lowest=True)
    assert_holds(load(FRAME.assign(kind=bands).to_csv()), X, Y)
    assert_holds(load(saved(FRAME.assign(kind=pd.IntervalIndex(bands)).to_parquet)), X, Y)
