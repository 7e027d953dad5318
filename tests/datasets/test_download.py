"""Downloading, against a server on loopback that fails when told to."""

import errno
import itertools
import random
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from trialwise.cli import main
from trialwise.datasets import DataUnavailableError, _registry, fetch
from trialwise.reproduce import SIMULATED
from trialwise.reproduce.run import _sources

CONTENT = b"spikes\r\n" * 20_000
FILE = "day 1/rat.mat"
MANY = {f"day 1/cell {number}.npy": f"cell\r\n{number}\0".encode() for number in range(10)}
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


def test_a_transfer_that_always_breaks_off_leaves_nothing(server, tmp_path):
    server.faults = itertools.repeat("cut")
    with pytest.raises(DataUnavailableError, match="kept breaking the transfer off"):
        fetch("toy")
    assert files_in(tmp_path / "cache") == []


def test_parallel_runs_all_get_whole_files(host, tmp_path):
    host.publish("toy", MANY)
    with ThreadPoolExecutor(4) as pool:
        for paths in pool.map(fetch, ["toy"] * 4):
            assert {file: path.read_bytes() for file, path in paths.items()} == MANY
    assert len(files_in(tmp_path / "cache")) == len(MANY)


def test_a_download_is_as_readable_to_colleagues_as_any_new_file(server, tmp_path):
    (tmp_path / "new").touch()
    assert fetch("toy")[FILE].stat().st_mode == (tmp_path / "new").stat().st_mode


def test_what_is_already_in_the_cache_is_used(server, tmp_path):
    path = tmp_path / "cache" / "data" / "toy" / FILE
    path.parent.mkdir(parents=True)
    path.write_bytes(CONTENT)
    assert (fetch("toy"), server.requests) == ({FILE: path}, [])


def test_pauses_double_and_the_end_names_the_cause(server, tmp_path):
    server.faults = itertools.repeat(500)
    with pytest.raises(DataUnavailableError, match=r"download failed.*HTTP 500"):
        fetch("toy")
    assert server.pauses == [1, 2, 4, 8, 16]
    assert files_in(tmp_path / "cache") == []


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(as_date, host):
    host.publish("toy", MANY)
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


def test_without_a_network_the_wait_is_short(host):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # nothing listens
        host.port = ours.getsockname()[1]
        for name in ("one", "two"):
            host.publish(name, MANY)
        assert "could not be reached" in _sources.missing_datasets(["one", "two"], "auto")["two"]
    assert sum(host.pauses) < 2


def test_one_lost_file_costs_no_other_file_or_data_set(host):
    host.publish("one", MANY)
    host.publish("two", {FILE: CONTENT})
    address, content = next(iter(host.files.items()))
    del host.files[address]
    assert list(_sources.missing_datasets(["one", "two"], "auto")) == ["one"]
    host.files[address], host.requests = content, []
    assert main(["data"]) == 0
    assert len(host.requests) == 1


def like_the_real_registry(host):
    for name, real in REAL.items():
        host.publish(name, {file: f"{name}/{file}".encode() for file in real.files}, folders=vars(real).get("folders"))


def test_with_one_request_in_ten_failing_every_file_arrives(host):
    like_the_real_registry(host)
    faults = random.Random(0).choices(["drop", "cut", 429, 503], k=1000)
    host.faults = (each for fault in faults for each in [None] * 4 + [fault] + [None] * 5)
    assert main(["data"]) == 0
    for name, real in REAL.items():
        assert contents(name) == {file: f"{name}/{file}".encode() for file in real.files}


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
