"""The code of earlier releases."""

import subprocess
from pathlib import Path

import pytest

COMMITS = {
    "0.1.0": "9860b11b0df988b98470462ce6f8c25691901a6a",
    "0.1.1": "be35bb9a42b867484694f80042898ce5aab321fc",
    "0.2.0": "c5bda27cf9f987a984546071926341eeee26df3e",
}


def unpack(release, home):
    archive, root = (
        ["git", "archive", COMMITS[release], "vrdist", "conf"],
        Path(__file__).parents[2],
    )
    try:
        code = subprocess.run(archive, cwd=root, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and the history as far back as {release}")
    subprocess.run(["tar", "-x"], input=code, cwd=home, check=True)
