"""The download, against a stand-in for PhysioNet on this machine."""

import functools
import hashlib
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from sleepjax.core import InputError
from sleepjax.data.prepare import prepare
from sleepjax.io.layouts import fetch_sleep_edf
from tests.nights import pages, write_edf


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """The address of a server with one night, whose checksums MNE is told."""
    from mne.datasets.sleep_physionet import age

    site = tmp_path / "site"
    files = {
        "PSG": write_edf(site / "SC4001E0-PSG.edf"),
        "Hypnogram": write_edf(site / "SC4001EC-Hypnogram.edf", {}, stages=pages("W12R")),
    }
    rows = (
        f"0,1,{k},,,,{hashlib.sha1(f.read_bytes()).hexdigest()},{f.name}" for k, f in files.items()
    )
    (tmp_path / "records.csv").write_text("\n".join(["header", *rows]))
    monkeypatch.setattr(age, "AGE_SLEEP_RECORDS", tmp_path / "records.csv")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(SimpleHTTPRequestHandler, directory=site)
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_a_download_can_be_prepared(tmp_path, mirror):
    folder = fetch_sleep_edf(tmp_path / "data", [0], base_url=mirror)
    assert prepare(folder, tmp_path / "store", sfreq=10).y.tolist() == [0, 1, 2, 4]


def test_a_corrupt_download_is_refused(tmp_path, mirror):
    (tmp_path / "site/SC4001E0-PSG.edf").write_bytes(b"cut short")
    with pytest.raises(InputError, match="could not be fetched"):
        fetch_sleep_edf(tmp_path / "data", [0], base_url=mirror)
    assert not list((tmp_path / "data").rglob("*.edf"))
