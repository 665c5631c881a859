"""Recorded columns, rows within epochs and both ways to count passes, wherever they are shown."""

import csv
import json
import math

import numpy as np
import pyarrow.parquet as pq
import pytest

from tests.report.test_plot import curves
from tests.support.made_up import grid, optimum, record, store
from tests.tracking.test_mlflow import catch_up, client_of, logged
from vrdist import VrdistError, load_results
from vrdist.report import write_report

PASSES = np.arange(5) * 0.75
NORMS = [1.0, 0.5, 0.1, 0.05, 0.01]
ACCURACIES = [0.5, 0.7, 0.8, 0.85, 0.9]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    rows = grid(["svrg", "saga"])
    records = [
        record(
            row,
            [1, 0.1, 1e-3, 1e-5, 1e-7],
            passes=PASSES,
            passes_two_evals=PASSES * (2 if row["method"] == "svrg" else 1),
            within_epoch=np.array([False, True, True, True, False]),
            reported=np.full(5, True),
            grad_norm=np.array(NORMS),
            test_accuracy=np.array(ACCURACIES),
        )
        for row in rows
    ]
    return store(tmp_path_factory.mktemp("recorded"), rows, records, within_epochs=True)


def test_a_figure_of_a_recorded_column_against_either_count(out):
    results = load_results(out)
    (axes,) = results.plot("grad_norm", "passes_two_evals").axes
    assert curves(axes)["svrg"].get_xydata().T.tolist() == [(2 * PASSES).tolist(), NORMS]
    assert curves(axes)["saga"].get_xdata().tolist() == PASSES.tolist()
    assert (axes.get_ylabel(), axes.get_yscale()) == ("gradient norm", "log")
    assert "2 evaluations" in axes.get_xlabel()
    low, high = results.plot("test_accuracy").axes[0].get_ylim()
    assert 0.45 < low < 0.5 < 0.9 < high < 0.95
    with pytest.raises(VrdistError, match=r"record=\[distance\]"):
        results.plot("distance")


def test_the_report_has_each_recorded_column_and_can_count_two_evaluations(out):
    page = write_report(out, settings={"x": "passes_two_evals"})["report"].read_text()
    assert ("<h2>Gradient norm" in page, "<h2>Test accuracy" in page) == (True, True)
    assert "<h2>Test loss" not in page
    assert "gradient norm against passes (2 evaluations an SVRG step)" in page
    assert (out / "figures/test_accuracy-passes_two_evals.pdf").exists()
    latex = (out / "tables/reach.tex").read_text()
    assert ("svrg & $4.5$ & $6$" in latex, "two evaluations" in latex) == (True, True)
    with (out / "tables/reach.csv").open() as file:
        svrg, _ = csv.DictReader(file)
    assert (svrg["passes_to_1e-4"], svrg["passes_two_evals_to_1e-4"]) == ("2.25", "4.5")


def test_mlflow_keeps_the_rows_within_an_epoch(out):
    catch_up(out)
    client = client_of(out)
    run = logged(client)[grid()[0]["run_id"]].info.run_id
    history = client.get_metric_history(run, "grad_norm")
    assert [(m.step, m.value) for m in history] == list(zip(100 * PASSES, NORMS, strict=True))
    views = [
        json.loads(json.loads(tag)["state"]) for tag in client.get_experiment("1").tags.values()
    ]
    charts = [chart for view in views for chart in view.get("compareRunCharts", ())]
    assert [(chart["metricKey"], chart["selectedXAxisMetricKey"]) for chart in charts] == [
        (column, "passes") for column in ("log10_gap", "grad_norm", "test_accuracy")
    ]


@pytest.mark.parametrize("flags", [{"reported": np.array([1, 0, 1, 0, 1], bool)}, {}])
def test_iterates_are_kept_apart_from_the_points_that_a_method_reports(tmp_path, flags):
    """The second case is a trace of release 0.2.0, which does not say what its rows are."""
    rows, gaps = grid(seeds=(0, 1)), [1, 1e-5, 1e-3, 1e-7, 1e-5]
    within = np.array([0, 1, 0, 1, 0], bool)
    records = [record(row, gaps, within_epoch=within, **flags) for row in rows]
    results = load_results(store(tmp_path, rows, records, within_epochs=True))
    assert results.traces["reported"].to_pylist() == 2 * (~within).tolist()

    (axes,) = results.plot().axes
    drawn = [line.get_xdata().tolist() for line in axes.lines]
    assert curves(axes)["svrg"].get_xdata().tolist() == [0, 6, 12]
    assert [3, 9] in drawn
    assert "faint: iterates within epochs of svrg" in [text.get_text() for text in axes.texts]
    write_report(tmp_path)
    with (tmp_path / "tables/reach.csv").open() as file:
        (reach,) = csv.DictReader(file)
    assert float(reach["passes_to_1e-4"]) == 12
    catch_up(tmp_path)
    client = client_of(tmp_path)
    run = logged(client)[rows[0]["run_id"]].info.run_id
    assert [m.step for m in client.get_metric_history(run, "objective")] == [0, 600, 1200]


def test_a_methods_own_numbers_beside_runs_without_them(tmp_path):
    plain, own = grid(["svrg"]), grid(["mine"], seeds=(0, 1))
    rate, gaps = np.array([np.nan, 0.5, 0.25]), [1, 0.1, 0.01]
    store(tmp_path, plain, [record(plain[0], gaps)])
    store(tmp_path, plain + own, [record(row, gaps, rate=rate) for row in own])
    results = load_results(tmp_path)
    for traces in results.traces, pq.read_table(tmp_path / "traces"):
        values = traces["rate"].to_pylist()
        assert (values.count(None), values.count(0.5), len(values)) == (3, 2, 9)

    (axes,) = results.plot("rate").axes
    np.testing.assert_array_equal(curves(axes)["mine"].get_ydata(), rate)
    with pytest.raises(VrdistError, match="Did you mean 'rate'"):
        results.plot("rates")
    page = write_report(tmp_path)["report"].read_text()
    assert ("<h2>Recorded: rate" in page, "nan," in page) == (True, False)
    assert (tmp_path / "figures/rate-passes.png").exists()
    catch_up(tmp_path)
    runs = logged(client_of(tmp_path))
    assert runs[own[0]["run_id"]].data.metrics["rate"] == 0.25
    assert "rate" not in runs[plain[0]["run_id"]].data.metrics

    store(tmp_path, plain, [])
    assert "rate" not in load_results(tmp_path).traces.column_names
    assert "rate" in load_results(tmp_path, everything=True).traces.column_names
    write_report(tmp_path)
    assert not (tmp_path / "figures/rate-passes.png").exists()


def test_a_problem_with_no_gap_shows_its_objective_and_says_so(tmp_path):
    rows = grid(L=[1.0, 2.0], m=[1, 2])
    records = [record(row, [1, 0.5, 0.1 * (k + 1)]) for k, row in enumerate(rows)]
    none = optimum(math.nan, math.inf, certified=False)
    results = load_results(store(tmp_path, rows, records, none))
    (axes,) = results.plot().axes
    assert (axes.get_ylabel(), axes.texts[0].get_text()) == ("objective", "not convex: no gap")
    assert curves(axes)["svrg"].get_ydata().tolist() == [1.25, 0.75, 0.35]
    (axes,) = results.plot(kind="sensitivity").axes
    assert curves(axes)["svrg"].get_ydata().tolist() == [0.35, 0.55]
    assert write_report(tmp_path)["figure"].name == "objective-passes.png"
    with pytest.raises(VrdistError, match="y=objective"):
        results.plot("gap")
