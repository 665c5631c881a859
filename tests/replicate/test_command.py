"""`vrdist replicate`, on a small paper of our own and on the shipped ones."""

import json
import re
import subprocess
import sys

import pytest

import vrdist
from vrdist.base.paths import shipped
from vrdist.cli import main
from vrdist.config.compose import compose_configs
from vrdist.config.design import read_design
from vrdist.replicate import verdicts
from vrdist.replicate.paper import find_paper, known_papers, read_paper
from vrdist.replicate.readings import cases, readings

PAPER = """
title: A <b>trial</b> | paper
sweeps:
  tuning: {experiment: quickstart, set: &small ["methods=[svrg,sgd]", "l2=1e-3", "passes=30"]}
  winners: {experiment: quickstart, set: *small, winners_of: tuning, seeds: [1, 2, 3]}
  absent: {experiment: cifar10}
  large: {experiment: quickstart, cpus: 5000}
figures:
  curves: {sweeps: [winners, absent]}
  nothing: {sweeps: [absent]}
  speed-up: {sweeps: [winners], against: threads}
claims:
  - {id: svrg, claim: SVRG beats SGD., sweeps: [winners, absent], fast: {label: svrg},
     slow: [{label: sgd}], ratio: [1.1]}
  - {id: sgd, claim: SGD beats SVRG., sweeps: [winners, large], fast: {label: sgd},
     slow: [{label: svrg}], ratio: [1.1]}
"""


def test_a_paper_from_its_sweeps_to_its_verdicts(tmp_path):
    (tmp_path / "trial").mkdir()
    (tmp_path / "trial" / "paper.yaml").write_text(PAPER)
    command = [sys.executable, "-m", "vrdist.cli", "replicate", "trial", f"data_dir={tmp_path}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    out = tmp_path / "results" / "trial"

    tuned, again = (vrdist.load_results(out / name) for name in ("tuning", "winners"))
    points = [{(row["label"], row["L"]) for row in t.to_pylist()} for t in (tuned.best, again.runs)]
    assert points[0] == points[1]
    assert sorted(again.runs["seed"].to_pylist()) == [1, 1, 2, 2, 3, 3]

    claims = json.loads((out / "winners" / "claims.json").read_text())
    assert [claim["verdict"] for claim in claims] == ["reproduced", "inconclusive"]
    assert "on a grid's edge" in claims[1]["numbers"]  # in the sweep that tuned it
    pages = [out / "winners" / "report.html", *out.glob("winners/mlartifacts/**/report.html")]
    assert len(pages) == 2
    assert all("SGD beats SVRG." in page.read_text() for page in pages)
    text = (out / "verdicts.md").read_text()
    assert "| absent | **not run** | the data set cifar10 is absent |" in text
    assert "| large | **not run** | it needs 5000 CPUs" in text
    assert r"# A \<b\>trial\</b\> \| paper" in text
    assert sorted(path.name for path in out.glob("*.p??")) == ["curves.pdf", "curves.png"]


OWN_METHOD = """
from vrdist.plugin import Parameter, PlainMethod

class Descent(PlainMethod):
    name = "descent"
    parameters = (Parameter("step", 1.0),)

    def start(self):
        self.x = self.x0

    def epoch(self):
        self.x = self.prox(self.x - self.step * self.gradient(self.x), self.step)
        return self.x
"""


def replicate_winners(folder, *settings):
    """Tune a user's own method, then run its winners on another seed."""
    (folder / "mine.py").write_text(OWN_METHOD)
    settings = ["methods=mine.py", "grid={step:[0.5,1]}", "l2=1e-3", "passes=3", *settings]
    tuning = {"experiment": "quickstart", "set": settings}
    sweeps = {"tuning": tuning, "winners": tuning | {"winners_of": "tuning", "seeds": [1]}}
    claim = {"id": "calm", "claim": "It is stable.", "sweeps": ["winners"], "diverged": False}
    paper = {"title": "Mine", "sweeps": sweeps, "claims": [claim]}
    (folder / "paper.yaml").write_text(json.dumps(paper))
    keys = [
        "out=done",
        "workers=1",
        "mlflow.enabled=false",
        "mlflow.uri=http://me:sesame@127.0.0.1",
    ]
    command = [sys.executable, "-m", "vrdist.cli", "replicate", ".", *keys]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.slow
def test_the_winners_of_a_users_own_method_run_again(tmp_path):
    done = replicate_winners(tmp_path)
    assert done.returncode == 0, done.stderr
    runs = vrdist.load_results(tmp_path / "done" / "winners").runs
    assert runs.select(["method", "step", "seed", "status"]).to_pylist() == [
        {"method": "descent", "step": 1.0, "seed": 1, "status": "finished"}
    ]


def test_confirmed_winners_are_judged_on_their_fresh_seeds_alone(tmp_path):
    settings = ["methods=[svrg,sgd]", "l2=1e-3", "passes=12", "seeds=[0,1]", "confirm=[5,6,7]"]
    claim = {"id": "a", "claim": "A.", "sweeps": ["one"], "ratio": [1.1]}
    claims = [claim | {"fast": {"label": "svrg"}, "slow": [{"label": "sgd"}]}]
    claims.append(claim | {"ratio": None, "diverged": False, "where": {"label": "svrg", "L": 0.5}})
    sweeps = {"one": {"experiment": "quickstart", "set": [*settings, "grid.L=0.5"]}}
    paper = {"title": "T", "sweeps": sweeps, "claims": claims}
    (tmp_path / "paper.yaml").write_text(json.dumps(paper))
    command = [sys.executable, "-m", "vrdist.cli", "replicate", ".", "out=done", "workers=1"]
    subprocess.run([*command, "mlflow.enabled=false"], cwd=tmp_path, check=True)
    ratio, count = json.loads((tmp_path / "done" / "one" / "claims.json").read_text())
    assert ", 3 seeds)" in ratio["numbers"]
    assert count["numbers"] == "diverged: svrg 0/2; fewer than 3 seeds"


@pytest.mark.slow
def test_the_winners_of_two_data_sets_are_not_pooled_and_tuned_again(tmp_path):
    done = replicate_winners(tmp_path, "datasets=[wdbc,{name:wdbc,subsample:99}]", "methods=sgd")
    assert done.returncode == 2
    assert "`winners_of` takes a sweep on one data set" in done.stderr
    assert not (tmp_path / "done" / "winners").exists()


def test_a_sweep_with_no_winner_still_gets_a_verdict_page_that_shows_no_password(tmp_path):
    done = replicate_winners(tmp_path, "methods=e_axgd", "grid=null", "l1=1e-3")
    assert done.returncode == 0, done.stderr
    text = (tmp_path / "done" / "verdicts.md").read_text()
    assert "| winners | **not run** | the sweep tuning has no winner |" in text
    assert "me:***@127.0.0.1" in text and "sesame" not in text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("winners_of: tuning", "winners_of: absent", "an earlier sweep"),
        ("sweeps: [absent]", "sweeps: [absent], against: time", "passes or seconds"),
        ("sweeps: [absent]", "sweeps: [absent], columns: -1", "1 or more"),
        ("fast: {label: sgd}", "relative_to: [{label: sgd}]", "a [fast, slow] pair"),
        ("fast: {label: sgd}", "fast: {label: [sgd, svrg]}", "one word or number"),
        ("fast: {label: sgd}", "readings: [scaling]", "which `readings` lacks"),
        ("fast: {label: sgd}", "measurement: true", "neither `ratio` nor `diverged`"),
        ("figures:", "readings: {a: {b: {}}}\nfigures:", "two readings or more"),
        ("figures:", "readings: {a: {b: {}, c: {cost: {x: 1}}}}\nfigures:", "needs a `cost`"),
        ("figures:", "readings: {a: {b: {}, c: {sweeps: {x: y}}}}\nfigures:", "no sweep 'x'"),
        ("experiment: cifar10", "experiment: cifar10, grid: {L: 1}", "goes with `winners_of`"),
    ],
)
def test_a_faulty_paper_is_refused_before_its_sweeps_run(old, new, message, tmp_path):
    (tmp_path / "paper.yaml").write_text(PAPER.replace(old, new))
    with pytest.raises(vrdist.VrdistError, match=re.escape(message)):
        read_paper(tmp_path)


