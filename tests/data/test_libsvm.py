import bz2
import gzip
import lzma
import tracemalloc

import numpy as np
import pytest

from tests.data.support import assert_holds
from vrdist.data.readers import streams

CLEAN = "1 1:0.5 3:-2\n-1 2:1e-3\n1\n-1 1:4 2:5 3:6\n"
X = [[0.5, 0, -2], [0, 1e-3, 0], [0, 0, 0], [4, 5, 6]]
Y = [1, -1, 1, -1]
FORMS = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "bom": "\ufeff" + CLEAN,
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "tabs": CLEAN.replace(" ", "\t"),
    "padding": "  " + CLEAN.replace("\n", " \t\n"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n \n"),
    "no final newline": CLEAN.rstrip(),
    "comments": "# a 9:9, b\n" + CLEAN.replace("\n", " # id 7:1\n"),
    "legacy comment": ("# café\n" + CLEAN).encode("cp1252"),
    "qid": f"1 qid:{10**25} 1:0.5 3:-2\n-1 qid:1 2:1e-3\n1 qid:2\n-1 qid:2 1:4 2:5 3:6\n",
    "from 0": "1 0:0.5 2:-2\n-1 1:1e-3\n1\n-1 0:4 1:5 2:6\n",
    "unsorted": "1 3:-2 1:0.5\n-1 2:1e-3\n1\n-1 2:5 3:6 1:4\n",
    "spellings": "+1 1:+.5 3:-2.\n-1.0 2:1E-03\n1.0 2:0\n-1e0 1:4e+0 02:5 3:6\n",
    "gz": gzip.compress(CLEAN.encode(), mtime=0),
    "bz2 in two streams": bz2.compress(CLEAN[:9].encode()) + bz2.compress(CLEAN[9:].encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(load, form):
    data = load(FORMS[form])
    assert_holds(data, X, Y)
    assert data.digest == load(CLEAN).digest
    assert data.X.format == "csr" and data.X.indices.dtype == data.X.indptr.dtype == np.int32


@pytest.mark.parametrize("size", [5, 6, 7, 16])
@pytest.mark.parametrize("form", ["crlf", "cr", "utf-16", "comments", "blank lines"])
def test_blocks_may_end_anywhere(load, monkeypatch, form, size):
    monkeypatch.setattr(streams, "BLOCK", size)
    assert_holds(load(FORMS[form]), X, Y)


def test_line_numbers_run_on_across_blocks(refusal, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK", 7)
    assert "line 41: index 2 is repeated" in refusal(FORMS["crlf"] * 10 + "1 2:1 2:1\r\n")


def test_absent_features_and_the_first_index(load, refusal):
    assert_holds(load(CLEAN, features=5), np.pad(X, [(0, 0), (0, 2)]), Y)
    assert_holds(load(CLEAN, first_index=0), np.pad(X, [(0, 0), (1, 0)]), Y)
    assert_holds(load(CLEAN, drop=[1, -1]), np.array(X)[:, 1:2], Y)
    assert "line 1: index 3 is past `features`" in refusal(CLEAN, features=2)
    assert "line 1: index 0 occurs" in refusal(FORMS["from 0"], first_index=1)
    assert "`label` does not apply" in refusal(CLEAN, label=1)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:nan", "column 2 is missing or NaN. Set `drop_incomplete: true`"),
        ("1 2:?", "`drop_incomplete"),
        ("1 2:-inf", "column 2 is infinite. Set `drop_incomplete: true`"),
        ("1 2:1e999", "infinite"),
        ("nan 2:1", "the label"),
        ("1 2:1 1:1 2:0", "index 2 is repeated"),
        ("1 1:1 2:", "cut off"),
        ("1 1:1 2", "cut off"),
        ("1 1:1 2:1e-", "cut off"),
        ("1,2 1:1", "multi-label"),
        ("1 2 1:1", "multi-label"),
        (" 1:1 2:1", "no label"),
        ("cat 1:1", "'cat' is not a number"),
        ("1 1:0,5", "decimal point"),
        ("1 1:2:3", "not a number"),
        ("1 1: 2", "not an index:value pair"),
        ("1 1:+-2", "not a number"),
        ("1 -1:2", "not a whole number"),
        ("1 1.5:2", "not a whole number"),
        (f"1 {2**64 - 1}:1", "past the limit"),
        (f"1 {2**32 + 1}:1", "past the limit"),
        ("1 1:1\0\0", "not text"),
        ("2 1:1", "third class"),
    ],
)
def test_a_faulty_line_is_named(refusal, line, cause):
    message = refusal("# top\n" + CLEAN + "\n" + line)
    assert "line 7: " in message and cause in message


def test_incomplete_rows_can_be_dropped(load):
    data = load("1 2:nan\n" + CLEAN + "? 1:1\n1 3:inf\n", drop_incomplete=True)
    assert_holds(data, X, Y)
    assert "3 rows dropped" in data.describe()


def test_thirty_million_columns_are_within_the_limit(load):
    assert load("1 30000000:1\n-1 1:1\n", normalize="rows").X.shape == (2, 30_000_000)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"# nothing\n\n", "empty"),
        (gzip.compress(b"", mtime=0), "empty"),
        (b"1\n-1\n", "no features"),
        (b"\n<!DOCTYPE html>\n<html>1 1:1", "line 2: this is a web page"),
        ("<html><body>404".encode("utf-16"), "web page"),
        (b'{"X": [[1, 2], [3, 4]]}', "JSON"),
        (b"version https://git-lfs.example/spec/v1\nsize 12\n", "Git LFS"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
    ],
)
def test_files_that_are_not_data(refusal, content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_an_archive_cut_anywhere_is_refused(refusal, packer):
    packed = packer.compress(CLEAN.encode() * 20)
    for end in range(7, len(packed), 3):
        assert "the archive is cut off" in refusal(packed[:end])


@pytest.mark.parametrize("line", [b"1 1:1\n", b"1", b"\n"])
def test_unpacking_stops_at_the_limit(refusal, line):
    bomb = gzip.compress(line * (3_000_000 // len(line))) * 3000  # 9 GB
    tracemalloc.start()
    try:
        assert "unpacks past the limit" in refusal(bomb)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_repetitive_archive_within_the_limit_is_read_whole(load):
    assert load(gzip.compress(CLEAN.encode() * 30_000)).X.shape == (120_000, 3)
