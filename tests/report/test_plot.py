"""`results.plot` and the settings of `vrdist report`, read back from matplotlib's own objects."""

import itertools
import json
import pickle

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.report.conftest import DATASET, LABEL
from tests.support.made_up import grid, record, store
from vrdist import VrdistError, load_results
from vrdist.analysis.styles import distances, styles_for
from vrdist.cli import main
from vrdist.report import write_report
from vrdist.runtime.registry import BUILT_IN

OWN = {"method_version": "0123456789abcdef"}


def curves(axes):
    return {line.get_label(): line for line in axes.lines if line.get_label()[:6] != "_child"}


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def results_of(out, rows, traces, **options):
    records = [record(row, gaps, **options) for row, gaps in zip(rows, traces, strict=True)]
    return load_results(store(out, rows, records))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    rows = grid(["svrg", "mig", "mine"], l2=[1e-4, 1e-6], L=[0.01, 0.05, 0.25])
    rows = [row | OWN if row["method"] == "mine" else row for row in rows]
    return load_results(store(tmp_path_factory.mktemp("plot"), rows))


def trace_of(results, run_id, column):
    return [row[column] for row in results.traces.to_pylist() if row["run_id"] == run_id]


@pytest.mark.parametrize(("y", "x"), [("gap", "passes"), ("objective", "seconds")])
def test_lines_hold_the_recorded_numbers(results, y, x):
    before = matplotlib.rcParams.copy()
    figure = results.plot(y=y, x=x)
    assert dict.items(matplotlib.rcParams) == dict.items(before)
    assert [axes.get_title() for axes in figure.axes] == ["toy, l2=1e-4", "toy, l2=1e-6"]
    for best in results.best.to_pylist():
        axes = figure.axes[best["l2"] == 1e-6]
        line = curves(axes)[best["label"]]
        assert line.get_xdata().tolist() == trace_of(results, best["run_id"], x)
        assert line.get_ydata().tolist() == trace_of(results, best["run_id"], y)
        assert {type(row) for row in line.get_markevery()} == {int}  # so on recorded points
        assert axes.get_yscale() == ("log" if y == "gap" else "linear")


def test_a_figure_can_be_changed_kept_and_saved_with_truetype_fonts(results, tmp_path):
    figure = pickle.loads(pickle.dumps(results.plot(problems="l2=1e-4")))
    figure.axes[0].set_ylim(1e-3, 1e-1)
    figure.savefig(tmp_path / "figure.pdf")
    assert figure.axes[0].get_yticks().tolist() == [1e-3, 1e-2, 1e-1]
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()


def test_settings_choose_name_colour_order_and_limit(results):
    figure = results.plot(
        problems={"l2": 1e-6},
        methods=["svrg", "mine"],
        names={"mine": r"$\alpha$-SVRG", "gap": "$P(x) - P^*$"},
        colors={"svrg": "tab:green"},
        order=["mine"],
        size=(4, 3),
        xlim=(0, 12),
        ylim=(1e-3, None),
    )
    (axes,) = figure.axes
    assert legend(figure) == [r"$\alpha$-SVRG", "svrg"]
    assert (axes.get_title(), axes.get_ylabel()) == ("toy, l2=1e-6", "$P(x) - P^*$")
    assert curves(axes)["svrg"].get_color() == "#2ca02c"
    assert figure.get_size_inches().tolist() == [4, 3]
    assert (axes.get_xlim(), axes.get_ylim()[0]) == ((0, 12), 1e-3)


def test_it_draws_on_the_users_axes(results):
    figure = Figure()
    left, right = figure.subplots(1, 2)
    with pytest.raises(VrdistError, match="2 panels for 1 axes"):
        results.plot(ax=left)
    assert results.plot(ax=right, problems="toy, l2=1e-6") is figure
    assert (curves(left), set(curves(right))) == ({}, {"svrg", "mig", "mine"})
    assert len(right.get_legend().get_texts()) == 3


def test_every_point_of_a_grid(results, tmp_path):
    (axes,) = results.plot(points="all", methods="svrg", problems="l2=1e-4").axes
    lines = curves(axes)
    for run in results.runs.to_pylist()[1:3]:
        line = lines[f"svrg L={run['L']}"]
        assert line.get_ydata().tolist() == trace_of(results, run["run_id"], "gap")
    assert max(lines, key=lambda name: lines[name].get_linewidth()) == "svrg L=0.05"
    assert len({line.get_color() for line in lines.values()}) == 3

    crowd = load_results(store(tmp_path, grid(L=np.geomspace(0.03, 1, 30).tolist())))
    figure = crowd.plot(points="all")
    assert (len(curves(figure.axes[0])), legend(figure)) == (30, ["svrg"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"y": "gaps"}, "Did you mean 'gap'"),
        ({"y": "hessians"}, "no `hessians`"),
        ({"x": "time"}, "`x` cannot be"),
        ({"kind": "speed_up"}, "`threads` does not vary"),
        ({"colours": {}}, "Did you mean 'colors'"),
        ({"colors": {"svrg": "bleu"}}, "no colour"),
        ({"methods": "svgr"}, "Did you mean 'svrg'"),
        ({"problems": "a9a"}, "toy, l2=1e-4; toy, l2=1e-6"),
        ({"names": {"svrg": r"$\alhpa$"}}, "alhpa"),
        ({"names": {"svrg": "$5"}}, "lone"),
        ({"names": {"svrg": "mig"}}, "both svrg and mig"),
        ({"ylim": (0, 1)}, "logarithmic"),
        ({"xlim": (3, 1)}, "LOW, HIGH"),
        ({"size": 3}, "WIDTH, HEIGHT"),
        ({"size": (1.1, 1.1)}, "too small"),
        ({"ax": "left"}, "Axes"),
    ],
)
def test_a_bad_setting_is_named(results, settings, words):
    with pytest.raises(VrdistError, match=words):
        results.plot(**settings)


