"""The step cache and numba's: never stale, never fatal, and bounded."""

import importlib
import os
import sys

import numpy as np
import pytest

from trialwise.cli import main


@pytest.fixture
def write_module(tmp_path, monkeypatch):
    """Writes one of the user's modules. Unless told otherwise all are then forgotten, as by a new kernel."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setenv("TRIALWISE_CACHE", str(tmp_path / "cache"))

    def forget():
        for name in [name for name in sys.modules if name.startswith("my_")]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def write(name, code, restart=True):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(code)
        if restart:
            forget()

    yield write
    forget()


LAB = """import functools, threading
import my_constants
from my_constants import GAIN
lock = threading.Lock()
def scale(x): return x * my_constants.GAIN
@functools.cache
def remembered(x): return x * GAIN
class Base:
    @staticmethod
    def scale(x): return x * GAIN
class Model(Base): pass
"""


@pytest.mark.parametrize(
    "step",
    [
        "import my_lab\ndef step(x): return my_lab.scale(x)",
        "from my_lab import scale as step",
        "from my_lab import remembered as step",
        "from my_lab import Model\nmodel = Model()\ndef step(x): return model.scale(x)",
        "def step(x):\n    import my_lab\n    return my_lab.scale(x)",
        "def step(x):\n    from my_package import scale\n    return scale(x)",
    ],
)
def test_a_step_follows_the_users_own_modules(step, kernel, write_module):
    write_module("my_lab.py", LAB)
    write_module("my_package/__init__.py", "from .inner import scale")
    write_module("my_package/inner.py", "from my_lab import scale")
    kernel.run(kernel.parameters(), kernel.START, "import os")
    found = []
    for gain in (2, 3, 2):
        write_module("my_constants.py", f"GAIN = {gain}")
        kernel.run(step, "result = run.cached(lambda x: (step(x), os.urandom(8)), 10)")
        found.append(kernel.variables["result"])
    assert [value for value, _ in found] == [20, 30, 20]
    assert found[0] == found[2]


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_edit_while_the_kernel_lives_leaves_no_stale_result(jobs, kernel, write_module):
    write_module("my_lab.py", "def scale(x): return 2 * x")
    loop = "found = run.map(lambda x: my_lab.scale(x), [1, 2, 3, 4], '')"
    kernel.run(kernel.parameters(jobs=f"jobs: int = {jobs}"), kernel.START, "import importlib, my_lab", loop)
    write_module("my_lab.py", "def scale(x): return 30 * x", restart=False)
    kernel.run(loop, "importlib.reload(my_lab)", loop)
    assert kernel.variables["found"] == [30, 60, 90, 120]


KERNELS = """import my_constants
from my_constants import A, inner
from trialwise._base.jit import kernel
@kernel
def outer(x): return x * A + my_constants.B[0] + inner(x)
"""
CONSTANTS = """import numpy as np
from trialwise._base.jit import kernel
A, B, C = {}, np.array([{}]), {}
@kernel
def inner(x): return C
"""


@pytest.fixture
def compiled(write_module):
    def run(*constants):
        write_module("my_constants.py", CONSTANTS.format(*constants))
        outer = importlib.import_module("my_kernels").outer
        return outer(1), "cached" if outer.stats.cache_hits else "compiled"

    write_module("my_kernels.py", KERNELS)
    return run


def test_a_kernel_follows_constants_and_kernels_in_other_files(compiled):
    assert compiled(1, 10, 100) == (111, "compiled")
    assert compiled(1, 10, 100) == (111, "cached")
    assert [compiled(*each)[0] for each in [(2, 10, 100), (2, 20, 100), (2, 20, 200)]] == [112, 122, 222]


def test_a_full_disk_costs_no_kernel(compiled, monkeypatch, capsys):
    monkeypatch.setattr("trialwise._base.paths._LEAST_FREE_BYTES", float("inf"))
    assert [compiled(1, 10, 100) for _ in range(2)] == [(111, "compiled")] * 2
    assert "No space left" in capsys.readouterr().err


def test_a_full_disk_costs_no_step_and_is_named_once(kernel, monkeypatch, capsys):
    kernel.run(kernel.parameters(jobs="jobs: int = 1"), kernel.START)
    monkeypatch.setattr("trialwise._base.paths._LEAST_FREE_BYTES", float("inf"))
    assert kernel.variables["run"].map(abs, [-1, -2], "") == [1, 2]
    [said] = capsys.readouterr().err.splitlines()
    assert all(words in said for words in ("No space left", "trialwise cache --clear", "TRIALWISE_CACHE"))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """With a recording, and files of the user's where a careless sweep of the folder would take them."""
    monkeypatch.setenv("TRIALWISE_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("TRIALWISE_STEP_CACHE")
    kept = [tmp_path / "cache" / name for name in ("data/rat/a.mat", "steps/mine/fit.pickle", "numba/notes.txt")]
    for path in kept:
        path.parent.mkdir(parents=True)
        path.write_bytes(bytes(2_000_000))
    yield tmp_path / "cache"
    assert all(path.is_file() for path in kept)


def test_the_steps_used_longest_ago_make_room(kernel, cache, monkeypatch):
    monkeypatch.setenv("TRIALWISE_CACHE_LIMIT_GB", "0.001")
    monkeypatch.setattr("trialwise.reproduce.cache._space._TRIM_EVERY_S", 0)
    kernel.run(kernel.parameters(), kernel.START)

    def draw(item):
        for path in cache.rglob("output.pkl"):  # time passes
            os.utime(path, (path.stat().st_atime - 10, path.stat().st_mtime))
        return kernel.variables["run"].cached(lambda _: np.frombuffer(os.urandom(100_000)), item).tobytes()

    favourite, second = draw(0), draw(1)
    for item in range(2, 25):
        draw(item)
        assert draw(0) == favourite
        assert sum(path.stat().st_size for path in cache.rglob("output.pkl")) <= 1e6
    assert draw(1) != second


def test_the_command_shows_and_clears(kernel, cache, compiled, monkeypatch, capsys):
    kernel.run(kernel.parameters(), kernel.START, "run.cached(bytes, 3_000_000)")
    compiled(1, 10, 100)

    def sizes(*options):
        assert main(["cache", *options]) == 0
        *rows, limit = capsys.readouterr().out.splitlines()
        assert "5 GB" in limit
        return [float(row.partition(" MB")[0].split()[-1]) for row in rows]

    assert sizes()[::2] == [3, 2]
    assert sizes("--clear") == [0, 0, 2]
    assert not list(cache.rglob("*.nb?"))
    monkeypatch.setenv("TRIALWISE_CACHE_LIMIT_GB", "plenty")
    assert main(["cache"]) == 1
    assert "must be a number of gigabytes" in capsys.readouterr().err
