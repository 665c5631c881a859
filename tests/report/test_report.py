"""The numbers in figures and tables, and that names stay text in them."""

import csv
import math
import re

import numpy as np
import pytest
from matplotlib.image import imread

from tests.report.conftest import DATASET, LABEL
from tests.support.made_up import begin, grid, optimum, record, store
from vrdist import VrdistError, load_results
from vrdist.analysis.figure_settings import FigureSettings
from vrdist.report import charts, draw_curves, tables, winners_text, write_report
from vrdist.report.comparison import Comparison
from vrdist.report.curves import tuned_curves
from vrdist.report.heat import heat_maps
from vrdist.report.scene import log_axis
from vrdist.store import ResultsFolder


def compare(out, rows, traces, best=None, **options):
    records = [record(row, gaps, **options) for row, gaps in zip(rows, traces, strict=True)]
    return Comparison(load_results(store(out, rows, records, best)))


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_curve_is_the_median_over_seeds_within_their_range(tmp_path):
    traces = [[1, 1e-2, 1e-4], [1, 1e-1, 1e-6], [1, 1e-3]]  # the last stopped early
    (panel,) = tuned_curves(
        compare(tmp_path, grid(seeds=[0, 1, 2]), traces), FigureSettings(x="passes")
    )
    (series,) = panel.series
    assert series.x.tolist() == [0, 3, 6]
    np.testing.assert_allclose(np.log10(series.y), [0, -2, -4], atol=1e-9)
    np.testing.assert_allclose(np.log10(series.band), [[0, -3, -6], [0, -1, -3]], atol=1e-9)


def test_passes_to_reach_each_target(tmp_path):
    traces = [[1, 1e-5, 1e-7, 1e-7], [1, 1e-3, 1e-5, 1e-9], [1, 1e-3, 1e-7, 1e-7]]
    comparison = compare(tmp_path, grid(seeds=[0, 1, 2]), traces)
    assert tables.reach(comparison, "passes").rows[0][2:] == ["6", "6", "-"]
    assert tables.reach(comparison, "seconds").rows[0][2:] == ["0.2", "0.2", "-"]


def test_a_run_that_tol_stopped_is_not_said_never_to_reach_a_gap(tmp_path):
    stopped = {"status": "converged", "reason": "the objective moved by 0.0001 of it or less"}
    comparison = compare(tmp_path, grid(), [[1, 1e-3, 1e-5]], **stopped)
    assert tables.reach(comparison, "passes").rows[0][2:] == ["6", "n/a", "n/a"]
    assert tables.winners(comparison).rows[0][4] == "stopped by tol at pass 6"


def test_winners_that_halving_chose_come_with_a_warning(tmp_path):
    rows = grid(L=[1.0, 2.0])
    records = [record(rows[0], [1, 1e-3, 1e-5]), record(rows[1], [1, 0.1], status="pruned")]
    assert "Halving dropped 1 run" in winners_text(load_results(store(tmp_path, rows, records)))


@pytest.mark.parametrize("low", np.arange(-3, -2, 0.13))
def test_a_logarithmic_axis_has_at_least_two_ticks(low):
    assert all(len(log_axis("", 10**low, 10 ** (low + k / 10)).ticks) >= 2 for k in range(200))


def test_a_gap_under_the_optimums_accuracy_is_never_shown_as_a_result(tmp_path):
    comparison = compare(tmp_path, grid(), [[1, 1e-5, 1e-12]], optimum(bound=1e-7))
    assert tables.reach(comparison, "passes").rows[0][2:] == ["3", "6", "n/a"]
    assert tables.winners(comparison).rows[0][3] == "<= 1.0e-07"
    assert r"$\le 1.0 \times 10^{-7}$" in tables.winners(comparison).latex()
    (panel,) = tuned_curves(comparison, FigureSettings(x="passes"))
    assert (panel.levels, panel.series[0].y[-1]) == ({1e-7: "loose bound"}, 1e-7)


def test_an_uncertified_optimum_is_marked_wherever_it_shows(tmp_path):
    comparison = compare(tmp_path, grid(l2=[0.0], L=[1.0, 2.0]), [[1, 1e-5], [1, 1e-2]])
    for panel in (
        *tuned_curves(comparison, FigureSettings(x="seconds")),
        *charts.sensitivity(comparison, FigureSettings()),
    ):
        assert panel.note == "optimum uncertified"
    for sheet in tables.winners(comparison), tables.reach(comparison, "passes"):
        assert re.search(r"\d\*.*\* Uncertified", sheet.text(), re.DOTALL)
    for rows in tables.winners_data(comparison), tables.reach_data(comparison):
        assert rows[0]["certified"] is False


def test_a_run_below_a_certified_optimum_is_loud(tmp_path):
    comparison = compare(tmp_path, grid(L=[1.0, 2.0]), [[1, 1e-5], [1, -1e-3, 0.1]])
    assert re.search(r"FAULT.* by 1\.0e-03", winners_text(load_results(tmp_path)))
    assert tuned_curves(comparison, FigureSettings(x="passes"))[0].alarm
    assert "class=fault>FAULT" in write_report(tmp_path)["report"].read_text()


@pytest.mark.parametrize(("lanes", "words"), [(1, "alone, lanes=1"), (8, "share of a pack")])
def test_a_plot_against_time_says_which_time(tmp_path, lanes, words):
    comparison = compare(tmp_path, grid(), [[1, 0.1]], lanes=lanes)
    assert words in tuned_curves(comparison, FigureSettings(x="seconds"))[0].x.label


