import bz2
import hashlib
import os
import subprocess
import sys
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from sklearn import datasets
from sklearn.linear_model import LogisticRegression

from tests.data.support import assert_holds
from vrdist.base.errors import DataError
from vrdist.data import MissingData, builtin, describe_catalogue, is_present, load_dataset
from vrdist.data.catalogue import CATALOGUE, CatalogueEntry
from vrdist.data.download import Published

TEXT = b"1 1:3 2:4\n0 2:5\n"
CHECKSUM = "sha256:" + hashlib.sha256(TEXT).hexdigest()
LARGE = ("covtype", "covtype_multiclass", "covtype_raw", "cifar10", "kddb", "mnist", "rcv1")


@pytest.mark.parametrize("name", [name for name in CATALOGUE if CATALOGUE[name].files])
@pytest.mark.slow
def test_published_files_match_their_entries(real_file, name):
    entry = CATALOGUE[name]
    assert not any(file.mismatch(real_file(file.name)) for file in entry.files)
    if name not in LARGE or os.environ.get("VRDIST_TEST_LARGE"):
        data = load_dataset(name)
        assert (data.name, data.X.shape) == (name, entry.shape) and entry.credit in data.describe()


def test_default_options_pick_the_right_columns(real_file):
    table = np.loadtxt(real_file("parkinsons_updrs.data"), delimiter=",", skiprows=1)
    features = np.delete(table, [0, 4, 5], axis=1)
    assert_holds(load_dataset("parkinsons"), features, table[:, 5])
    assert_holds(load_dataset("parkinsons", label="motor_UPDRS"), features, table[:, 4])
    table = np.genfromtxt(real_file("breast-cancer-wisconsin.data"), delimiter=",")
    table = table[~np.isnan(table).any(axis=1)]
    assert_holds(load_dataset("breast_cancer_wisconsin", drop=2), table[:, 2:-1], table[:, -1])


@pytest.mark.parametrize(
    ("name", "loader"),
    [
        ("wdbc", datasets.load_breast_cancer),
        ("digits", datasets.load_digits),
        ("diabetes", datasets.load_diabetes),
    ],
)
def test_bundled_sets(name, loader):
    X, y = loader(return_X_y=True)
    assert_holds(load_dataset(name), X, y)
    assert_holds(load_dataset(name, drop=1), X[:, 1:], y)
    assert X.shape == CATALOGUE[name].shape and is_present(name)


