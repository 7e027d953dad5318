"""Store the outputs and metrics of the quick, simulated run, which the tests compare with: `make snapshots`."""

import json
import sys
import tempfile
from pathlib import Path

import nbformat

from trialwise.reproduce import read_results
from trialwise.reproduce._catalog import notebook_names, parameters_of, with_stable_metadata
from trialwise.reproduce.execution._notebook import execute
from trialwise.reproduce.run._display import PLACEHOLDER


def update(name):
    settings = {"profile": "quick", "jobs": 1} | ({"data": "simulated"} if "data" in parameters_of(name) else {})
    with tempfile.TemporaryDirectory() as out:
        notebook = execute(name, settings, Path(out), environment={"TRIALWISE_PROGRESS": "0"})
        metrics = read_results(Path(out) / name)["metrics"]
    Path(__file__).with_name(f"{name}.json").write_text(json.dumps(metrics, indent=1) + "\n")
    notebook.cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in notebook.cells:
        for output in cell.outputs:
            output.get("data", {}).pop("image/png", None)
        if "run.summary()" in cell.source:  # nbval sees it before the last cell has filled it
            cell.outputs[-1].data["text/markdown"] = PLACEHOLDER
    overrides = [f"{key} = {value!r}" for key, value in settings.items()] + ['out_dir = "out"']
    notebook.cells.insert(1, nbformat.v4.new_code_cell("\n".join(overrides), execution_count=2))
    nbformat.write(with_stable_metadata(notebook), Path(__file__).with_name(f"{name}.ipynb"))
    print(f"{name}: snapshot stored")


if __name__ == "__main__":
    for name in sys.argv[1:] or notebook_names():
        update(name)
