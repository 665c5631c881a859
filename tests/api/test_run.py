"""`vrdist.run`: its keywords, data in memory, and classes of every kind."""

import numpy as np
import pandas as pd
import pytest
import yaml
from hydra import compose, initialize_config_dir
from scipy import sparse

import vrdist
from vrdist import VrdistError
from vrdist.api.keywords import read_keywords
from vrdist.cli import main
from vrdist.config.compose import compose_configs, compose_from_values, to_yaml
from vrdist.config.design import read_design
from vrdist.data import DataWarning
from vrdist.data.memory import Arrays
from vrdist.plugin import Loss, Regularizer

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 4))
Y = np.where(X @ [1, -2, 0, 1] + RNG.normal(size=60) > 0, 1.0, -1.0)


def config_of(experiment=None, **keywords):
    return compose_from_values(read_keywords(keywords)[0], experiment, None)


def test_keywords_mean_what_the_command_line_does(tmp_path):
    keywords = config_of(
        "covtype",
        passes=np.int64(30),
        l2=np.array([1e-4, 1e-6]),
        seeds=range(2),
        grid={"step": (0.1, "1/L")},
        mlflow={"enabled": False},
        out=tmp_path,
        **{"grid.svrg.m": 100},
    )
    line = ["+experiment=covtype", "passes=30", "l2=[1e-4,1e-6]", "seeds=[0,1]", f"out={tmp_path}"]
    line += ["grid={step:[0.1,1/L]}", "grid.svrg.m=100", "mlflow.enabled=false"]
    assert keywords == compose_configs(line)[0]


def test_text_stays_text():
    name = r"${oc.env:HOME} \${a}"
    config = config_of(datasets="a.svm", name=name, out="out")
    assert config.name == yaml.safe_load(to_yaml(config))["name"] == name


def test_a_callers_own_hydra_goes_on(tmp_path):
    (tmp_path / "theirs.yaml").write_text("a: 1")
    with initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert config_of("quickstart").name == "quickstart"
        assert compose("theirs").a == 1


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"pases": 3}, "Did you mean 'passes'"),
        ({"passes": "many"}, "`passes`"),
        ({"experiment": "covtyp"}, "Did you mean 'covtype'"),
        ({"datasets": [(X, Y)]}, "'X': X"),
        ({"datasets": [{"X": X}]}, "both X and y"),
        ({"X": X}, "'X': X"),
        ({"datasets": [{"X": X, "y": Y[1:]}]}, "60 rows, but y has 59"),
        ({"datasets": [{"X": X, "y": Y, "header": True}]}, "these are arrays"),
        ({"datasets": [{"X": X, "y": Y, "test": "a.svm"}]}, "a pair"),
        ({"datasets": [{"X": X * [1, np.nan, 1, 1], "y": Y}]}, "index 0: column 2 is missing"),
        ({"methods": [lambda: 0]}, "given as its class"),
        ({"methods": [dict]}, "subclass of vrdist.plugin.Method|Cannot write"),
        ({"out": "/dev/null/out", "dry_run": False, "rerun": False}, "/dev/null"),
    ],
)
def test_bad_input_raises_a_vrdist_error(keywords, words):
    usual = {"datasets": [{"X": X, "y": Y}], "methods": "svrg", "dry_run": True}
    with pytest.raises(VrdistError, match=words):
        vrdist.run(**usual | keywords)


def test_arrays_are_the_data_set_that_their_file_is(tmp_path):
    np.savez(tmp_path / "data.npz", X=X, y=Y)
    options = {"scale": "standard", "test": 0.25}
    file = vrdist.load_dataset(tmp_path / "data.npz", normalize="rows", **options)
    own = X.copy()
    frame = Arrays(pd.DataFrame(own), pd.Series(Y)).load("mine", "rows", options)
    assert (frame.digest, frame.test.digest) == (file.digest, file.test.digest)

    plain = Arrays(own, Y, test=(sparse.csr_array(X[:5]), Y[:5])).load("mine", "none", {})
    own[0, 0] = 9  # the caller's array stays theirs to change
    assert (plain.X == X).all()
    assert (X[:5] == plain.test.X).all()
    assert Arrays(own, Y).load("mine", "none", {}).digest != plain.digest