def test_generated_rows_are_like_text_and_can_be_learned():
    rows = builtin.text_like(6000)
    X, y = rows.X, rows.y
    assert X.nnz / np.prod(X.shape) == pytest.approx(1.5e-3, rel=0.02)
    np.testing.assert_allclose(X.multiply(X).sum(axis=1), 1, rtol=1e-14)
    assert all(np.all(np.diff(row) > 0) for row in np.split(X.indices, X.indptr[1:-1]))
    uses = np.sort(np.bincount(X.indices))[::-1]
    assert uses[100] / uses[1000] == pytest.approx(1010 / 110, rel=0.2)
    model = LogisticRegression(C=10).fit(X[:5000], y[:5000])
    assert 0.6 < model.score(X[5000:], y[5000:]) < 0.95
    assert (builtin.text_like(6000).X != X).nnz == 0


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty data folder, which is also the working folder's sibling."""
    for name in "data", "work":
        (tmp_path / name).mkdir()
    monkeypatch.setenv("VRDIST_DATA_DIR", str(tmp_path / "data"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "data"


def test_offline_the_message_names_file_address_and_folder(folder):
    assert not is_present("a9a")
    with pytest.raises(MissingData) as caught:
        load_dataset("a9a")
    assert all(part in str(caught.value) for part in ("/binary/a9a", str(folder), "OFFLINE"))
    with pytest.raises(DataError, match="Did you mean 'covtype'"):
        load_dataset("covtpye")


def test_another_file_never_passes_for_a_catalogue_set(folder):
    (folder / "a9a").write_bytes(TEXT)
    (folder / "news20.bz2").write_bytes(bz2.compress(TEXT))
    with pytest.raises(DataError, match="not the published a9a"):
        load_dataset("a9a")
    with pytest.raises(DataError, match="2 rows, not 15,935"):
        load_dataset("news20")
    assert load_dataset(folder / "a9a").name == "a9a[own file]"
    states = {line.split()[0]: line for line in describe_catalogue().splitlines() if line}
    assert "wrong checksum" in states["a9a"] and "absent" in states["w8a"]
    assert states["wdbc"].endswith("present")
    assert all(entry.credit in describe_catalogue() for entry in CATALOGUE.values())


def test_a_file_keeps_its_name_when_the_catalogue_gains_it(folder):
    for path in folder / "mushrooms", folder / "ijcnn1", folder.parent / "work" / "a1a":
        path.write_bytes(TEXT)
        data = load_dataset(path.name)
        assert_holds(data, [[3, 4], [0, 5]], [1, 0])
        assert data.name == f"{path.name}[own file]" and is_present(path.name)


def test_loading_a_namesake_says_which_set_it_is(folder):
    for name, entry in CATALOGUE.items():
        if name.startswith(("rcv1", "news20", "ijcnn1")):
            assert any(other in entry.which for other in CATALOGUE if other != name)
    rows = b"".join(b"%d 1:1\n" % (1 + at % 20) for at in range(15_935))
    (folder / "news20.bz2").write_bytes(bz2.compress(rows))
    assert "is news20_binary_libsvm" in load_dataset("news20_binary").describe()


def test_a_path_is_also_looked_for_in_the_data_folder(folder):
    (folder / "mine.svm").write_bytes(TEXT)
    assert is_present("mine.svm") and load_dataset("mine.svm").source == str(folder / "mine.svm")


def test_train_and_test_files_are_stacked(folder, monkeypatch):
    (folder / "train").write_bytes(TEXT)
    (folder / "test").write_bytes(b"1 3:7\n")
    files = (Published("train"), Published("test"))
    options = {**CATALOGUE["rcv1"].options, "features": 3}
    entry = replace(CATALOGUE["rcv1"], files=files, shape=(3, 3), options=options)
    monkeypatch.setitem(CATALOGUE, "toy", entry)
    assert_holds(load_dataset("toy"), [[3, 4, 0], [0, 5, 0], [0, 0, 7]], [1, 0, 1])


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        status, body, length = self.server.reply
        self.send_response(status)
        if length is not None:
            self.send_header("Content-Length", str(length))
        self.end_headers()
        self.wfile.write(body[:5])
        self.server.before_the_rest()
        self.wfile.write(body[5:])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(folder, monkeypatch):
    """A loopback server. `server.offer` lists its file in the catalogue, as `toy`."""
    monkeypatch.setenv("VRDIST_OFFLINE", "0")
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:

        def offer(name, checksum):
            file = Published(name, f"http://127.0.0.1:{server.server_port}", checksum)
            monkeypatch.setitem(CATALOGUE, "toy", CatalogueEntry("", (2, 2), "", (file,)))
            return file

        server.offer, server.requests, server.before_the_rest = offer, 0, lambda: None
        server.reply = (200, TEXT, len(TEXT))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def downloads(cache):
    return [path.name for path in (cache / "downloads").iterdir() if path.suffix != ".lock"]


def test_a_file_is_downloaded_once_with_a_progress_bar(server, cache, capsys):
    server.offer("toy.svm", CHECKSUM)
    for _ in range(2):
        assert_holds(load_dataset("toy"), [[3, 4], [0, 5]], [1, 0])
    assert server.requests == 1 and downloads(cache) == ["toy.svm"] and is_present("toy")
    assert "toy.svm: 100%" in capsys.readouterr().err


def test_the_data_folder_comes_first(server, folder):
    server.offer("toy.svm", "md5:" + hashlib.md5(TEXT).hexdigest())
    (folder / "toy.svm").write_bytes(TEXT)
    assert load_dataset("toy").source == str(folder / "toy.svm") and server.requests == 0


@pytest.mark.parametrize(
    ("name", "checksum", "reply", "cause"),
    [
        ("toy.svm", CHECKSUM, (404, b"", 0), "404"),
        ("toy.svm", CHECKSUM, (200, TEXT[:10], len(TEXT)), "interrupted after 10 of 16"),
        ("toy.svm", CHECKSUM, (200, TEXT.replace(b"5", b"6"), len(TEXT)), "checksum"),
        ("toy.svm", "", (200, TEXT[:10], len(TEXT)), "interrupted"),
        ("toy.svm", "", (200, TEXT[:10], None), "no length"),
        ("toy.svm", "", (200, b"<html>Log in", 12), "web page"),
        ("toy.bz2", "", (200, bz2.compress(TEXT)[:-4], None), "cut off"),
        ("toy.bz2", "", (200, b"Busy", 4), "not an archive"),
    ],
)
def test_a_failed_download_leaves_nothing(server, cache, name, checksum, reply, cause):
    file, server.reply = server.offer(name, checksum), reply
    with pytest.raises(MissingData, match=cause) as caught:
        load_dataset("toy")
    assert file.address in str(caught.value) and downloads(cache) == []
    body = bz2.compress(TEXT) if name.endswith("bz2") else TEXT
    server.reply = (200, body, len(body))
    assert load_dataset("toy").X.shape == (2, 2)


def start_loading(file):
    code = f"""
from vrdist.data import load_dataset
from vrdist.data.catalogue import CATALOGUE, CatalogueEntry, Published
CATALOGUE["toy"] = CatalogueEntry("", (2, 2), "", ({file!r},))
print("ready", flush=True)
print(load_dataset("toy").digest)
"""
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True)


def test_two_processes_share_one_download(server, cache):
    file, both_ready = server.offer("toy.svm", CHECKSUM), threading.Event()
    server.before_the_rest = lambda: both_ready.wait(60) and time.sleep(0.3)
    processes = [start_loading(file) for _ in range(2)]
    assert [process.stdout.readline() for process in processes] == ["ready\n"] * 2
    both_ready.set()
    digests = {process.communicate()[0].strip() for process in processes}
    assert digests == {load_dataset("toy").digest}
    assert server.requests == 1 and downloads(cache) == ["toy.svm"]


def test_a_process_killed_in_mid_transfer_spoils_nothing(server, cache):
    process = start_loading(server.offer("toy.svm", CHECKSUM))
    server.before_the_rest = process.kill
    process.communicate()
    assert server.requests == 1 and not is_present("toy")
    assert load_dataset("toy").X.shape == (2, 2) and downloads(cache) == ["toy.svm"]
