"""Seconds from different processors do not share an axis unmarked."""

from dataclasses import replace

import pytest

from tests.support.made_up import grid, plausible, store
from vrdist import load_results


@pytest.mark.parametrize(("other", "is_mixed"), [("A", False), ("B", True), ("A + B", True)])
def test_a_plot_against_time_says_when_it_mixes_processors(tmp_path, other, is_mixed):
    rows = grid(["svrg", "saga"])
    names = {"svrg": "A", "saga": other}
    records = [replace(plausible(row), processor=names[row["method"]]) for row in rows]
    results = load_results(store(tmp_path, rows, records))
    figure = results.plot(x="seconds")
    labels = " ".join([figure.get_supxlabel(), *(axes.get_xlabel() for axes in figure.axes)])
    assert ("mixes 2 kinds of processor" in " ".join(labels.split())) == is_mixed
