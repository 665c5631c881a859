"""No row vanishes and none appears, in text files, workbooks and held-out shares."""

import io
import struct
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from tests.data.support import assert_holds, saved
from vrdist import VrdistError
from vrdist.data import holdout, limits
from vrdist.data.examples import Examples

pytestmark = pytest.mark.filterwarnings("ignore::vrdist.data.DataWarning")

X, Y = [[2.0], [3.0], [3.5], [1.0]], [0, 1, 1, 0]
HEADER, ROWS = ["a", "b", "label"], [[0.5, 2, 0], [0.7, 1, 1], [0.2, 4, 1]]


def workbook(rows, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for name, value in cells.items():
        book.active[name] = value
    return saved(book.save)


def as_csv(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


FORMS = {"csv": as_csv, "tabs": lambda rows: as_csv(rows, "\t"), "xlsx": workbook}
in_every_form = pytest.mark.parametrize("save", FORMS.values(), ids=FORMS)


def assert_is_the_table(data):
    assert_holds(data, [row[:2] for row in ROWS], [row[2] for row in ROWS])


@in_every_form
@pytest.mark.parametrize("header", [[], [["tag", "x", "label"]], [["#tag", "x", "label"]]], ids=len)
@pytest.mark.parametrize(
    "tags", ["#1001,#1002,A17,A18", "#1,#2,#3,#4", "#00ff00,#ff0000,#00ff00,#f00", "A3,# 1,#,# 2"]
)
def test_in_a_column_of_text_a_hash_starts_a_value(save, header, tags, load):
    rows = [[tag, *x, y] for tag, x, y in zip(tags.split(","), X, Y, strict=True)]
    assert_holds(load(save(header + rows), drop="tag" if header else 1), X, Y)


@in_every_form
def test_commented_out_lines_are_skipped_and_counted(save, load):
    header, first, second = ["# a", "b", "label"], ["#0.1", 7, 1], ["# 0.9", 8, 0]
    data = load(save([["# a note"], HEADER, first, ROWS[0], second, header, [], *ROWS[1:]]))
    assert_is_the_table(data)
    assert "2 lines of text above the table skipped" in data.describe()
    assert "3 comment or empty lines skipped" in data.describe()

    tagged = [[f"r{k}", *row] for k, row in enumerate(ROWS)]
    remarks = [["# tag", *HEADER], ["# from the lab", 1998, "page", 2], ["# the end"]]
    remarks += [["# r7", 9, 9, 1], ["# an outlier", 9, 9, 1]]
    data = load(save([["tag", *HEADER], tagged[0], *remarks, *tagged[1:]]), drop="tag")
    assert_is_the_table(data)
    assert "5 comment or empty lines skipped" in data.describe()


def test_a_row_that_may_be_commented_out_gets_a_warning(load):
    table = "tag,x,label\n{}1,2,0\n{},3,1\n{}3,3.5,1\n{}4,1,0\n"
    for tag in "#A2", "# units":
        data = load(table.format("A", tag, "A", "A"), drop="tag")
        assert_holds(data, X, Y)
        assert f"line 3 starts with '{tag}'" in data.warnings[0]
    data = load(table.format(10, "#102", 10, 10), drop="tag")
    assert len(data.y) == 3 and "skipped as comments" in data.warnings[0]
    for others in ("#10", "#10", 10), (10, "A/5 2", 10):
        assert_holds(load(table.format(others[0], "#102", *others[1:]), drop="tag"), X, Y)


@pytest.mark.parametrize("header", ["#OTU ID,101,102,label", "# name,400,410,420"])
def test_a_commented_header_may_hold_numbers(header, load):
    assert_is_the_table(
        load(f"{header}\n" + as_csv([f"r{k}", *r] for k, r in enumerate(ROWS)), drop=1)
    )


@in_every_form
@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!", "#VALUE!", "#REF!"])
@pytest.mark.parametrize("place", [0, 2])
def test_excels_errors_are_missing_values(save, error, place, load, refusal):
    content = save([HEADER, *ROWS[:place], [error, error, 1], *ROWS[place:]])
    assert f"line {place + 2}: column 1 'a' is missing" in refusal(content)
    data = load(content, drop_incomplete=True)
    assert_is_the_table(data)
    assert "1 row dropped" in data.describe()


def test_other_marked_rows_are_refused_and_not_skipped(refusal):
    assert "line 2: column 1 'a' holds '#WERT!'" in refusal(
        as_csv([HEADER, ["#WERT!", 1, 1], *ROWS])
    )
    assert "line 4: the row has 2 fields" in refusal("tag,x,label\n#1,2,0\n#2,3,1\n#3,3\n", drop=1)
    assert "line 2: the label" in refusal("1 1:2\n#N/A 1:3\n-1 1:4\n")


def test_other_text_formats_count_their_skipped_lines(load):
    head = "@relation r\n@attribute x numeric\n@attribute class {0,1}\n@data\n"
    for content in (
        "1 1:2\n#N/A rows removed\n\n0 1:3\n",
        head + "2,1\n% a note\n\n3,0\n",
        head + "{0 2, 1 1}\n% a note\n\n{0 3}\n",
    ):
        assert "2 comment or empty lines skipped" in load(content).describe()


@in_every_form
def test_a_row_of_totals_gets_a_warning(save, load):
    rows = [["id", "a", "b", "target"], ["r1", 1, 8, 3], ["r2", 2, 5, 5], ["r3", 4, 6, 9]]
    for last in ["Total", 7, 19, 17], ["Summe", 7, 19, 17], ["Mean", 2.3, 6.3, 5.7]:
        assert "line 5 looks like a total" in load(save([*rows, last])).warnings[0]
    assert load(save([*rows, ["r4", 7, 18, 17]])).warnings == []


def test_a_formula_without_a_result_is_refused_where_it_is_used(load, refusal):
    rows = [[*row[:2], f"=A{k}>1"] for k, row in enumerate(ROWS, 1)]
    assert "cell C1 holds a formula with no stored result" in refusal(workbook(rows))
    spare = [[*row, "=1+1"] for row in ROWS]
    assert_is_the_table(load(workbook([[*HEADER, "spare"], *spare]), drop="spare"))


def test_a_formula_gives_its_stored_result(load):
    unsaved = zipfile.ZipFile(io.BytesIO(workbook([HEADER, *ROWS], A2="=1/2", E1='=""')))
    with zipfile.ZipFile(content := io.BytesIO(), "w") as computed:
        for name in unsaved.namelist():
            text = unsaved.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            text = text.replace(b"1/2</f><v>", b"1/2</f><v>0.5")
            computed.writestr(name, text.replace(b'r="E1"', b'r="E1" t="str"'))
    assert_is_the_table(load(content.getvalue()))


def test_a_hidden_sheet_is_read_only_by_name(load):
    book = openpyxl.load_workbook(io.BytesIO(workbook([HEADER, *ROWS])))
    hidden = book.create_sheet("lists", 0)
    hidden.sheet_state, book.active = "hidden", 1
    for row in ["k", "v"], [1, 2], [3, 4]:
        hidden.append(row)
    assert_is_the_table(data := load(saved(book.save)))
    assert data.warnings == []
    assert_holds(load(saved(book.save), sheet="lists"), [[1], [3]], [2, 4])


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("value", "warnings"), [(" ", 0), ("a note", 1)])
def test_a_stray_cell_costs_no_memory(value, warnings, load):
    load(workbook([HEADER, *ROWS]))  # so that no import is counted
    content = workbook([HEADER, *ROWS], XFD50000=value)
    assert peak_bytes(lambda: load(content)) < 10e6
    assert_is_the_table(data := load(content))
    assert ["XFD50000" in each for each in data.warnings] == [True] * warnings


def test_a_stray_cell_below_the_table_is_refused_with_its_row(refusal):
    assert "line 1048576: the label" in refusal(workbook([HEADER, *ROWS], A1048576=3))


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA, zipfile.ZIP_DEFLATED])
@pytest.mark.parametrize("name", ["a.csv", "X.npy", "xl/workbook.xml"])
def test_an_archive_is_never_unpacked_past_its_limit(method, name, load, monkeypatch):
    def zipped(content, *others):
        with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
            for each in name, *others:
                archive.writestr(each, content if each == name else "")
        return bytearray(file.getvalue())

    def refuse(content):
        with pytest.raises(VrdistError, match=r"past the limit|damaged"):
            load(bytes(content))

    if name == "a.csv":
        assert_is_the_table(load(bytes(zipped(as_csv([HEADER, *ROWS])))))
    monkeypatch.setattr(limits, "UNPACK_ALLOWANCE", 1 << 20)
    honest = zipped(b"1" * 25_000_000, *["xl/other.xml"] * name.endswith("xml"))
    lying = honest.copy()
    struct.pack_into("<I", lying, lying.index(b"PK\1\2") + 24, 1000)  # its size, in the directory
    refuse(lying)  # so that no import is counted
    for content in honest, lying:
        assert peak_bytes(lambda content=content: refuse(content)) < 15e6


