"""Downloading, against a server on loopback that speaks plain HTTP and git, and fails when told to."""

import errno
import itertools
import random
import socket
from pathlib import Path

import pytest

from trialwise.cli import main
from trialwise.datasets import DataUnavailableError, _registry, fetch
from trialwise.reproduce import SIMULATED, _sources

CONTENT = b"spikes\r\n" * 20_000
FILE = "day 1/rat.mat"
MANY = {f"day 1/cell {number}.npy": f"cell\r\n{number}\0".encode() for number in range(70)}
REAL = _registry.registry()


@pytest.fixture
def server(host):
    host.publish("toy", {FILE: CONTENT})
    return host


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def load(data):
    return _sources.public_or_simulated(data, "toy", lambda: "real", lambda: "made up", "other recordings")


def contents(name):
    return {file: path.read_bytes() for file, path in fetch(name, download=False).items()}


def test_a_file_is_downloaded_once(server, capsys):
    assert fetch("toy")[FILE].read_bytes() == CONTENT
    assert main(["data"]) == 0
    assert "toy: 1 checked" in capsys.readouterr().out
    [request] = server.requests
    assert request.endswith("/day%201/rat.mat")
    assert load("auto")[0] == "real"


@pytest.mark.parametrize("fault", ["drop", "cut", "stall", "stall midway", "garble", 429, 500, 503])
def test_a_plain_download_outlasts(fault, server, impatient):
    server.faults = iter([fault] * 2)
    assert fetch("toy")[FILE].read_bytes() == CONTENT
    assert len(server.requests) == 3


def test_a_transfer_that_always_breaks_off_is_resumed(server):
    server.faults = itertools.repeat("cut")
    assert fetch("toy")[FILE].read_bytes() == CONTENT
    assert server.bytes_sent < 1.5 * len(CONTENT)


def test_pauses_double_and_the_end_names_the_cause(server, tmp_path):
    server.faults = itertools.repeat(500)
    with pytest.raises(DataUnavailableError, match=r"download failed.*HTTP 500"):
        fetch("toy")
    assert server.pauses[:6] == [0.5, 1, 2, 4, 8, 16]
    assert files_in(tmp_path / "cache") == []


@pytest.mark.parametrize("files", [{FILE: CONTENT}, MANY], ids=["plain", "git"])
@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(files, as_date, host):
    host.publish("toy", files)
    host.faults, host.retry_after_s, host.retry_after_as_date = iter([429]), 90, as_date
    fetch("toy")
    assert host.pauses == [pytest.approx(90, abs=30 * as_date)]


def test_a_host_that_asks_for_an_hour_is_left_alone(host, capsys):
    host.publish("one", {FILE: CONTENT})
    host.publish("two", {FILE: CONTENT})
    host.faults, host.retry_after_s = itertools.repeat(429), 3600
    assert main(["data"]) == 1
    assert capsys.readouterr().err.count("limiting requests (HTTP 429) for another 60 minutes") == 2
    assert (len(host.requests), host.pauses) == (1, [])


@pytest.mark.parametrize("files", [{FILE: CONTENT}, MANY], ids=["plain", "git"])
def test_without_a_network_the_wait_is_short(files, host):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # nothing listens
        host.port = ours.getsockname()[1]
        for name in ("one", "two"):
            host.publish(name, files)
        assert "could not be reached" in _sources.missing_datasets(["one", "two"], "auto")["two"]
    assert sum(host.pauses) < 2


def test_one_lost_file_costs_no_other_file_or_data_set(host, without_git):
    host.publish("one", MANY)
    host.publish("two", {FILE: CONTENT})
    address, content = next(iter(host.files.items()))
    del host.files[address]
    assert list(_sources.missing_datasets(["one", "two"], "auto")) == ["one"]
    host.files[address], host.requests = content, []
    assert main(["data"]) == 0
    assert len(host.requests) == 1


