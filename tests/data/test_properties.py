"""Round trips through other people's writers, and fuzzing of our parsers."""

import bz2
import gzip
import lzma
import math
import random
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from tests.data import test_binary, test_formats, test_libsvm, test_tables
from tests.data.support import assert_holds, dense, saved
from vrdist.base.errors import DataError
from vrdist.data import readers
from vrdist.data.options import Options

shared_fixtures = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
VALUES = st.just(0.0) | st.floats(allow_nan=False, allow_infinity=False)
MATRICES = arrays(float, st.tuples(st.integers(2, 12), st.integers(1, 6)), elements=VALUES)
PACKERS = st.sampled_from(
    [bytes, gzip.compress, bz2.compress, lambda b: lzma.compress(b, preset=0)]
)


def frame(X, y):
    return pd.DataFrame(X).add_prefix("f").assign(kind=y)


def as_libsvm(X, y):
    lines = (
        f"{label} " + " ".join(f"{at}:{value!r}" for at, value in enumerate(row, 1) if value)
        for label, row in zip(y.tolist(), X.tolist(), strict=True)
    )
    return "\n".join(lines).encode()


def as_arff(X, y):
    head = "".join(f"@attribute f{at} real\n" for at in range(X.shape[1] + 1))
    return f"@relation r\n{head}@data\n{frame(X, y).to_csv(header=False, index=False)}".encode()


WRITERS = {
    "libsvm": as_libsvm,
    "csv": lambda X, y: frame(X, y).to_csv().encode(),
    "tsv": lambda X, y: frame(X, y).to_csv(sep="\t", index=False, header=False).encode("utf-16"),
    "decimal commas": lambda X, y: frame(X, y).to_csv(sep=";", decimal=",").encode(),
    "savetxt": lambda X, y: saved(np.savetxt, np.column_stack([X, y])),
    "arff": as_arff,
    "parquet": lambda X, y: saved(frame(X, y).to_parquet),
    "npz": lambda X, y: saved(np.savez, X=X, y=y),
}


@pytest.mark.parametrize("writer", WRITERS)
@settings(shared_fixtures, max_examples=20)
@given(X=MATRICES, pack=PACKERS)
def test_round_trips_keep_every_bit(load, writer, X, pack):
    y = np.arange(len(X)) % 3 - 0.5
    assert_holds(load(pack(WRITERS[writer](X, y)), features=X.shape[1]), X, y)


@pytest.mark.parametrize("zero_based", [True, False])
def test_libsvm_agrees_with_scikit_learn_over_several_blocks(load, write, zero_based):
    generator = np.random.default_rng(0)
    X = generator.normal(size=(3000, 60)) * (generator.random((3000, 60)) < 0.3)
    y, query = generator.integers(3, size=3000), np.arange(3000)
    content = saved(lambda f: dump_svmlight_file(X, y, f, zero_based=zero_based, query_id=query))
    theirs, labels = load_svmlight_file(write(content))
    assert_holds(load(content), theirs.toarray(), labels)


def mutants(seeds, count, alphabet=b" \t\n\r:;,.#+-e0129\"'{}%@?x\0\xff"):
    generator = random.Random(0)
    for _ in range(count):
        seed = generator.choice(seeds)
        content = bytearray(seed.encode() if isinstance(seed, str) else seed)
        for _ in range(generator.randint(1, 3)):
            at = generator.randrange(len(content))
            added = generator.choices(alphabet, k=generator.randint(0, 2))
            content[at : at + generator.randint(0, 2)] = added
        yield bytes(content)


def naive_libsvm(content):
    """Return labels and {index: value} rows, or None for text that breaks the format."""
    rows = []
    for line in re.split("[\r\n]", content.decode()):
        if fields := line.partition("#")[0].split():
            try:
                pairs = [(float(i), float(v)) for i, v in (pair.split(":") for pair in fields[1:])]
                rows.append((float(fields[0]), dict(pairs)))
            except ValueError:
                return None
            if len(dict(pairs)) < len(pairs) or any(i < 0 or i % 1 or i > 2e8 for i, _ in pairs):
                return None
    return rows


def test_fuzzed_libsvm_is_read_as_a_naive_parser_reads_it(write):
    seeds = [test_libsvm.FORMS[form] * 3 for form in ("crlf", "comments", "from 0", "spellings")]
    outcomes = []
    for content in mutants(seeds, 1500, b" \t\n\r:,.#+-e0129"):
        expected = naive_libsvm(content)
        outcomes.append(expected is not None)
        if expected is None:
            with pytest.raises(DataError, match=r"line \d+"):
                readers.read(write(content), Options())
            continue
        rows = readers.read(write(content), Options())
        first = min(1, *(index for _, row in expected for index in row))
        assert rows.y.tolist() == [label for label, _ in expected]
        assert dict(rows.X.todok().items()) == {
            (at, index - first): value
            for at, (_, row) in enumerate(expected)
            for index, value in row.items()
            if value
        }
    assert 0.1 < np.mean(outcomes) < 0.9


SEEDS = {
    "tables": list(test_tables.FORMS.values()),
    "arff": [
        test_tables.ARFF + "0.5,1,cat\n-1.5,3,'dog, big'\n" * 4,
        test_tables.ARFF + "{0 0.5}\n{1 3, 2 'dog, big'}\n" * 4,
    ],
    "libsvm": list(test_libsvm.FORMS.values()),
    "others": [test_formats.FORMS[name] for name in ("feather", "stata", "xlsx", "zipped csv")],
    "matrix market": [test_formats.MARKET, test_formats.MARKET_DENSE],
    "binary": [  # not MATLAB files, each of which costs a process
        content
        for content in (*test_binary.DENSE.values(), *test_binary.SPARSE.values())
        if not content.startswith(b"MATLAB")
    ],
}


@pytest.mark.parametrize("kind", SEEDS)
def test_fuzzed_files_are_read_or_refused_by_name(write, kind):
    refused, count = 0, 200 if kind == "others" else 600
    for content in mutants(SEEDS[kind], count):
        path = write(content)
        try:
            rows = readers.read(path, Options())
        except DataError as error:
            assert str(path) in str(error)
            refused += 1
        else:
            assert rows.X.shape[0] == len(rows.y) and rows.X.dtype == np.float64
            assert math.prod(rows.X.shape) > 1e6 or dense(rows.X).flags.c_contiguous
    assert 0 < refused < count
