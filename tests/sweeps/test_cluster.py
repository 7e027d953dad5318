"""On a real scheduler and two worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

from trialwise.cli import main
from trialwise.reproduce import _cluster, read_results
from trialwise.reproduce._cache import cached_map
from trialwise.reproduce.sweeps import read_sweep

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")


@pytest.fixture
def cluster(tmp_path, wait_for):
    folder = tmp_path / "cluster"
    folder.mkdir()
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
        return processes[-1]

    try:
        scheduler = start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        file = folder / "scheduler.json"
        address = json.loads(wait_for(lambda: file.is_file() and file.read_text()))["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=180)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers={each.pid for each in workers})
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_equal_the_local_ones_though_a_worker_is_killed(bench, cluster, wait_for, tmp_path):
    grid = ["--grid", "seed=0,1,2", "--metric", "score"]
    bench.tell("hold-1")
    bench.tell("fail-2")
    process = bench.start(*grid, "--scheduler", cluster.address)
    [held] = wait_for(lambda: bench.starts(1))
    assert held.parent in cluster.workers
    psutil.Process(held.parent).kill()
    bench.wait_until_ended(held)
    (bench.signals / "hold-1").unlink()
    assert process.wait(180) == 1
    assert "told to fail" in process.stderr.read()
    assert {start.parent for start in bench.starts(1)} == cluster.workers

    assert bench.sweep(*grid, "--out", tmp_path / "local") == 1
    assert list(read_sweep(bench.out)["status"]) == ["done", "done", "failed"]
    pd.testing.assert_frame_equal(read_sweep(bench.out), read_sweep(tmp_path / "local"))


def test_ctrl_c_ends_the_workers_kernels_and_a_lost_scheduler_is_reported(bench, cluster, wait_for):
    bench.tell("hold-0")
    process = bench.start("--grid", "seed=0", "--scheduler", cluster.address)
    [held] = wait_for(lambda: bench.starts(0))
    bench.interrupt(process)
    assert process.wait(60) == 130
    bench.wait_until_ended(held)

    bench.tell("hold-1")
    process = bench.start("--grid", "seed=1", "--scheduler", cluster.address)
    wait_for(lambda: bench.starts(1))
    cluster.scheduler.kill()
    assert process.wait(120) == 1
    assert "scheduler went away" in process.stderr.read()


def test_a_notebooks_loop_fans_out(cluster, tmp_path, monkeypatch):
    def swept(out):
        monkeypatch.setenv("TRIALWISE_STEP_CACHE", str(tmp_path / f"{out}-steps"))
        notebook = str(Path(__file__).with_name("loop_notebook.py"))
        assert main(["sweep", notebook, "--grid", "seed=3", "--jobs", "1", "--out", str(tmp_path / out)]) == 0
        return read_sweep(tmp_path / out).iloc[0]

    local = swept("local")
    monkeypatch.setenv("TRIALWISE_SCHEDULER", cluster.address)
    fanned = swept("fanned")
    assert (local["in_this_process"], fanned["in_this_process"]) == (6, 0)
    assert fanned["spread"] == local["spread"]
    assert len(list(tmp_path.glob("fanned-steps/*/*.pickle"))) == 6

    assert cached_map(lambda pair: pair[0](pair[1]), [(abs, -2), (abs, 3)], 1, "Tuples") == [2, 3]
    with pytest.raises(ZeroDivisionError):
        cached_map(lambda number: 1 / number, [1, 0], 1, "Dividing")
    monkeypatch.setattr(_cluster, "library_digest", lambda: "other code")
    with pytest.raises(ValueError, match="A worker has trialwise code"):
        cached_map(abs, [1], 1, "Other code")


def test_a_report_gives_the_same_answers_on_a_cluster(cluster, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    np.save(tmp_path / "rates.npy", rng.poisson(5 * rng.lognormal(0, 0.5, 30), (8, 6, 30)).astype(float))

    def answers(out, *more):
        monkeypatch.setenv("TRIALWISE_STEP_CACHE", str(tmp_path / f"{out}-steps"))
        options = ["--axes", "neuron,time,trial", "--sampling-rate-hz", "10", "--only", "your_ensembles", "--jobs", "1"]
        assert main(["report", str(tmp_path / "rates.npy"), *options, "--out", str(tmp_path / out), *more]) == 0
        return read_results(tmp_path / out / "your_ensembles")["findings"]

    local = answers("local")
    assert local[0]["answer"] == "found"
    assert answers("fanned", "--scheduler", cluster.address) == local
    assert "TRIALWISE_SCHEDULER" not in os.environ
    with distributed.Client(cluster.address, set_as_default=False) as client:
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) >= 5


def test_an_unreachable_scheduler_is_an_error(bench, capsys, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_TIMEOUT_S", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert bench.sweep("--grid", "seed=0", "--scheduler", address) == 1
    assert f"No Dask scheduler answered at {address}" in capsys.readouterr().err
    assert not bench.out.exists()
