import gzip
import hashlib
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from numpy.testing import assert_array_equal

from qsfa_pl._progress import listening
from qsfa_pl.datasets import load_mnist, mnist
from qsfa_pl.errors import DataError

FAULTS = {
    "forbidden": "HTTPError",
    "dropped": "Error",
    "short": "EOFError",
    "page": "BadGzipFile",
    "altered": "wrong checksum",
    "bomb": "wrong checksum",
    "huge": "BadGzipFile",
}


class Mirror(BaseHTTPRequestHandler):
    """The first part of the path picks the behaviour."""

    def do_GET(self):
        _, kind, name = self.path.split("/")
        self.server.seen.append(kind)
        plain = self.server.files[name.removesuffix(".gz")]
        packed = gzip.compress(plain)
        body = {
            "short": packed[:-12],
            "page": b"<!doctype html><p>Sign in",
            "altered": gzip.compress(plain[:-1] + bytes([plain[-1] ^ 1])),
            "bomb": gzip.compress(plain + bytes(10**6)),
            "huge": bytes(10**6),
        }.get(kind, packed)
        self.send_response(403 if kind == "forbidden" else 200)
        self.send_header("Content-Length", str(len(body)))
        if kind == "encoded":
            self.send_header("Content-Encoding", "gzip")
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(body[:20] if kind == "dropped" else body)

    def log_message(self, *args):
        pass


@pytest.fixture
def mirrors(tmp_path, monkeypatch, small_set, idx_bytes):
    """Call with the behaviours of the mirrors, in order; returns the list of those asked."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Mirror)
    server.seen = []
    server.files = {name: idx_bytes(values) for name, values in small_set.items()}
    for name, data in server.files.items():
        monkeypatch.setitem(mnist.FILES, name, (len(data), hashlib.md5(data).hexdigest()))
    monkeypatch.setattr(mnist, "MIRRORS", ())
    monkeypatch.setenv("QSFA_CACHE", str(tmp_path))

    def choose(*kinds):
        urls = (f"http://127.0.0.1:{server.server_port}/{kind}" for kind in kinds)
        monkeypatch.setenv("QSFA_MNIST_MIRRORS", ", ".join(urls))
        return server.seen

    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield choose
    server.shutdown()
    server.server_close()


@pytest.mark.parametrize("kind", ["good", "encoded"])
def test_downloads_once_with_progress(mirrors, small_set, kind):
    seen, events = mirrors(kind), []
    with listening(lambda *event: events.append(event)):
        load_mnist()
    assert_array_equal(load_mnist()[3], small_set["t10k-labels-idx1-ubyte"])
    assert seen == [kind] * 4
    assert events[-1] == ("Downloading MNIST", 4, 4)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_mirror_leaves_nothing_and_the_next_is_tried(mirrors, tmp_path, small_set, fault):
    mirrors(fault)
    with pytest.raises(DataError, match=rf"{FAULTS[fault]}.*\n.*--data"):
        load_mnist()
    assert not list((tmp_path / "mnist").iterdir())
    seen = mirrors(fault, "good")
    assert_array_equal(load_mnist()[1], small_set["train-labels-idx1-ubyte"])
    assert seen == [fault] * 2 + ["good"] * 4


def test_a_damaged_cache_file_is_fetched_again(mirrors, tmp_path, small_set):
    seen = mirrors("good")
    load_mnist()
    path = tmp_path / "mnist" / "train-labels-idx1-ubyte"
    path.write_bytes(path.read_bytes()[:-1] + b"\xff")
    assert_array_equal(load_mnist()[1], small_set[path.name])
    assert len(seen) == 5


@pytest.mark.parametrize("silent", [False, True])
def test_no_network_explains_the_data_option(mirrors, monkeypatch, silent):
    monkeypatch.setattr(mnist, "TIMEOUT_SECONDS", 0.1)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if silent:
            ours.listen()
        monkeypatch.setenv("QSFA_MNIST_MIRRORS", f"http://127.0.0.1:{ours.getsockname()[1]}")
        with pytest.raises(DataError, match=r"(ConnectionError|Timeout).*\n.*--data DIR"):
            load_mnist()


def test_a_cache_that_cannot_be_made(mirrors, tmp_path):
    mirrors("good")
    (tmp_path / "mnist").touch()
    with pytest.raises(DataError, match="QSFA_CACHE"):
        load_mnist()
