"""Downloading, from a stand-in server on loopback."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from sleepjax.core import InputError
from sleepjax.pretrained.catalog import MODELS, Weights
from sleepjax.pretrained.download import fetch

CONTENT = bytes(range(256)) * 40
POINTER = b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 10240\n"


def weights_at(port):
    sha256 = hashlib.sha256(CONTENT).hexdigest()
    return Weights("net/best.pth", f"http://127.0.0.1:{port}/best.pth", len(CONTENT), sha256)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("SLEEPJAX_MODELS")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.setenv(name, "127.0.0.1")
    return tmp_path / "sleepjax-models" / "net"


@pytest.fixture
def server():
    """It answers with the first of its ``replies``: a status, a stated length and a body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, length, body = running.replies.pop(0)
            self.send_response(status)
            if length is not None:
                self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        running.replies, running.weights = [], weights_at(running.server_port)
        yield running
        running.shutdown()


GOOD = 200, len(CONTENT), CONTENT


def test_weights_come_once_with_progress_and_their_licence(server, cache, capsys):
    server.replies.append(GOOD)
    assert fetch(server.weights, "notice").read_bytes() == CONTENT
    assert "100%" in capsys.readouterr().err and (cache / "LICENSE").read_text() == "notice"
    assert fetch(server.weights, "notice") == cache / "best.pth" and not capsys.readouterr().err


def test_a_damaged_copy_in_the_cache_is_replaced(server, cache):
    cache.mkdir(parents=True)
    (cache / "best.pth").write_bytes(CONTENT[::-1])
    server.replies.append(GOOD)
    assert fetch(server.weights, "").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        ((200, len(CONTENT), CONTENT[:100]), "cut short"),
        ((200, None, CONTENT[:100]), "cut short: 100 of 10,240 bytes"),
        ((200, len(CONTENT), CONTENT[::-1]), "wrong checksum"),
        ((200, len(POINTER), POINTER), "Git LFS pointer"),
        ((404, 0, b""), "404"),
    ],
)
def test_a_bad_reply_is_named_and_leaves_nothing(server, cache, reply, message):
    server.replies += [reply, GOOD]
    with pytest.raises(InputError, match=f"{message}.*SLEEPJAX_MODELS=DIR"):
        fetch(server.weights, "")
    assert not list(cache.iterdir())
    assert fetch(server.weights, "").read_bytes() == CONTENT


def test_a_closed_port_is_named():
    with socket.socket() as closed, pytest.raises(InputError, match=r"refused.*needs no network"):
        closed.bind(("127.0.0.1", 0))
        fetch(weights_at(closed.getsockname()[1]), "")


def test_a_folder_of_models_is_checked_and_nothing_is_downloaded(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SLEEPJAX_MODELS", str(tmp_path))
    server.replies.append(GOOD)
    with pytest.raises(InputError, match=r"best\.pth does not exist"):
        fetch(server.weights, "")
    (tmp_path / "net").mkdir()
    (tmp_path / "net" / "best.pth").write_bytes(POINTER)
    with pytest.raises(InputError, match="Git LFS pointer"):
        fetch(server.weights, "")
    (tmp_path / "net" / "best.pth").write_bytes(CONTENT)
    assert fetch(server.weights, "") == tmp_path / "net" / "best.pth" and server.replies


def test_the_catalogue_has_the_specifications_hashes_and_commits(shared):
    text = (shared / "pretrained" / "README.md").read_text(encoding="utf-8")
    for weights in filter(None, (model.weights for model in MODELS.values())):
        commit = next(part for part in weights.url.split("/") if len(part) == 40)
        row = next(line for line in text.splitlines() if weights.sha256 in line)
        assert commit in text and weights.path.split("/")[1] in row