def test_git_brings_many_files_unchanged_whatever_the_users_settings(host, monkeypatch, tmp_path):
    host.publish("toy", MANY)
    (tmp_path / "gitconfig").write_text("[core]\nautocrlf = input\n[protocol]\nversion = 0\n")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "gitconfig"))
    monkeypatch.setenv("GIT_OBJECT_DIRECTORY", str(tmp_path / "another"))
    fetch("toy")
    assert contents("toy") == MANY
    assert all(".git/" in request for request in host.requests)
    assert len(host.requests) < 10
    assert host.bytes_sent < host.UNWANTED_BYTES / 4


@pytest.mark.parametrize("fault", ["drop", "cut", "stall", "stall midway", 429, 500])
@pytest.mark.parametrize("after", [2, 4], ids=["in the commit", "in the files"])
def test_git_outlasts(fault, after, host, impatient):
    host.publish("toy", MANY)
    host.faults = iter([None] * after + [fault])
    fetch("toy")
    assert contents("toy") == MANY
    assert all(".git/" in request for request in host.requests)
    assert host.pauses


def test_what_git_brought_is_kept_and_plain_requests_bring_the_rest(host):
    host.publish("toy", MANY)
    host.faults = iter([None] * 5 + [404])
    fetch("toy")
    assert contents("toy") == MANY
    assert sum(".git/" not in request for request in host.requests) == len(MANY) - 64


def test_the_hashes_decide_for_git_too(host):
    first = next(iter(MANY))
    host.publish("toy", MANY, in_git=MANY | {first: b"a pointer to a large file"})
    fetch("toy")
    assert contents("toy") == MANY
    assert sum(".git/" not in request for request in host.requests) == 1


def test_git_stands_in_for_a_plain_host_that_refuses(server):
    server.files.clear()
    assert fetch("toy")[FILE].read_bytes() == CONTENT


def like_the_real_registry(host):
    for name, real in REAL.items():
        host.publish(name, {file: f"{name}/{file}".encode() for file in real.files}, folders=vars(real).get("folders"))


def test_with_git_all_the_data_sets_take_under_60_requests(host):
    like_the_real_registry(host)
    assert main(["data"]) == 0
    assert len(host.requests) < 60 < 300 < len(host.files)


@pytest.mark.parametrize("git", [True, False])
def test_with_one_request_in_ten_failing_every_file_arrives(git, host, request):
    like_the_real_registry(host)
    if not git:
        request.getfixturevalue("without_git")
    faults = random.Random(0).choices(["drop", "cut", 429, 503], k=1000)
    host.faults = (each for fault in faults for each in [None] * 4 + [fault] + [None] * 5)
    assert main(["data"]) == 0
    for name, real in REAL.items():
        assert contents(name) == {file: f"{name}/{file}".encode() for file in real.files}


def test_githubs_raw_addresses_lead_to_their_repositories():
    from trialwise.datasets._git import commit_behind

    commits = {name: commit_behind(dataset.url) for name, dataset in REAL.items()}
    assert all(commit.repository.startswith("https://github.com/") for commit in commits.values())
    assert commits["allen-neuropixels-movie"].folder == "Visualize Unit Activities & Indices/Data/"


def test_a_full_disk_is_named(server, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(DataUnavailableError, match=r"No space left.*TRIALWISE_CACHE"):
        fetch("toy")
    assert len(server.requests) == 1


def test_a_wrong_hash_is_an_error_even_for_auto(server, tmp_path):
    server.faults = itertools.repeat("garble")
    with pytest.raises(ValueError, match="wrong SHA-256"):
        load("auto")
    assert files_in(tmp_path / "cache") == []
    assert main(["data"]) == 1


def test_auto_announces_its_fall_back_and_recorded_fails(server, capsys):
    server.faults = itertools.repeat(404)
    assert load("auto") == ("made up", SIMULATED)
    said = capsys.readouterr().err
    assert "SIMULATED" in said
    assert "trialwise data" in said
    with pytest.raises(DataUnavailableError):
        load("recorded")
    assert server.pauses == []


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
