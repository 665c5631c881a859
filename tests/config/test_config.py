"""The command line and the config: what is accepted, and what is refused before anything starts."""

import subprocess
import sys

import pytest

from tests.support.lab import design_of
from vrdist.cli import main
from vrdist.config.compose import compose_configs, to_yaml
from vrdist.sweep import run

BASE = ["datasets=data.svm", "methods=[svrg,katyusha]"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("pases=3", "Did you mean 'passes'"),
        ("+pases=3", "Did you mean 'passes'"),
        ("ray.adress=auto", "Did you mean 'address'"),
        ("L=0.1", "set as `grid.L`"),
        ("lr=0.1", "set as `grid.step`"),
        ("grid.lr=0.1", "Did you mean 'step'"),
        ("grid.svrg.eta=0.1", "Did you mean 'step'"),
        ("grid.l2=1e-3", "write l2, not grid.l2"),
        ("label=3", "datasets=[{name: my.csv, label: ...}]"),
        ("ray=auto", "group of keys"),
        ("passes", "KEY=VALUE"),
        ("passes=many", "`passes`"),
        ("passes=0", "positive"),
        ("passes=nan", "positive"),
        ("passes=null", "passes"),
        ("workers=1.5", "`workers`"),
        ("lanes=-1", "positive"),
        ("tol=-1", "positive"),
        ("confirm=[0,1]", "fresh seeds"),
        ("confirm=true", "whole numbers"),
        ("select=lsat", "Did you mean 'last'"),
        ("select={gap:0}", "positive"),
        ("select={gpa:1}", "Did you mean 'gap'"),
        ("extend=-1", "0 or more"),
        ("loss=logistc", "Did you mean 'logistic'"),
        ("tuning=halve", "Did you mean 'halving'"),
        ("+experiment=covtyp", "Did you mean 'covtype'"),
        ("hydra.run.dir=x", "`out`"),
        ("ray.address=ray://127.0.0.1:10001", "on a node"),
        ("l2=-1e-4", "0 or more"),
        ("l2=[1e-4,inf]", "finite"),
        ("l2=true", "finite"),
        ("l2=[]", "empty"),
        ("l2=1e-4,1e-6", "l2=[0.0001,1e-06]"),
        ("l2=[1e-4", "Cannot read"),
        ("l2=${nowhere}", "nowhere"),
        ("penalties=[[1,2,3]]", "not a pair"),
        ("penalties=[[0,1]] l2=1", "either"),
        ("penalties=[{l3:1}]", "penalties.l3"),
        ("seeds=[0.5]", "whole numbers"),
        ("seeds=-1", "whole numbers"),
        ("datasets=[]", "empty"),
        ("datasets=[{name:data.svm,lable:1}]", "Did you mean 'label'"),
        ("datasets=[{name:data.svm,l2:1}] l2=2", "no effect"),
        ("datasets=absent.svm", "absent.svm"),
        ("methods=[]", "empty"),
        ("methods=[katyusa]", "Did you mean 'katyusha'"),
        ("methods=absent.py", "absent.py"),
        ("methods=[{name:svrg,lable:x}]", "Did you mean 'label'"),
        ("methods=[{name:svrg,when:{l2:big}}]", "positive"),
        ("methods=[{name:svrg,when:{l2:positive}}]", "nothing to run"),
        ("methods=[svrg,{name:mig,label:svrg}] dry_run=true", "both have the label"),
        ("methods=sdca batch=4", "No listed method takes `batch`"),
        ("batch=2 grid.batch=4", "only one"),
        ("grid=3", "mapping"),
        ("grid.L=[]", "empty"),
        ("grid.L=[0.1,-1]", "above 0"),
        ("grid.L=[[1,2]]", "not a value"),
        ("grid.stpe=1", "Did you mean 'step'"),
        ("grid.kappa=1", "no listed method takes"),
        ("grid.saga.step=1", "not in `methods`"),
        ("grid.svrg=1", "mapping"),
        ("grid.svrg.tau1=0.1", "no parameter 'tau1'"),
        ("grid.L={log:[1,5]}", "whole decades"),
        ("grid.L={log:[0,1]}", "0 < LOW < HIGH"),
        ("grid.L={log125:[3,50]}", "1, 2 or 5"),
        ("grid.L={lin:[1,2]}", "grid.L.lin"),
        ("grid.L={log:[1,2,1e12]}", "COUNT"),
        ("grid.L={log:[1,2,5000]} l2={log:[1,2,5000]}", "limit is 10,000,000"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(lab, capsys, monkeypatch, mistake, message):
    monkeypatch.setattr("vrdist.cluster.connection.Connection.start", pytest.fail)
    assert run([*BASE, *mistake.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (lab.folder / "results").exists()


@pytest.mark.parametrize(
    ("name", "loss", "l2"),
    [
        ("covtype", "logistic", [0, 1e-8, 1e-4]),
        ("a9a", "logistic", [0, 1e-8, 1e-4]),
        ("mnist", "multinomial", [0, 1e-6, 1e-3]),
        ("cifar10", "multinomial", [0, 1e-6, 1e-3]),
    ],
)
def test_the_experiments_of_song_et_al_have_72_runs(name, loss, l2):
    design = design_of(f"+experiment={name}")
    [data] = design.data
    assert (data.name, data.loss, data.normalize) == (name, loss, "rows")
    assert data.penalties == [(0, value) for value in l2]
    assert {entry.label: entry.grids for entry in design.method_grids} == {
        method: [{"L": (0.0125, 0.025, 0.05, 0.1, 0.25, 0.5)}]
        for method in ("svrg", "katyusha", "mig", "svr_ada")
    }


def test_an_override_replaces_a_value_of_any_shape():
    [config] = compose_configs(
        [
            "experiment=section_f",
            "grid.step={log:[1,100]}",
            "grid.L=[1,2]",
            "grid.svrg.m=[2n/b,sqrt(n),max(n/b,2)]",
            "datasets=[données 1.svm,{name:é.csv,title:a&b,positive:[1,2],scale:maxabs}]",
            "batch=sqrt(n)",
            "~grid.L",
        ]
    )
    assert config.grid == {
        "step": {"log": [1, 100]},
        "svrg": {"m": ["2n/b", "sqrt(n)", "max(n/b,2)"]},
    }
    assert config.datasets == [
        "données 1.svm",
        {"name": "é.csv", "title": "a&b", "positive": [1, 2], "scale": "maxabs"},
    ]
    assert (config.batch, config.out) == ("sqrt(n)", "results/section_f")


def test_defaults_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "127.0.0.1:6379")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///x.db")
    monkeypatch.setenv("VRDIST_DATA_DIR", "/data")
    [config] = compose_configs(["datasets=[some/where/my.svm.gz]"])
    assert (config.ray.address, config.mlflow.uri) == ("127.0.0.1:6379", "sqlite:///x.db")
    assert (config.data_dir, config.out) == ("/data", "results/my")


def test_multirun_gives_each_sweep_a_folder():
    configs = compose_configs(["+experiment=a9a,covtype"], multirun=True)
    assert [config.out for config in configs] == ["results/a9a", "results/covtype"]
    configs = compose_configs(["+experiment=a9a", "passes=1,2"], multirun=True)
    assert [(c.passes, c.out) for c in configs] == [(1, "results/a9a/0"), (2, "results/a9a/1")]


@pytest.mark.parametrize(
    ("name", "text", "status", "message"),
    [
        ("mine", "# @package _global_\n{}", 0, "1 run of 100 passes"),
        ("mine", "# @package _global_\ndefaults: [a9a, _self_]\nl2: 1e-4", 0, "6 runs of"),
        ("mine", "l2: 1e-4", 2, "# @package _global_"),
        ("mine", "# @package _global_\nseed: 1", 2, "Did you mean 'seeds'"),
        ("mine", "# @package _global_\nl2: [1", 2, "mine.yaml"),
        ("mine", "# @package _global_\nl2: 1\nl2: 2", 2, "duplicate key"),
        ("mine", "# @package _global_\nseeds: {a: 1}", 2, "mine.yaml"),
        ("a9a", "# @package _global_\nl2: 1", 2, "built-in experiment"),
    ],
)
def test_a_users_own_experiment(lab, capsys, name, text, status, message):
    home = lab.folder / "my, é's" / "experiment"
    home.mkdir(parents=True)
    (home / f"{name}.yaml").write_text(text)
    line = [f"+experiment={name}", "--config-dir", home.parent.name, "datasets=data.svm"]
    assert run([*line, "methods=svrg", "dry_run=true"]) == status
    assert message in "".join(capsys.readouterr())


def test_a_stored_config_serves_as_an_experiment(lab):
    [config] = compose_configs(["+experiment=section_f", "tol=1e-9"])
    (lab.folder / "experiment").mkdir()
    (lab.folder / "experiment/again.yaml").write_text(f"# @package _global_\n{to_yaml(config)}")
    assert compose_configs(["+experiment=again"], ".") == [config]


@pytest.mark.parametrize(
    ("arguments", "shown", "unused"),
    [
        (["--help"], "replicate", "numpy hydra"),
        (["sweep", "--help"], "time_limit", "numpy hydra"),
        (["sweep", "+experiment=a9a", "--cfg", "job"], "0.0125", "numpy"),
        (["sweep", "+experiment=quickstart", "dry_run=true"], "64 runs in 4 packs", "matplotlib"),
    ],
)
def test_help_and_dry_run_import_neither_ray_nor_mlflow(tmp_path, arguments, shown, unused):
    script = (
        "import sys; from vrdist.cli import main; assert main(sys.argv[1:]) == 0;"
        f"assert not sys.modules.keys() & {{'ray', 'mlflow', *{unused.split()}}}"
    )
    line = [sys.executable, "-c", script, *arguments, *["lanes=16"] * ("dry_run=true" in arguments)]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert shown in done.stdout
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "status", "shown"),
    [
        (["methods"], 0, "katyusha"),
        (["datasets"], 0, "covtype"),
        (["report", "nowhere"], 2, "nowhere"),
        (["ui", "nowhere"], 2, "nowhere"),
        (["swep"], 2, "invalid choice"),
        (["sweep", "--fast"], 2, "--fast"),
        ([], 0, "quickstart"),
    ],
)
def test_the_other_commands(lab, capsys, arguments, status, shown):
    assert main(arguments) == status
    assert shown in "".join(capsys.readouterr())


def own_experiment(folder, text):
    (folder / "experiment").mkdir()
    (folder / "experiment" / "mine.yaml").write_text(f"# @package _global_\n{text}\n")
    return str(folder)


def test_a_folder_named_like_a_key_does_not_shadow_it(tmp_path):
    folder = own_experiment(tmp_path, "methods: [saga]\ngrid: {m: 5}")
    given = ["+experiment=mine", "methods=[svrg,mig]", "out=here", "grid={L:1}", "grid.step=2"]
    [plain] = compose_configs(given, folder)
    for name in "methods", "out", "grid":
        (tmp_path / name).mkdir()
    assert compose_configs(given, folder) == [plain]
    assert (plain.methods, plain.grid) == (["svrg", "mig"], {"L": 1, "step": 2})


def test_a_dotted_key_in_yaml_is_told_to_nest(lab, capsys):
    folder = own_experiment(lab.folder, "grid.L: [1, 2]")
    assert run([*BASE, "--config-dir", folder, "+experiment=mine"]) == 2
    assert "nest it under `grid:`" in capsys.readouterr().err


def test_the_plan_shows_the_loss_and_seed_in_force_and_notes_an_overruled_setting(lab, capsys):
    data = "datasets=[{name:data.svm,loss:logistic,normalize:rows}]"
    assert run([data, "methods=svrg", "loss=squared", "seeds=5", "dry_run=true"]) == 0
    shown, notes = capsys.readouterr()
    assert "1 problem, seed 5\n  data.svm: the logistic loss, with L = 0.25\n" in shown
    assert "loss=squared has no effect" in notes
    assert not design_of(
        "datasets=[data.svm,{name:b,loss:logistic}]", *BASE[1:], "loss=squared"
    ).notes


def test_one_method_can_be_looked_up(capsys):
    assert main(["methods", "katyusha"]) == 0
    headings = [line for line in capsys.readouterr().out.splitlines() if line[:1].islower()]
    assert [line.partition(":")[0] for line in headings] == ["katyusha"]
