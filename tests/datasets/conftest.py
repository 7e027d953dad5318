"""A stand-in for GitHub on loopback: raw files, and the same files in repositories that git can fetch."""

import hashlib
import os
import shutil
import subprocess
import threading
import time
from contextlib import suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote, unquote

import pytest

from trialwise.datasets import _registry
from trialwise.reproduce import _sources

GIT = shutil.which("git")
PLAIN_GIT = {key: value for key, value in os.environ.items() if not key.startswith("GIT_")} | {
    "GIT_CONFIG_GLOBAL": os.devnull
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        host = self.server
        given = self.rfile.read(int(self.headers.get("Content-Length", 0)))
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
            status, headers, body = self.from_git(given) if ".git/" in self.path else self.from_files()
        self.send_response(status)
        for key, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(key, value)
        self.end_headers()
        if fault in ("cut", "stall midway"):
            body = body[: 50_000 if len(body) > 50_000 or status == 206 else len(body) // 2]
        host.bytes_sent += len(body)
        with suppress(OSError):
            self.wfile.write(body.upper() if fault == "garble" else body)
        if fault == "stall midway":
            host.closing.wait()

    do_POST = do_GET

    def from_files(self):
        if (body := self.server.files.get(unquote(self.path))) is None:
            return 404, {}, b""
        if start := int(self.headers.get("Range", "bytes=0-")[6:-1]):
            return 206, {"Content-Range": f"bytes {start}-{len(body) - 1}/{len(body)}"}, body[start:]
        return 200, {}, body

    def from_git(self, given):
        path, _, query = self.path.partition("?")
        variables = PLAIN_GIT | {
            "GIT_PROJECT_ROOT": str(self.server.folder),
            "GIT_HTTP_EXPORT_ALL": "1",
            "GIT_PROTOCOL": self.headers.get("Git-Protocol", ""),
            "HTTP_CONTENT_ENCODING": self.headers.get("Content-Encoding", ""),
            "CONTENT_TYPE": self.headers.get("Content-Type", ""),
            "REQUEST_METHOD": self.command,
            "PATH_INFO": path,
            "QUERY_STRING": query,
        }
        reply = subprocess.run([GIT, "http-backend"], input=given, env=variables, capture_output=True).stdout
        head, _, body = reply.partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        return int(headers.pop("Status", "200")[:3]), headers, body

    def log_message(self, *_):
        pass


class Host(ThreadingHTTPServer):
    """`faults` gives each request's fate in turn: None, an HTTP status, or a way to break the reply."""

    UNWANTED_BYTES = 200_000  # in every repository

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.port, self.closing = folder, self.server_port, threading.Event()
        self.registry, self.files, self.requests, self.pauses, self.bytes_sent = {}, {}, [], [], 0
        self.faults, self.retry_after_s, self.retry_after_as_date = iter([]), 1, False

    def publish(self, name, files, in_git=None, folders=None):
        hashes = {file: hashlib.sha256(content).hexdigest() for file, content in files.items()}

        def place(file):
            top, slash, rest = file.partition("/")
            return f"my data/{(folders or {}).get(top, top)}{slash}{rest}"

        tree = {place(file): content for file, content in (in_git or files).items()}
        commit = self.commit(name, tree | {"my data/unwanted": os.urandom(self.UNWANTED_BYTES)})
        top = f"/lab/{name}/{commit}/"
        self.files |= {top + place(file): content for file, content in files.items()}
        url = f"http://127.0.0.1:{self.port}{quote(top)}my%20data/"
        self.registry[name] = _registry.Dataset(f"{name} data", url, hashes, *[folders] * bool(folders))

    def commit(self, name, tree):
        """The pinned commit is not a branch's tip, as most are not."""
        repository = self.folder / "lab" / f"{name}.git"
        repository.mkdir(parents=True)

        def git(*arguments, given=None):
            run = subprocess.run([GIT, *arguments], cwd=repository, env=PLAIN_GIT, input=given, capture_output=True)
            assert run.returncode == 0, run.stderr
            return run.stdout.decode().strip()

        git("init", "--bare", "--template=", "--initial-branch=main")
        git("config", "uploadpack.allowFilter", "true")
        git("config", "uploadpack.allowAnySHA1InWant", "true")
        head = b"commit refs/heads/main\ncommitter test <test@example.org> 0 +0000\ndata 0\n"
        blobs = [b"M 644 inline %s\ndata %d\n%s\n" % (path.encode(), len(data), data) for path, data in tree.items()]
        git("fast-import", given=b"".join([head, *blobs, head, b"deleteall\n"]))
        return git("rev-parse", "main~1")


@pytest.fixture
def host(monkeypatch, tmp_path):
    host = Host(tmp_path / "host")
    threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
    for module in (_registry, _sources):
        monkeypatch.setattr(module, "registry", lambda: host.registry)
    monkeypatch.setattr("trialwise.datasets._retry.sleep", lambda seconds: host.pauses.append(seconds))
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
        monkeypatch.setattr("trialwise.datasets._retry.SILENCE_S", 2)


@pytest.fixture
def without_git(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
