"""A sweep's folder as one table, with a row per run."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from trialwise.reproduce.sweeps._folder import error_of, finished_run, read_manifest

_OWN_COLUMNS = ("run", "status", "source", "code", "error")


def read_sweep(folder: str | Path) -> pd.DataFrame:
    """Read a sweep's folder as one table, also while the sweep is running.

    Parameters
    ----------
    folder : str or Path
        It holds sweep.json, in any released format.

    Returns
    -------
    DataFrame
        A row per run of the grid: its status, parameters, data source, metrics, verdicts and answers.
        `attrs["parameters"]` and `attrs["metrics"]` give each one's column, which is its name unless that is taken.
    """
    out = Path(folder).expanduser()
    planned = read_manifest(out)["runs"]
    finished = [finished_run(out, run["id"]) for run in planned]
    results = [run.results for run in finished if run]
    asked = [name for run in planned for name in run["parameters"] if name != "jobs"]
    parameters = _columns([*asked, *(name for each in results for name in each["parameters"])], "parameter_", ())
    verdicts = dict.fromkeys(column for each in results for column in _outcomes(each))
    taken = (*parameters.values(), *verdicts)
    metrics = _columns([name for each in results for name in each["metrics"]], "metric_", taken)
    rows = []
    for run, done in zip(planned, finished, strict=True):
        error = error_of(out, run["id"])
        row = {"run": run["id"], "status": "done" if done else "failed" if error else "missing", "error": error}
        used = run["parameters"] | (done.results["parameters"] if done else {})
        # results.json has only a file's name, which need not tell two recordings apart.
        used |= {name: value for name, value in run["parameters"].items() if "/" in json.dumps(value)}
        row |= {parameters[name]: as_cell(value) for name, value in used.items() if name in parameters}
        if done:
            row |= {"source": "; ".join(done.results["data"]["description"]), "code": done.code}
            row |= {metrics[name]: value for name, value in done.results["metrics"].items()}
            row |= _outcomes(done.results)
        rows.append(row)
    columns = ["run", "status", *parameters.values(), "source", *metrics.values(), *verdicts, "code", "error"]
    table = pd.DataFrame(rows, columns=columns)
    for column in columns:  # a gap would turn whole numbers into floats
        if table[column].dtype == float and all(isinstance(row.get(column), int | None) for row in rows):
            table[column] = pd.array([row.get(column) for row in rows], dtype="Int64")
    table.attrs = {"parameters": parameters, "metrics": metrics}
    return table


def _outcomes(results: dict[str, Any]) -> dict[str, Any]:
    outcomes = {f"verdict_{claim['id']}": claim["verdict"] for claim in results["claims"]}
    outcomes |= {f"rule_met_{claim['id']}": claim["rule_met"] for claim in results["claims"]}
    for finding in results["findings"]:
        outcomes |= {f"{key}_{finding['id']}": finding[key] for key in ("answer", "estimate", "low", "high")}
    return outcomes


def as_cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def _columns(names: list[str], prefix: str, taken: tuple[str, ...]) -> dict[str, str]:
    return {name: prefix + name if name in (*_OWN_COLUMNS, *taken) else name for name in names}