def test_high_order_methods_are_compared_against_time_only(hostile):
    comparison = Comparison(load_results(hostile))
    assert comparison.fair_axis == "seconds"
    for against in "passes", "seconds":
        names = [
            series.name for series in tuned_curves(comparison, FigureSettings(x=against))[0].series
        ]
        assert ("acc_cubic" in names) == (against == "seconds")
    (row, _) = (r for r in read_csv(hostile / "tables/reach.csv") if r["method"] == "acc_cubic")
    assert (row["passes_to_1e-4"], row["seconds_to_1e-4"]) == ("", "0.2")


@pytest.mark.parametrize("lanes", [1, 4])
def test_speed_up_against_threads(tmp_path, lanes):
    rows = grid(["asaga"], threads=[4, 1, 2])
    records = [
        record(rows[0], [1, 1e-3, 1e-4]),
        record(rows[1], [1, 1e-4, 1e-6], pace=3.0, lanes=lanes),
        record(rows[2], [1, 1e-3, 1e-4, 1e-6, 1e-7], pace=1.25),
    ]
    results = load_results(store(tmp_path, rows, records))
    (panel,) = charts.speed_up(Comparison(results), FigureSettings())
    assert (panel.series[0].x.tolist(), panel.series[0].y.tolist()) == ([1, 2], [1, 6 / 3.75])
    assert panel.alarm == ("understate" in winners_text(results)) == (lanes > 1)
    assert "Not reproducible bit for bit: 2 runs" in winners_text(results)


def test_sensitivity_and_heat_map_take_the_best_of_the_other_parameters(tmp_path):
    rows = grid(L=[0.1, 1.0], m=[1, 2, 3], tau=[0.1, 0.2])
    powers = [-1, -2, -3, -2, -1, -1, -5, -4, -6, -7, -2, -3]
    comparison = compare(tmp_path, rows, [[1, 10.0**power] for power in powers])
    (series,) = charts.sensitivity(comparison, FigureSettings())[0].series
    np.testing.assert_allclose(np.log10([series.x, series.y]), [[-1, 0], [-3, -7]], atol=1e-8)
    (table,) = heat_maps(comparison.problems[0])
    cells = [float(cell) for cell in re.findall(r"<td[^>]*>([^<]+)", table)]
    assert cells == [-2, -5, -3, -7, -1, -3]
    assert re.search(r"class=winner[^>]*>-7\.0", table)


def test_names_stay_text_in_csv_latex_and_the_terminal(hostile):
    for name in "winners", "reach":
        rows = read_csv(hostile / f"tables/{name}.csv")
        assert {row["dataset"] for row in rows} == {DATASET}
        assert rows[1]["label"] == "'" + LABEL
    for name in "winners", "reach", "speed-up":
        latex = (hostile / f"tables/{name}.tex").read_text()
        assert r"\textless{}/script\textgreater{}\_\%\&\$x\textasciicircum{}\$" in latex
        assert r"\input" not in latex
        rows = [line for line in latex.splitlines() if " & " in line]
        assert {len(re.findall(r"(?<!\\)&", row)) for row in rows} == {4}
    text = winners_text(load_results(hostile))
    assert DATASET in text
    assert "\x1b" not in text


def test_figures_are_written_for_a_paper(hostile):
    for name in "gap-passes", "gap-seconds", "sensitivity", "speed-up":
        pdf = (hostile / f"figures/{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF")
        assert b"/Type3" not in pdf
    pixels = (imread(hostile / "figures/gap-passes.png")[..., :3] * 255).round()
    assert (pixels == (0x00, 0x72, 0xB2)).all(axis=2).sum() > 1000  # svrg's blue


def test_curves_of_several_sweeps_go_in_one_figure(tmp_path):
    sweeps = [load_results(store(tmp_path / name, grid(dataset=name))) for name in ("one", "two")]
    draw_curves(sweeps, [tmp_path / "both.png", tmp_path / "both.svg"])
    assert imread(tmp_path / "both.png").shape[1] == 1000
    assert re.search(r"one, l2=1e-4.*two, l2=1e-4", (tmp_path / "both.svg").read_text(), re.DOTALL)
    with pytest.raises(VrdistError, match=r"must end in \.pdf"):
        draw_curves(sweeps[0], [tmp_path / "figure.doc"])


def test_a_report_copes_with_nothing_to_draw_and_drops_stale_figures(tmp_path):
    rows = grid(L=[1.0, 2.0], m=[0, 1])
    store(tmp_path, rows, [record(row, [1, math.nan], "diverged") for row in rows])
    assert write_report(tmp_path)["figure"].exists()
    assert "no grid point completed" in winners_text(load_results(tmp_path))

    rows = grid(l2=[1.0], L=[1.0, 2.0])
    with ResultsFolder(tmp_path) as folder:
        begin(folder, rows)
        assert set(write_report(tmp_path)) == {"report"}
        assert not [*tmp_path.glob("figures/*"), *tmp_path.glob("tables/*")]
        folder.add([record(rows[0], [1, 0.1])])
    page = write_report(tmp_path)["report"].read_text()
    assert "no optimum stored yet" in page
    assert "Unfinished: 1 of 2 runs" in page


def test_malformed_claims_are_named(tmp_path):
    (store(tmp_path, grid()) / "claims.json").write_text('[{"id": "a"}]')
    with pytest.raises(VrdistError, match=r"claims\.json must be"):
        write_report(tmp_path)


def test_an_order_that_a_methods_theory_does_not_cover_is_named(tmp_path):
    rows = grid(["svrg", "sgd"], sampling=["uniform", "cyclic"]) + grid(
        ["mig"], sampling=["distinct"]
    )
    words = "Run with sampling=cyclic: svrg. The theory"
    assert words in write_report(store(tmp_path, rows))["report"].read_text()
    text = winners_text(load_results(tmp_path))
    assert (words in text, text.count("Run with")) == (True, 1)