def test_matlab_strings_beside_the_arrays_are_left_out(load):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def string(name):
        """An opaque object of MATLAB's class system, which points into a hidden variable."""
        flags, size = element(6, struct.pack("<II", 13, 0)), element(5, struct.pack("<ii", 1, 1))
        pointer = element(14, flags + size + element(1, b"") + element(6, bytes(4)))
        words = b"".join(element(1, word) for word in (name, b"MCOS", b"string"))
        return element(14, element(6, struct.pack("<II", 17, 0)) + words + pointer)

    content = saved(savemat, {"X": X, "y": np.c_[Y]}) + string(b"names") + string(b"source")
    assert_holds(load(content, matrix="X", label="y"), X, Y)


def test_a_split_that_misses_a_class_says_so(load, refusal):
    few = as_csv([["x", "label"], *([k % 7 / 2, int(k % 25 == 0)] for k in range(100))])
    for seed in range(10):
        data = load(few, test=0.2, test_seed=seed)
        assert any("no test row of the class 1" in w for w in data.warnings) != data.test.y.any()
        even = load(few, test=0.2, test_seed=seed, stratify=True)
        assert (len(even.test.y), even.test.y.sum(), even.warnings) == (20, 1, [])
    assert even.name == "sample[test=0.2,seed=9,stratified]"

    rare = as_csv([["x", "label"], *([k % 7, "c" if k == 4 else "ab"[k % 2]] for k in range(40))])
    with pytest.raises(VrdistError, match=r"'c' is not among the training classes.*`test_seed`"):
        load(rare, test=0.2).test.targets("softmax")
    assert set(load(rare, test=0.2, stratify=True).targets("softmax")) == {0, 1, 2}
    assert "needs classes" in refusal(as_csv(ROWS), label=1, test=0.5, stratify=True)
    with pytest.raises(VrdistError, match="`stratify` has no effect"):
        load(few, stratify=True)


@given(
    st.lists(st.integers(2, 60), min_size=2, max_size=6), st.floats(0.05, 0.95), st.integers(0, 9)
)
def test_a_stratified_split_gives_each_class_its_share(sizes, share, seed):
    y = np.repeat(np.arange(len(sizes), dtype=float), sizes)
    kept, held = holdout.split(Examples(None, y, "", ""), share, seed, True, "")
    assert sorted([*kept, *held]) == list(range(len(y)))
    counts = np.bincount(y[held].astype(int))
    assert np.all((counts > 0) & (counts < sizes) & (np.abs(counts - share * np.array(sizes)) <= 1))
