"""On a real scheduler and two worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import trialwise
from trialwise.cli import main
from trialwise.reproduce import read_results
from trialwise.reproduce.cache._steps import cached_map
from trialwise.reproduce.execution import _cluster
from trialwise.reproduce.sweeps import read_sweep
from trialwise.simulate.animals import simulate_animals

distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
# `dask`, without what takes seconds to load.
DASK = """
import sys
sys.modules["rfc3987_syntax"] = None
from dask.__main__ import main
main()
"""


class Cluster:
    """Starting one is slow, so the tests share it, and only what they killed is started anew."""

    def __init__(self, folder):
        self.folder, self.scheduler, self.workers, self.address = folder, None, [], None

    def start(self, *arguments):
        command = [sys.executable, "-c", DASK, *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json"]
        return subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)

    def with_workers(self, at_least, wait_for):
        file = self.folder / "scheduler.json"
        if self.scheduler is None or self.scheduler.poll() is not None:
            self.end()
            file.unlink(missing_ok=True)
            self.scheduler = self.start("scheduler", "--port", "0")
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        self.workers += [
            self.start("worker", "--nthreads", "1", "--no-nanny") for _ in range(len(self.workers), at_least)
        ]
        self.address = json.loads(wait_for(lambda: file.is_file() and file.read_text()))["address"]
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(len(self.workers), timeout=180)
        return self

    def end(self):
        for process in filter(None, [self.scheduler, *self.workers]):
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.end()


@pytest.fixture
def cluster(shared_cluster, wait_for):
    return shared_cluster.with_workers(2, wait_for)


def test_a_notebooks_loop_fans_out(cluster, tmp_path, monkeypatch):
    monkeypatch.setenv("TRIALWISE_STEP_CACHE", str(tmp_path / "steps"))
    monkeypatch.setenv("TRIALWISE_SCHEDULER", cluster.address)
    notebook = str(Path(__file__).with_name("loop_notebook.py"))
    assert main(["sweep", notebook, "--grid", "seed=3", "--jobs", "1", "--out", str(tmp_path / "out")]) == 0
    fanned = read_sweep(tmp_path / "out").iloc[0]
    means = [np.random.default_rng([3, item]).normal(size=100).mean() for item in range(6)]
    assert (fanned["in_this_process"], fanned["spread"]) == (0, pytest.approx(np.std(means), rel=1e-5))
    assert len(list(tmp_path.glob("steps/**/output.pkl"))) == 6

    assert cached_map(lambda pair: pair[0](pair[1]), [(abs, -2), (abs, 3)], 1, "Tuples") == [2, 3]
    with pytest.raises(ZeroDivisionError):
        cached_map(lambda number: 1 / number, [1, 0], 1, "Dividing")
    monkeypatch.setattr(_cluster, "library_digest", lambda: "other code")
    with pytest.raises(ValueError, match="A worker has trialwise code"):
        cached_map(abs, [1], 1, "Other code")


def test_workers_run_the_users_edited_copy_of_a_papers_package(cluster, tmp_path, monkeypatch):
    (tmp_path / "smith2030").mkdir()
    (tmp_path / "smith2030/__init__.py").touch()
    (tmp_path / "smith2030/steps.py").write_text("GAIN = 7\ndef scale(x): return GAIN * x")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(_cluster, "paper_packages", lambda: ["smith2030"])
    monkeypatch.setenv("TRIALWISE_SCHEDULER", cluster.address)
    from smith2030 import steps

    assert cached_map(steps.scale, [1, 2], 1, "Directly") == [7, 14]
    assert cached_map(lambda x: steps.scale(x), [3], 1, "Through the module") == [21]


def test_a_report_gives_the_same_answers_on_a_cluster(cluster, tmp_path, monkeypatch, unpainted):
    rng = np.random.default_rng(0)
    labels = rng.permutation(np.arange(40) % 2)
    np.save(tmp_path / "traces.npy", rng.normal(size=(40, 200)) + np.outer(labels, np.sin(np.arange(200) / 3)))
    (tmp_path / "labels.csv").write_text("\n".join(["label", *np.array(["left", "right"])[labels]]))

    def answers(out, *more):
        monkeypatch.setenv("TRIALWISE_STEP_CACHE", str(tmp_path / f"{out}-steps"))
        options = ["--axes", "trial,time", "--sampling-rate-hz", "1000", "--labels", str(tmp_path / "labels.csv")]
        options += ["--only", "your_decoding", "--profile", "quick", "--jobs", "1"]
        assert main(["report", str(tmp_path / "traces.npy"), *options, "--out", str(tmp_path / out), *more]) == 0
        return read_results(tmp_path / out / "your_decoding")["findings"]

    def tasks_so_far():
        with distributed.Client(cluster.address, set_as_default=False) as client:
            return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)

    local, before = answers("local"), tasks_so_far()
    assert local[0]["answer"] == "found"
    assert answers("fanned", "--scheduler", cluster.address) == local
    assert "TRIALWISE_SCHEDULER" not in os.environ
    assert tasks_so_far() >= before + 2  # one for each decoder of the contest


def test_two_workers_give_a_study_the_same_numbers(cluster, tmp_path, monkeypatch):
    sessions = simulate_animals(3, 1, n_trials=40)
    local = trialwise.ask(sessions, only="behaviour", compare="layer", jobs=1)
    monkeypatch.setenv("TRIALWISE_STEP_CACHE", str(tmp_path))
    remote = trialwise.ask(sessions, only="behaviour", compare="layer", scheduler=cluster.address)
    assert remote.findings["estimate"].notna().all()
    for table in ("findings", "sessions", "trials"):
        assert getattr(remote, table).equals(getattr(local, table)), table


def test_results_equal_the_local_ones_though_a_worker_is_killed(bench, cluster, wait_for, tmp_path):
    grid = ["--grid", "seed=0,1,2", "--metric", "score"]
    bench.tell("hold-1")
    bench.tell("fail-2")
    process = bench.start(*grid, "--scheduler", cluster.address)
    [held] = wait_for(lambda: bench.starts(1))
    workers = {worker.pid for worker in cluster.workers}
    assert held.parent in workers
    psutil.Process(held.parent).kill()
    bench.wait_until_ended(held)
    (bench.signals / "hold-1").unlink()
    assert process.wait(180) == 1
    assert "told to fail" in process.stderr.read()
    assert {start.parent for start in bench.starts(1)} == workers

    assert bench.sweep(*grid, "--out", tmp_path / "local") == 1
    assert list(read_sweep(bench.out)["status"]) == ["done", "done", "failed"]
    pd.testing.assert_frame_equal(read_sweep(bench.out), read_sweep(tmp_path / "local"))


def test_ctrl_c_ends_the_workers_kernels_and_a_lost_scheduler_is_reported(bench, shared_cluster, wait_for):
    cluster = shared_cluster.with_workers(1, wait_for)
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
    cluster.scheduler.wait()
    assert process.wait(120) == 1
    assert "scheduler went away" in process.stderr.read()


def test_an_unreachable_scheduler_is_an_error(bench, capsys, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_TIMEOUT_S", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert bench.sweep("--grid", "seed=0", "--scheduler", address) == 1
    assert f"No Dask scheduler answered at {address}" in capsys.readouterr().err
    assert not bench.out.exists()
