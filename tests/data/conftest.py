import pytest

from vrdist.base.errors import VrdistError
from vrdist.data import load_dataset


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache for every test."""
    monkeypatch.setenv("VRDIST_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file whose name does not tell its format."""

    def write(content, name="sample"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(write):
    return lambda content, **options: load_dataset(write(content), **options)


@pytest.fixture
def refusal(write):
    """Return the message with which a file is refused, having checked that it names the file."""

    def refusal(content, loss="logistic", **options):
        path = write(content)
        with pytest.raises(VrdistError) as caught:
            load_dataset(path, **options).targets(loss)
        assert str(path) in str(caught.value)
        return str(caught.value)

    return refusal