def test_a_loaded_data_set_keeps_its_name_and_credit(capsys):
    data = vrdist.load_dataset("wdbc", normalize="rows")
    vrdist.run(datasets=data, methods="svrg", dry_run=True)
    printed = capsys.readouterr().out
    assert ("wdbc: the logistic" in printed, data.credit in printed) == (True, True)


def test_frames_whose_indexes_are_in_another_order_get_a_warning(recwarn):
    frame, labels = pd.DataFrame(X), pd.Series(Y)
    keys = {"methods": "svrg", "dry_run": True}
    for y in labels, labels.set_axis(range(100, 160)):
        vrdist.run(datasets={"X": frame, "y": y}, **keys)
    assert not [each for each in recwarn if each.category is DataWarning]
    with pytest.warns(DataWarning, match="another order"):
        vrdist.run(datasets={"X": frame, "y": labels[::-1]}, **keys)
    with pytest.warns(DataWarning, match="another order"):
        vrdist.solve(frame, labels[::-1], method="svrg", passes=3)


def test_add_methods_appends_where_methods_replaces():
    def labels(*overrides):
        design = read_design(compose_configs(["+experiment=covtype", *overrides])[0])
        return [entry.label for entry in design.method_grids]

    assert labels("add_methods=saga") == [*labels(), "saga"]
    assert labels("add_methods=[saga,{name:svrg,label:2}]") == [*labels(), "saga", "2"]
    assert labels("+methods=[saga]") == ["saga"]


WEIGHT = 0.3


class Square(Loss):
    name = "square"
    smoothness = 1.0

    def value(self, z, y):
        return (z - y) * (z - y) / 2

    def derivative(self, z, y):
        return z - y

    def second_derivative(self, z, y):
        return 0 * z + 1


class Ridge(Regularizer):
    name = "ridge"

    def value(self, x):
        return WEIGHT * np.sum(x * x) / 2

    def prox(self, v, t):
        return v / (1 + t * WEIGHT)


def test_a_loss_and_a_regulariser_as_classes_and_a_method_added_later(tmp_path, capsys):
    keys = {"datasets": [{"X": X, "y": Y, "title": "mine"}], "loss": Square, "regularizer": Ridge}
    keys |= {"methods": "svrg", "passes": 150, "mlflow": {"enabled": False}, "workers": 1}
    results = vrdist.run(**keys, out=tmp_path)
    (best,) = results.best.to_pylist()
    exact = np.linalg.solve(X.T @ X / 60 + WEIGHT * np.eye(4), X.T @ Y / 60)
    np.testing.assert_allclose(results.weights[best["run_id"]], exact, atol=1e-7)
    assert (best["dataset"], best["data_source"]) == ("mine", "arrays in memory")

    more = {"name": "svrg", "label": "short", "grid": {"m": 60}}
    results = vrdist.run(**keys, add_methods=more, out=tmp_path)
    assert results.best["label"].to_pylist() == ["svrg", "short"]
    assert "2 runs: 2 finished. Computed now: 1." in capsys.readouterr().out


PAPER = """
title: A trial
sweeps:
  tuning: {experiment: quickstart, set: &small ["methods=svrg", "l2=1e-3", "passes=9", "grid=null"]}
  winners: {experiment: quickstart, set: *small, winners_of: tuning, seeds: [1]}
figures:
  curves: {sweeps: [winners]}
claims: []
"""


@pytest.mark.slow
def test_a_method_joins_a_finished_replication(tmp_path, capsys):
    (tmp_path / "paper.yaml").write_text(PAPER)
    command = [
        "replicate",
        str(tmp_path),
        f"out={tmp_path}/out",
        "mlflow.enabled=false",
        "workers=1",
    ]
    assert main(command) == 0
    capsys.readouterr()
    assert main([*command, "add_methods={name:svrg,label:short,grid:{m:100}}"]) == 0
    assert capsys.readouterr().out.count("2 runs: 2 finished. Computed now: 1.") == 2
    assert vrdist.load_results(tmp_path / "out/winners").best["label"].to_pylist() == [
        "svrg",
        "short",
    ]