def test_text_is_no_mathematics_unless_it_is_given_as_a_name(hostile, tmp_path):
    results = load_results(hostile)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        results.plot().savefig(tmp_path / "figure.svg")
    assert "_%&amp;$x^$, l2=0</text>" in (tmp_path / "figure.svg").read_text()
    html = results._repr_html_()
    assert ("best point" in html, DATASET in html, LABEL[:12] in html) == (True, False, False)


@pytest.mark.slow
def test_the_reports_settings_are_kept_with_the_folder(tmp_path, capsys):
    out = str(store(tmp_path, grid(["svrg", "mig"])))
    given = [r"names.mig=MiG, $\theta=1$", "colors.mig=#aa0000", "ylim=[1e-5,1]", "order=[mig]"]
    assert main(["report", out, *given]) == 0
    assert main(["report", out, "order=null", "names={svrg: SVRG}"]) == 0
    kept = (tmp_path / "figures.json").read_text()
    assert main(["report", out, "ylim=[0,1]"]) == 2
    assert (tmp_path / "figures.json").read_text() == kept

    assert "MiG, θ=1" in write_report(out)["report"].read_text()  # as the next sweep does
    assert r"MiG, $\theta=1$ &" in (tmp_path / "tables/winners.tex").read_text()
    figure = load_results(out).plot()
    assert legend(figure) == ["SVRG", r"MiG, $\theta=1$"]
    assert figure.axes[0].get_ylim() == (1e-5, 1)
    assert load_results(out).plot("objective").axes[0].get_ylim()[0] > 0.2

    assert main(["report", out, "y=objective", "x=seconds"]) == 0
    assert "figures/objective-seconds.png" in capsys.readouterr().out
    assert json.loads((tmp_path / "figures.json").read_text()).keys() == {
        *("x", "y", "names", "colors")
    }
    assert main(["report", out, "methods=mig"]) == 0
    assert "figure" in write_report(store(tmp_path, grid(["saga"])))  # mig is gone


@pytest.mark.parametrize(
    "methods",
    [
        ["svrg", "svr_ada", "katyusha", *"abcdefg"],
        ["svrg"] * 12,
        ["kromagnon", "svrg", "acc_prox_svrg", "dasvrda", "atd", *"abcdefghijklmno"],
        list(BUILT_IN),
    ],
)
def test_no_two_curves_look_alike(methods):
    rows = [{"method": name, "label": name, "method_version": "1"} for name in methods]
    rows = [row | OWN if len(row["method"]) == 1 else row for row in rows]
    styles = list(styles_for((str(k), row) for k, row in enumerate(rows)).values())
    assert [style.bold for style in styles] == [len(name) == 1 for name in methods]
    for one, other in itertools.combinations(styles, 2):
        assert distances([one.colour], [other.colour])[0] > (18 if len(methods) <= 20 else 12)
        assert (one.shape, one.filled, one.dashes) != (other.shape, other.filled, other.dashes)
        assert one.shape != other.shape or len(methods) > 12


def test_a_users_method_is_drawn_thicker_and_on_top(results):
    *others, mine = curves(results.plot(order=["mine"]).axes[0]).values()
    assert mine.get_label() == "mine"
    assert all(mine.get_linewidth() > 1.5 * line.get_linewidth() for line in others)


def test_one_slow_method_does_not_squeeze_the_rest(tmp_path):
    rows = grid(["svrg", "mig", "saga"])
    records = [record(row, [1, 0.1, 0.01], pace=k) for row, k in zip(rows, (1, 2, 99), strict=True)]
    results = load_results(store(tmp_path, rows, records))
    (axes,) = results.plot(x="seconds").axes
    assert 4 < axes.get_xlim()[1] <= 12
    assert "past the right edge: saga" in [text.get_text() for text in axes.texts]
    assert results.plot(x="passes").axes[0].get_xlim()[1] == pytest.approx(6.12)


def test_a_performance_profile(tmp_path):
    rows = grid(["svrg", "mig"], l2=[1.0, 2.0, 3.0, 4.0])
    epochs = [1, 2, 3, 1, 2, 2, 1, None]  # to the gap, for svrg and mig on each problem in turn
    results = results_of(tmp_path, rows, [[1] * k + [1e-7] if k else [1, 0.5] for k in epochs])
    lines = curves(results.plot(kind="profile").axes[0])
    assert lines["svrg"].get_xydata()[:-1].tolist() == [[1, 0.75], [3, 1]]
    assert lines["mig"].get_xydata()[:-1].tolist() == [[1, 0.5], [2, 0.75]]
    assert not curves(results.plot(kind="profile", gap=1e-9).axes[0])["svrg"].get_ydata().any()
    assert "Performance profile" in write_report(tmp_path)["report"].read_text()
    assert (tmp_path / "figures/profile.pdf").exists()
