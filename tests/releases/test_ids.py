"""Runs keep the ids that release 0.2.0 gave them, and users' files keep their meaning."""

import json

import pytest

from tests.releases import ids

RECORDED = json.loads(ids.FILES.with_name("ids.json").read_text())


@pytest.fixture(autouse=True)
def beside_the_inputs(tmp_path, monkeypatch):
    ids.write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)


def test_data_problems_and_runs_keep_their_ids():
    assert {variation: ids.ids_of(variation) for variation in RECORDED["ids"]} == RECORDED["ids"]


@pytest.mark.parametrize("program", RECORDED["objectives"])
def test_a_users_file_computes_what_it_did(program):
    assert ids.last_objective(program) == pytest.approx(RECORDED["objectives"][program], rel=1e-11)


def test_a_class_from_a_script_keeps_its_hash():
    assert ids.hash_of_the_scripts_class() == RECORDED["class"]
