import pytest
from IPython.core.inputtransformer2 import TransformerManager

from trialwise.reproduce import _catalog, read_results

PARAMETERS = """profile: str = "standard"  # one of: quick, standard, paper
data: str = "simulated"
read_options: dict = None
seed: int = 0
out_dir: str = None
jobs: int = None
n_basis: int = 10
ranks: list[int] = None"""
START = """from trialwise.reproduce import Run
run = Run("toy", globals())
ranks = run.choose("ranks", quick=[1], standard=[2], paper=[3])"""
LOAD = 'n_trials, _ = run.load("", recorded=None, simulated=lambda: -1, own=lambda spikes: len(spikes.trials))'
KEEP = "run.report(n_trials=n_trials, n_basis=n_basis)"


class Kernel:
    """Runs cells and keeps their history as IPython does, in a notebook that counts as shipped."""

    PARAMETERS, START, LOAD, KEEP, FINISH = PARAMETERS, START, LOAD, KEEP, "run.finish()"

    def __init__(self, folder):
        self.out = folder / "out"
        self.variables = {"__name__": "__main__", "In": [""]}

    def run(self, *cells):
        for cell in cells:
            self.variables["In"].append(TransformerManager().transform_cell(cell).rstrip())
            exec(self.variables["In"][-1], self.variables)

    def parameters(self, *lines, **replaced):
        """The parameters cell, with some lines replaced and others added."""
        replaced = {"out_dir": 'out_dir: str = "out"'} | replaced
        return "\n".join([*(replaced.get(line.partition(":")[0], line) for line in PARAMETERS.splitlines()), *lines])

    def run_all(self, *lines, then="pass", **replaced):
        self.run(self.parameters(*lines, **replaced), START, LOAD, then, KEEP, self.FINISH)
        return self.results()

    def results(self):
        return read_results(self.out / "toy")


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    (tmp_path / "notebooks").mkdir()
    cells = ["# %% [markdown]\n# # A toy", f'# %% tags=["parameters"]\n{PARAMETERS}']
    cells += [f"# %%\n{cell}" for cell in (START, LOAD, KEEP, Kernel.FINISH)]
    (tmp_path / "notebooks" / "toy.py").write_text("\n\n".join(cells) + "\n")
    monkeypatch.setattr(_catalog, "NOTEBOOKS", tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path)
    return Kernel(tmp_path)


@pytest.fixture
def recording(tmp_path):
    def write(name, n_trials):
        rows = [f"{trial},u{unit},{10 + 7 * trial + unit}" for trial in range(n_trials) for unit in range(2)]
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("\n".join(["trial,unit,time_ms", *rows]))
        return tmp_path / name

    return write
