"""A stand-in for GitHub on loopback, which fails when told to."""

import hashlib
import threading
import time
from contextlib import suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import quote, unquote

import pytest

from trialwise.datasets import _registry
from trialwise.reproduce.run import _sources


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        host = self.server
        host.requests.append(self.path)
        fault = next(host.faults, None)
        if fault == "stall":
            host.closing.wait()
        if fault in ("stall", "drop"):
            return
        if isinstance(fault, int):
            wait = formatdate(time.time() + host.retry_after_s, usegmt=True)
            wait = wait if host.retry_after_as_date else host.retry_after_s
            status, headers, body = fault, {"Retry-After": wait} if fault == 429 else {}, b""
        else:
            status, headers, body = self.from_files()
        self.send_response(status)
        for key, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(key, value)
        self.end_headers()
        if fault in ("cut", "stall midway"):
            body = body[: len(body) // 2]
        with suppress(OSError):
            self.wfile.write(body.upper() if fault == "garble" else body)
        if fault == "stall midway":
            host.closing.wait()

    def from_files(self):
        body = self.server.files.get(unquote(self.path))
        return (404, {}, b"") if body is None else (200, {}, body)

    def log_message(self, *_):
        pass


class Host(ThreadingHTTPServer):
    """`faults` gives each request's fate in turn: None, an HTTP status, or a way to break the reply."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.port, self.closing = self.server_port, threading.Event()
        self.registry, self.files, self.requests, self.pauses = {}, {}, [], []
        self.faults, self.retry_after_s, self.retry_after_as_date = iter([]), 1, False

    def publish(self, name, files, folders=None):
        hashes = {file: hashlib.sha256(content).hexdigest() for file, content in files.items()}

        def place(file):
            top, slash, rest = file.partition("/")
            return f"my data/{(folders or {}).get(top, top)}{slash}{rest}"

        top = f"/lab/{name}/"
        self.files |= {top + place(file): content for file, content in files.items()}
        url = f"http://127.0.0.1:{self.port}{quote(top)}my%20data/"
        self.registry[name] = _registry.Dataset(f"{name} data", url, hashes, folders or {})


@pytest.fixture
def host(monkeypatch, tmp_path):
    host = Host()
    threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
    for module in (_registry, _sources):
        monkeypatch.setattr(module, "registry", lambda: host.registry)
    monkeypatch.setattr("trialwise.datasets._download.sleep", host.pauses.append)
    for module in ("urllib3.util.retry", "pooch.core"):
        monkeypatch.setattr(f"{module}.time", SimpleNamespace(sleep=host.pauses.append, time=time.time))
    monkeypatch.setenv("TRIALWISE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("TRIALWISE_OFFLINE")
    monkeypatch.delenv("TRIALWISE_DATA", raising=False)
    yield host
    host.closing.set()
    host.shutdown()
    host.server_close()


@pytest.fixture
def impatient(monkeypatch, request):
    if "stall" in str(request.node.callspec.params["fault"]):
        monkeypatch.setattr("trialwise.datasets._download._SILENCE_S", 0.5)
