"""Settings that every test shares."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import configuration, settings

# Before Ray or MLflow is imported: no test may call an outside host.
os.environ.update(
    VRDIST_OFFLINE="1",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    MLFLOW_DISABLE_TELEMETRY="true",
    MLFLOW_MODEL_CATALOG_URI="",
)
for name in "RAY_ADDRESS", "MLFLOW_TRACKING_URI", "PYTHONDONTWRITEBYTECODE":
    os.environ.pop(name, None)

configuration.set_hypothesis_home_dir(Path(tempfile.gettempdir(), "vrdist-hypothesis"))
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("VRDIST_TEST_SLOW"):
        pytest.skip("slow: set VRDIST_TEST_SLOW=1")


@pytest.fixture(scope="session")
def real_file():
    """Return a function that finds a published data file in $VRDIST_DATA_DIR, or skips the test."""

    def find(name):
        folder = os.environ.get("VRDIST_DATA_DIR")
        if not folder or not (Path(folder) / name).is_file():
            pytest.skip(f"needs the published file {name} in $VRDIST_DATA_DIR")
        return Path(folder) / name

    return find


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A folder in which a test runs the sweep command as a user would."""
    from tests.support.lab import Lab  # imported late, since the settings above must come first

    monkeypatch.chdir(tmp_path)
    lab = Lab(tmp_path)
    yield lab
    lab.close()
