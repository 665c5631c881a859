"""A program written against any release finds all that it used."""

from pathlib import Path

import pytest

from tests.releases.interface import facts

RECORDED = sorted(Path(__file__).parent.glob("*/interface.txt"))


@pytest.mark.parametrize("path", RECORDED, ids=lambda path: path.parent.name)
def test_no_name_argument_key_default_or_flag_is_lost(path):
    assert set(path.read_text().splitlines()) - set(facts()) == set()