def test_claims_that_share_an_id_each_show_their_own_verdicts(tmp_path):
    (tmp_path / "paper.yaml").write_text(PAPER.replace("id: sgd", "id: svrg"))
    paper = read_paper(tmp_path)
    rows = verdicts.collect(paper, {}, dict.fromkeys(paper.sweeps, "absent"))
    sections = verdicts.markdown(paper, rows, [], "").split("## svrg")[1:]
    assert [section.count("**not run**") for section in sections] == [2, 2]


@pytest.mark.parametrize("name", ["song2020", "lan2019", "murata2017", "zhou2019"])
def test_a_shipped_papers_sweeps_are_valid_and_its_claims_name_their_methods(name):
    folder = find_paper(name)
    paper, labels = read_paper(folder), {}
    for key, sweep in paper.sweeps.items():
        (config,) = compose_configs([f"+experiment={sweep.experiment}", *sweep.set], str(folder))
        labels[key] = {entry.label for entry in read_design(config).method_grids}
    for claim in paper.claims:
        for test in (each for case, _ in cases(claim) for each in readings(case, paper).values()):
            named = {selector["label"] for selector in test.claim.selectors if "label" in selector}
            assert named <= labels[test.sweep], claim.id


def test_only_takes_the_names_of_released_sweeps(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VRDIST_DATA_DIR", str(tmp_path))
    assert main(["replicate", "zhou2019", "--only", "rcv1_tuning,rcv1,kddb_tuning"]) == 0
    said = capsys.readouterr()
    assert (said.out + said.err).count("not run, since the data set") == 2


@pytest.mark.parametrize("name", known_papers())
def test_the_published_verdicts_cover_every_claim(name):
    text = (shipped("sweeps") / name / "verdicts.md").read_text()
    assert all(f"## {claim.id}\n" in text for claim in read_paper(find_paper(name)).claims)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["song2021"], "Did you mean 'song2020'"),
        (["song2020", "--only", "covtyp"], "Did you mean 'covtype'"),
        (["song2020", "datasets=wdbc"], "other data under the paper's names"),
        (["song2020", "pases=3"], "Did you mean 'passes'"),
    ],
)
def test_mistakes_are_refused(arguments, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["replicate", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_winners_run_again_with_a_value_varied(tmp_path):
    settings = ["methods=kromagnon", "grid={step:[0.5,1]}", "l2=1e-3", "passes=6"]
    tuning = {"experiment": "quickstart", "set": settings}
    varied = tuning | {"winners_of": "tuning", "grid": {"m": [100, 200]}}
    paper = {"title": "T", "sweeps": {"tuning": tuning, "varied": varied}}
    (tmp_path / "paper.yaml").write_text(json.dumps(paper))
    command = [sys.executable, "-m", "vrdist.cli", "replicate", ".", "out=done", "workers=1"]
    subprocess.run([*command, "mlflow.enabled=false"], cwd=tmp_path, check=True)
    tuned, again = (vrdist.load_results(tmp_path / "done" / name) for name in paper["sweeps"])
    step = tuned.best["step"][0].as_py()
    assert {(run["step"], run["m"]) for run in again.runs.to_pylist()} == {(step, 100), (step, 200)}
