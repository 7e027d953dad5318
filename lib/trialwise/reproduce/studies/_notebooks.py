"""A user's own notebook as a question of a study. It has no `ask`, so a kernel runs it on each session."""

import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from trialwise._base.modules import digests_of_editable_imports
from trialwise.findings import Finding
from trialwise.questions import Answer, Design
from trialwise.readers._load import read
from trialwise.recordings import Container
from trialwise.reproduce._catalog import parameters_of, read_notebook
from trialwise.reproduce._cells import as_python
from trialwise.reproduce._parameters import check_parameters
from trialwise.reproduce._results import read_results, read_table
from trialwise.reproduce._versions import library_digest
from trialwise.reproduce.execution._notebook import execute_into
from trialwise.reproduce.run._sources import shared_with_kernels
from trialwise.study import Question


def question_of(path: Path, settings: Mapping[str, Any]) -> tuple[Question, set[str]]:
    """The question, with those of the `settings` that the notebook has, and their names."""
    notebook = str(path.expanduser().absolute())
    declared = parameters_of(notebook)
    if not {"data", "read_options", "out_dir"} <= set(declared):
        raise ValueError(f"{path.name} takes no recording: it needs the parameters data, read_options and out_dir")
    parameters = {name: value for name, value in {**settings, "jobs": 1}.items() if name in declared}
    check_parameters(declared, parameters)
    sources = [as_python(cell.source) for cell in read_notebook(notebook).cells if cell.cell_type == "code"]
    # What the notebook imports of ours cannot be told without running it, so any change to ours counts.
    code = [*digests_of_editable_imports(sources), library_digest()]
    ask = partial(_ask, notebook=notebook, parameters=parameters, code=code)
    return Question(path.stem.removeprefix("your_"), ask), set(parameters)


def _ask(recording: Container | Design, *, notebook: str, parameters: dict[str, Any], code: list[str]) -> Answer:
    """`code` is only for the key under which the answer is stored."""
    reading = read(recording.recording if isinstance(recording, Design) else recording, {})
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        # The kernel is handed the session as it was read here, so `data` need only exist.
        with shared_with_kernels(reading, scratch, {}) as environment:
            given = parameters | {"data": scratch, "read_options": {}}
            # A notebook that fanned its loops out would wait for the workers that the sessions occupy.
            environment |= {"TRIALWISE_SCHEDULER": ""}
            execute_into(notebook, given, Path(scratch), environment=environment, quiet=True, unwanted=lambda: False)
        folder = Path(scratch, Path(notebook).stem)
        results = read_results(folder)
        if not results["findings"]:
            raise ValueError(f"{Path(notebook).name} gives no finding. Call `run.finding` or `run.answer` in it.")
        return Answer(
            findings=[Finding(**finding) for finding in results["findings"]],
            units=read_table(folder / "units.csv"),
            trials=read_table(folder / "trials.csv"),
            caveats=results["caveats"],
            methods=results["methods"],
        )
