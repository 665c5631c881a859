"""The manual keeps step with the config."""

import re

import pytest
from omegaconf import OmegaConf

from vrdist.base.paths import PACKAGE, shipped
from vrdist.sweep import run

PAGE = PACKAGE.parent / "docs" / "sweeps.md"
pytestmark = pytest.mark.skipif(not PAGE.exists(), reason="needs a checkout")


def test_every_key_is_documented():
    keys = set(OmegaConf.load(shipped("conf") / "config.yaml")) - {"defaults"}
    assert keys <= set(re.findall(r"`(\w+)[`.]", PAGE.read_text()))


def test_the_example_experiment_plans(lab, capsys):
    [example] = re.findall(r"```yaml\n(.*?)```", PAGE.read_text(), re.DOTALL)
    (lab.folder / "my/experiment").mkdir(parents=True)
    (lab.folder / "my/experiment/mine.yaml").write_text(example)
    assert run(["--config-dir", "my", "+experiment=mine", "dry_run=true"]) == 0
    assert f"{4 * 2 * 7 + 3} runs of 100 passes: 3 methods, 4 problems" in capsys.readouterr().out
