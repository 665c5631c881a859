import gzip

import numpy as np
import pytest

from tests.data.support import assert_holds

ROWS = "0.5,1200.25,cat\n-1.5,3,dog\n2,4.5,cat\n7,-8,dog\n"
CLEAN = "a,b,kind\n" + ROWS
X = [[0.5, 1200.25], [-1.5, 3], [2, 4.5], [7, -8]]
Y = [0, 1, 0, 1]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def each_line(change, text=CLEAN):
    return "".join(change(at, line) + "\n" for at, line in enumerate(text.splitlines()))


def label_first(_, line):
    return ",".join(np.roll(line.split(","), 1))


FORMS = {
    "no header": ROWS,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": each_line(lambda _, line: f"  {line.replace(',', '   ')} "),
    "padded": CLEAN.replace(",", " , "),
    "title": "Survey of pets, 2020\n\nSource: own\n" + CLEAN,
    "padded title": "Survey,,\n,,\n" + CLEAN,
    "title and no header": "Survey\n" + ROWS,
    "units": "a,b,kind\ncm,kg,\n" + ROWS,
    "a rule of dashes": "a,b,kind\n-,-,\n" + ROWS,
    "comments": "# made by a script\n" + CLEAN.replace("2,4.5", "# a, b, c\n# d\n2,4.5"),
    "excel's sep line": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "decimal commas, no header": GERMAN.partition("\n")[2],
    "decimal commas with tabs": GERMAN.replace(";", "\t"),
    "grouped by points": GERMAN.replace("1200", "1.200"),
    "grouped by spaces": GERMAN.replace("1200", "1\xa0200"),
    "grouped by commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "quoted decimal commas": each_line(lambda _, s: '"' + s.replace(";", '","') + '"', GERMAN),
    "quoted": CLEAN.replace("cat", ' "cat, ""big"""').replace("a,b", '"a\nlong, name",b'),
    "empty rows": CLEAN.replace("dog\n", "dog\n\n,,\n  \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": "a,b,kind\n" + ROWS.replace("\n", ",\n"),
    "case and padding": CLEAN.replace("cat", " CAT ", 1).replace("dog", "Dog", 1),
    "cp1252": CLEAN.replace("cat", "cät").replace("cät", "CÄT", 1).encode("cp1252"),
    "one legacy byte": CLEAN.replace("cat", "cät").encode().replace("ä".encode(), b"\xe4", 1),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "bom": "\ufeff" + ROWS.rstrip(),
    "gz": gzip.compress(CLEAN.encode(), mtime=0),
    "label first": each_line(label_first),
    "label first, no header": each_line(label_first, ROWS),
    "label by its name": "a, Target,b\n0.5,0,1200.25\n-1.5,1,3\n2,0,4.5\n7,1,-8\n",
    "numpy's header": "# y a b\n0 0.5 1200.25\n1 -1.5 3\n0 2 4.5\n1 7 -8\n",
    "booleans": CLEAN.replace("cat", "FALSE").replace("dog", "True"),
    "numbers as names": "400,410,class\n" + ROWS,
    "pandas' own names": "0,1,2\n0.5,1200.25,0\n-1.5,3.0,1\n2.0,4.5,0\n7.0,-8.0,1\n",
    "pandas' index": each_line(lambda at, line: f"{at - 1 if at else ''},{line}"),
    "a shuffled index": each_line(lambda at, s: f"{at * 7 % 5 if at else 'Unnamed: 0'},{s}"),
    "an id": each_line(lambda at, line: f"{100 + at if at else 'ID'},{line}"),
    "R's row names": each_line(lambda at, line: f'"r{at}",{line}' if at else line),
    "row numbers, no header": each_line(lambda at, line: f"{at + 1},{line}", ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(load, form):
    data = load(FORMS[form])
    assert_holds(data, X, Y)
    assert data.digest == load(CLEAN).digest
    assert data.X.flags.c_contiguous


def test_the_description_says_what_was_understood(load):
    content = "Pets\n" + FORMS["pandas' index"] + "4,1,?,cat\n"
    lines = load(content, drop_incomplete=True).describe().splitlines()
    assert lines[0] == "sample: 4 rows, 2 columns, density 1 (dense), 1 row dropped"
    assert "  label: column 4 'kind', the last" in lines
    assert "  classes (2): 'cat' (2 rows), 'dog' (2 rows)" in lines
    assert any("row numbers: column 1" in line for line in lines)


def test_columns_by_name_or_number(load, refusal):
    content = "p,q,r,s\n1,5,0,x\n3,7,1,y\n"
    assert_holds(load(content, label="P", drop="s"), [[5, 0], [7, 1]], [1, 3])
    assert_holds(load(content, label=-2, drop=[1, 4]), [[5], [7]], [0, 1])
    assert_holds(load(content, drop=4), [[1, 5], [3, 7]], [0, 1])
    assert_holds(load(content, label=3, one_hot="s"), [[1, 5, 1, 0], [3, 7, 0, 1]], [0, 1])
    assert "Did you mean 'kind'" in refusal(CLEAN, label="kinds")
    assert "there are 3" in refusal(CLEAN, drop=4)
    assert "no names" in refusal(ROWS, label="kind")
    assert "`features` is 3" in refusal(CLEAN, features=3)


def test_row_numbers_can_be_kept_or_forced_out(load):
    assert load(FORMS["pandas' index"], row_numbers=False).X[:, 0].tolist() == [0, 1, 2, 3]
    days = each_line(lambda at, line: f"{at or 'day'},{line}")
    assert load(days).X.shape == (4, 3) and "counts the rows" in load(days).describe()
    assert_holds(load(days, row_numbers=True), X, Y)


def test_a_coordinate_is_not_the_label(load):
    assert_holds(load("x,y,colour\n1,5,0\n3,7,1\n"), [[1, 5], [3, 7]], [0, 1])


def test_a_first_label_that_starts_with_a_hash_is_data(load):
    assert_holds(load("#a,1.5\nb,2.5\n#a,3.5\n"), [[1.5], [2.5], [3.5]], [0, 1, 0])


def test_a_named_encoding_spells_the_classes(load):
    content = CLEAN.replace("cat", "кот").replace("dog", "пёс").encode("cp1251")
    assert_holds(load(content, encoding="cp1251", positive="Кот"), X, [1, -1, 1, -1])


@pytest.mark.parametrize(
    ("content", "option", "settings", "first_row"),
    [
        ("1,234;0\n2,500;1\n", "decimal", {"decimal": ","}, [1.234]),
        ("1,234\t0\n2,500\t1\n", "decimal", {"decimal": "."}, [1234]),
        ("1.234;0\n2.500;1\n", "decimal", {"decimal": ","}, [1234]),
        ("0,1,2\n5,7,0\n3,4,1\n", "header", {"header": True}, [5, 7]),
        ("0,1,2\n5,7,0\n3,4,1\n", "header", {"header": False}, [0, 1]),
        ("400,410,kind\n" + ROWS * 5, "header", {"header": True}, X[0]),
        ("class,target,a\n0,1,5\n1,0,7\n", "label", {"label": "target"}, [0, 5]),
        ("sex,a,sick\nm,3,0\nf,4,1\n", "one_hot", {"one_hot": "sex"}, [0, 1, 3]),
        ("5~0\n7~1\n", "delimiter", {"delimiter": "~"}, [5]),
    ],
)
def test_an_ambiguity_names_its_setting(load, refusal, content, option, settings, first_row):
    assert f"`{option}`" in refusal(content)
    assert load(content, **settings).X[0].tolist() == first_row


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,,cat", "column 2 'b' is missing or NaN. Set `drop_incomplete: true`"),
        ("1,NA,cat", "`drop_incomplete"),
        ("inf,1,cat", "column 1 'a' is infinite"),
        ("1,2,?", "the label"),
        ("1,2", "cut off"),
        ('1,2,"ca', "cut off"),
        ("1,2,ca", "cut off"),
        ("1,2,3,cat", "4 fields"),
        ("1,1O,cat", "column 2 'b' holds '1O', not a number"),
        ("#N/A,1", "2 fields"),
        ('1,"2,5",cat', "decimal mark"),
        ("a,b,kind", "holds 'a'"),
        ('1,2,"cat,dog"', "multi-label"),
        ('1,2,"cat\n3,4,dog\n5,6,"dog', "stray quote"),
        ("1,2,emu", "'emu' is a third class"),
    ],
)
def test_a_faulty_line_is_named(refusal, line, cause):
    above = 'Title\n\na,b,kind\n1,2,"cat\n"\n\n   \n,,\n# note\n' + ROWS * 2
    message = refusal(above + line)
    assert "line 18: " in message and cause in message


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("abc,1,cat\n" + ROWS, "line 1"),
        ("1,2\n" + ROWS, "line 1"),
        ("a,b,kind\nlost,lost,cat\n" + ROWS, "line 2"),
        ("a,b,kind\n,,cat\n" + ROWS, "line 2"),
        ("?,?,cat\n" + ROWS, "line 1"),
        ("a,b,kind\n", "line 1: no rows"),
        ("a,y\n1,0\n2,1\n3,l\n4,0\n", "line 4"),
    ],
)
def test_a_faulty_row_is_never_taken_for_a_title_or_a_class(refusal, content, place):
    assert place in refusal(content, "multinomial")


