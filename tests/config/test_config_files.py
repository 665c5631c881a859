"""Configs as Hydra's users write them."""

import os
import shlex

import pytest

from vrdist.base.errors import ConfigError
from vrdist.config.compose import compose_configs, to_yaml
from vrdist.sweep import run

HEAD = "# @package _global_\n"
BODY = 'datasets: [wdbc]\nmethods: [{name: svrg, label: "η=0.1"}]\nl2: [0.01]\n'


@pytest.fixture
def mine(tmp_path):
    """Write an experiment, and any other files by their paths, and compose it."""

    def compose(content, *overrides, multirun=False, files=None):
        for name, text in {"experiment/mine": content, **(files or {})}.items():
            path = tmp_path / f"{name}.yaml"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text.encode() if isinstance(text, str) else text)
        return compose_configs(["+experiment=mine", *overrides], str(tmp_path), multirun)

    return compose


FORMS = {
    "a byte-order mark": (HEAD + BODY).encode("utf-8-sig"),
    "utf-16": (HEAD + BODY).replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": (HEAD + BODY).encode("utf-16-be"),
    "a long comment": "# my study\n" * 60 + HEAD + BODY,
    "a marker": "%YAML 1.1\n---\n\n" + HEAD + BODY,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_composes_as_the_clean_file(mine, form):
    [config] = mine(FORMS[form])
    assert (config.l2, config.methods[0]["label"]) == ([0.01], "η=0.1")


def test_sweeper_params_are_honoured_or_refused(mine, capsys):
    text = HEAD + BODY + "hydra:\n  sweeper: {params: {l2: '1e-2,1e-4', +passes: 'range(1,3)'}}\n"
    with pytest.raises(ConfigError, match=r"`hydra\.sweeper\.params` .* --multirun"):
        mine(text)
    configs = mine(text, multirun=True)
    assert [(c.l2, c.passes) for c in configs] == [(1e-2, 1), (1e-2, 2), (1e-4, 1), (1e-4, 2)]
    assert len({config.out for config in configs}) == 4
    configs = mine(text + "  mode: MULTIRUN\n  run: {dir: elsewhere}\n", "passes=7")
    assert [(c.l2, c.passes) for c in configs] == [(1e-2, 7), (1e-4, 7)]
    assert capsys.readouterr().err.count("`hydra.run` has no effect") == 1


def test_names_and_paths_stay_as_typed(mine):
    datasets = ["2026_01", {"name": "007", "title": "1e3", "label": 2, "test": 0.5}, "a, b"]
    methods = [{"name": "svrg", "label": "0.10", "when": {"dataset": ["1e3"], "l2": 0.1}}]
    lines = [
        "name=1.10",
        "out=2026_12_20",
        "datasets=[2026_01, {name: 007, title: 1e3, label: 2, test: 0.5}, 'a, b']",
        "methods=[{name: svrg, label: 0.10, when: {dataset: [1e3], l2: 0.10}}]",
    ]
    text = HEAD + "".join(line.replace("=", ": ") + "\n" for line in lines)
    for [config] in compose_configs(lines), mine(text):
        assert (config.name, config.out) == ("1.10", "2026_12_20")
        assert (config.datasets, config.methods) == (datasets, methods)
        assert mine(HEAD + to_yaml(config)) == [config]
    configs = compose_configs(["name=1.10,1.1,true,bob's"], multirun=True)
    assert [config.name for config in configs] == ["1.10", "1.1", "true", "bob's"]


def test_interpolations_see_the_defaults_and_hydra(mine):
    [config] = mine(HEAD + BODY, "out=r/${name}", "data_dir=${hydra:runtime.cwd}/data")
    assert (config.out, config.data_dir) == ("r/mine", f"{os.getcwd()}/data")
    [config] = compose_configs(["datasets=my.svm", "mlflow.uri=sqlite:///${out}.db"])
    assert config.mlflow.uri == "sqlite:///results/my.db"
    assert run(["+experiment=a9a", "--cfg", "job", "--resolve"]) == 0


@pytest.mark.parametrize("listed", ["/grid: coarse", "/grid: ???", "/grid: null"])
def test_a_group_in_the_defaults_list_is_chosen(mine, listed):
    files = {"grid/coarse": "L: [1]\nm: 5", "grid/fine": "L: [1, 2]", "methods/few": "[saga]"}
    text = f"{HEAD}defaults:\n  - {listed}\n{BODY}"
    for choice in "grid=fine", "+grid=fine":
        [config] = mine(text, choice, "grid.step=3", "methods=few", files=files)
        assert (config.grid, config.methods) == ({"L": [1, 2], "step": 3}, "few")
    with pytest.raises(ConfigError, match="Did you mean 'fine'"):
        mine(text, "grid=fien")


def test_a_range_is_a_list_unless_each_value_is_to_be_a_sweep(mine):
    [config] = mine(HEAD + "l1: range(0, 0.4, 0.1)", "seeds=range(5)", "grid.m=[range(1,3),n]")
    assert (config.seeds, config.l1) == ([0, 1, 2, 3, 4], [0, 0.1, 0.2, 0.3])
    assert config.grid == {"m": [1, 2, "n"]}
    assert [c.seeds for c in compose_configs(["seeds=range(2)"], multirun=True)] == [0, 1]


def test_a_hint_can_be_pasted():
    with pytest.raises(ConfigError) as caught:
        compose_configs(["seeds=0,1,2,3,4"])
    hint = str(caught.value).partition("as in ")[2].partition(", or")[0]
    assert compose_configs(shlex.split(hint))[0].seeds == [0, 1, 2, 3, 4]


def tenfold(reference):
    """Return six keys of a grid, each of which repeats the one above it ten times."""
    rows = [f"  k{at}: &k{at} [{', '.join([reference % (at - 1)] * 10)}]\n" for at in range(1, 7)]
    return "grid:\n  k0: &k0 [1]\n" + "".join(rows)


@pytest.mark.parametrize(
    ("text", "arguments", "cause"),
    [
        ("l2: " + "[" * 300 + "]" * 300, "", "line 2: lists and mappings are nested"),
        ("l2: &a [0.1, *a]", "", "line 2: the alias *a stands inside"),
        (tenfold("*k%d"), "", "aliases expand to more than"),
        (tenfold("'${grid.k%d}'"), "", "expands to over"),
        ("l2: ['${l2}']", "", "l2"),
        ("defaults: [mine]", "", "mine.yaml"),
        ("hydra: {sweeper: {n_trials: 5}}", "", "`hydra.sweeper.n_trials` is not supported"),
        ("name: caf\udce9", "", "line 2: this is not utf-8"),
        ("", "l2=" + "[" * 300 + "]" * 300, "nested more than"),
        ("", "-m seeds=range(0)", "no values"),
        ("", "seeds=range(0)", "no values"),
        ("", "seeds=range(0,5,0)", "cannot read range"),
        ("", "-m seeds=range(0,5,0)", "range(0,5,0)"),
        ("", "seeds=range(1e12)", "more than 100,000"),
        ("", "-m seeds=range(1000000000)", "more than 10,000 sweeps"),
        ("", "out=r/${tol}", "`tol`, which is not set"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_what_has_no_end_or_no_meaning_is_refused(tmp_path, capsys, text, arguments, cause):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_bytes((HEAD + text).encode(errors="surrogateescape"))
    assert run(["-cd", str(tmp_path), "+experiment=mine", "-c", "job", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
