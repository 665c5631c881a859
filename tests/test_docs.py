"""The manual keeps step with the config and the code."""

import re

import pytest
from omegaconf import OmegaConf

from vrdist.base.paths import PACKAGE, shipped
from vrdist.sweep import run

PAGE = PACKAGE.parent / "docs" / "sweeps.md"
DESIGN = PAGE.with_name("design.md")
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


def test_the_design_pages_example_prints_what_it_shows(capsys):
    [program] = re.findall(r"```python\n(.*?)```", DESIGN.read_text(), re.DOTALL)
    exec(program, {})
    printed = (line.strip() for line in capsys.readouterr().out.splitlines())
    shown = "".join(re.findall(r"```text\n(.*?)```", DESIGN.read_text(), re.DOTALL)).splitlines()
    assert len(shown) > 10
    # Each search goes on from the last match, so the lines must also come in order.
    assert [line for line in shown if line.partition("#")[0].strip() not in printed] == []


def test_the_design_page_names_every_package_and_no_missing_file():
    named = set(re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", DESIGN.read_text())) - {"kernels/"}
    assert {f"{path.parent.name}/" for path in PACKAGE.glob("*/__init__.py")} <= named
    roots = PACKAGE, PACKAGE.parent
    assert [name for name in named if not any((root / name).exists() for root in roots)] == []