def test_labels_must_suit_the_loss(load, refusal):
    assert "only one class" in refusal("5,1\n7,1\n")
    assert "loss=multinomial" in refusal("5,1\n7,2\n6,3\n")
    assert "squared loss needs numbers" in refusal(CLEAN, "squared")
    for loss in "logistic", "multinomial":
        assert "continuous" in refusal("5,1\n7,2.5\n6,3\n", loss)
        assert "continuous" in refusal("".join(f"5,{at * 3}\n" for at in range(50)), loss)
    assert load("5,7\n7,-2\n6,3\n").targets("multinomial").tolist() == [2, 0, 1]
    assert load("5,7\n7,-2\n6,3\n").targets("squared").tolist() == [7, -2, 3]
    for low, high in (0, 1), (1, 2), (-1, 1), ("no", "yes"):
        assert load(f"5,{high}\n7,{low}\n").targets("logistic").tolist() == [1, -1]


ARFF = """% a comment, with 'one quote
@RELATION pets
@attribute 'a b' NUMERIC % in cm
@attribute b real
@attribute kind {cat, 'dog, big'}
@DATA
"""


def test_arff_dense_and_sparse(load):
    body = "0.5, 1200.25, cat % first\n\n-1.5,3,'dog, big'\n%\n2,4.5,'cat'\n7,-8, \"dog, big\"\n"
    assert_holds(load(ARFF + body), X, Y)
    data = load(ARFF + "{0 0.5}\n{1 3, 0 -1.5, 2 'dog, big'} % x\n{}\n")
    assert_holds(data, [[0.5, 0], [-1.5, 3], [0, 0]], [0, 1, 0])
    assert data.X.format == "csr"


def test_arff_codes_declared_categories(load):
    head = "@relation r\n@attribute c {red,NA}\n@attribute class {0,1}\n@data\n"
    assert_holds(load(head + "red,0\nNA,1\n?,1\n", drop_incomplete=True), [[0, 1], [1, 0]], [0, 1])
    head = "@relation r\n@attribute c {u,v}\n@attribute price real\n@data\n"
    assert load(head + "u,0.5\nv,1.5\nu,2.5\n").targets("squared").tolist() == [0.5, 1.5, 2.5]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("1,2,cat\n1,?,cat", "`drop_incomplete"),
        ("1,2,cat\n1,2,emu", "does not list"),
        ("1,2,cat\n1,2", "cut off"),
        ("{0 1}\n{0 1, 0 2}", "repeated"),
        ("{0 1}\n{0 1, 1", "cut off"),
        ("{0 1}\n{0 1}, {5}", "weighted"),
        ("{0 1}\n{3 1}", "past the 3 attributes"),
        ("{0 1}\n{1 ?}", "`drop_incomplete"),
    ],
)
def test_a_faulty_arff_line_is_named(refusal, body, cause):
    message = refusal(ARFF + body)
    assert "line 8: " in message and cause in message
