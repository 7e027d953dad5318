"""Downloading, against a server on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from trialwise.cli import main
from trialwise.datasets import DataUnavailableError, _registry, fetch
from trialwise.reproduce import SIMULATED, _sources

CONTENT = b"spikes" * 1000
FILE = "day 1/rat.mat"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.status, server.body = [], 200, CONTENT
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    files = {FILE: hashlib.sha256(CONTENT).hexdigest()}
    entries = {"toy": _registry.Dataset("toy data", f"http://127.0.0.1:{server.server_port}/", files)}
    for module in (_registry, _sources):
        monkeypatch.setattr(module, "registry", lambda: entries)
    monkeypatch.setenv("TRIALWISE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("TRIALWISE_OFFLINE")
    monkeypatch.delenv("TRIALWISE_DATA", raising=False)
    yield server
    server.shutdown()
    server.server_close()


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def load(data):
    return _sources.public_or_simulated(data, "toy", lambda: "real", lambda: "made up", "other recordings")


def test_a_file_is_downloaded_once(server, capsys):
    assert fetch("toy")[FILE].read_bytes() == CONTENT
    assert main(["data"]) == 0
    assert "toy: 1 checked" in capsys.readouterr().out
    assert server.requests == ["/day%201/rat.mat"]
    assert load("auto")[0] == "real"


def test_a_broken_off_download_leaves_nothing_and_can_be_repeated(server, tmp_path):
    server.body = CONTENT[:100]
    with pytest.raises(DataUnavailableError, match="download failed"):
        fetch("toy")
    assert files_in(tmp_path) == []
    server.body = CONTENT
    assert fetch("toy")[FILE].read_bytes() == CONTENT


def test_a_wrong_hash_is_an_error_even_for_auto(server, tmp_path):
    server.body = CONTENT.upper()
    with pytest.raises(ValueError, match="wrong SHA-256"):
        load("auto")
    assert files_in(tmp_path) == []
    assert main(["data"]) == 1


def test_auto_announces_its_fall_back_and_recorded_fails(server, capsys):
    server.status = 404
    assert load("auto") == ("made up", SIMULATED)
    said = capsys.readouterr().err
    assert "SIMULATED" in said
    assert "trialwise data" in said
    with pytest.raises(DataUnavailableError):
        load("recorded")


def test_offline_asks_no_server(server, monkeypatch):
    monkeypatch.setenv("TRIALWISE_OFFLINE", "1")
    with pytest.raises(DataUnavailableError, match="TRIALWISE_OFFLINE"):
        fetch("toy")
    assert server.requests == []


def test_a_given_folder_is_checked_and_never_changed(server, monkeypatch, tmp_path):
    path = tmp_path / "given" / "toy" / FILE
    path.parent.mkdir(parents=True)
    path.write_bytes(CONTENT)
    monkeypatch.setenv("TRIALWISE_DATA", str(tmp_path / "given"))
    assert fetch("toy") == {FILE: path}
    path.write_bytes(b"edited")
    with pytest.raises(ValueError, match="wrong SHA-256"):
        fetch("toy")
    assert (path.read_bytes(), server.requests) == (b"edited", [])
