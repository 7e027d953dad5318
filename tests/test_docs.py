import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from trialwise.datasets import DataUnavailableError
from trialwise.reproduce import read_results
from trialwise.reproduce._verdicts import totals_table

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")
QUOTED = {
    "isbister2021_spike_pairs": [
        "{non45_count} of {non45_of} correlated",
        "confirm {witness_confirms} of {witness_tested} clusters, and contradict {witness_against}.",
    ],
    "xia2020_tensor": [
        "{fields_that_covary} of {fields} fields",
        "r = {activity_r_least:.2f} to {activity_r_most:.2f}",
    ],
    "johnson2020_decoding": [
        "{median_rate_dynamical:.0%} against {median_rate_deflection:.0%}",
        "spectrum names {median_rate_spectral:.0%}",
    ],
    "johnson2020_neuron_models": ["error of {error_percent_lorenz_x:.1f}%"],
    "zhao2016_theory": ["{rules_met_by_projection_only} of these claims", "error is {locally_linear_ratio:.1f} times"],
    "zhao2016_cortex": ["with {unseen_ratio:.2f} times its error"],
    "balaguer2011_sessions": [
        "err on {error_order_1:.0%} of bins, and the paper's order on {error:.0%}",
        "end with {variance_ratio:.2f} times",
        "attractors give {planted_variance_ratio:.2f}",
    ],
}


def test_the_readme_has_the_committed_scorecards_totals_and_every_claim_is_checked():
    claims = [claim for path in ROOT.glob("figures/*/results.json") for claim in read_results(path)["claims"]]
    assert totals_table(claims) in README
    assert [claim["id"] for claim in claims if not claim["check"]] == []


def test_every_number_in_the_readmes_findings_is_a_committed_result():
    section = README[README.index("## What we find") : README.index("## Limits")]
    findings = " ".join(" ".join(line for line in section.splitlines() if line.startswith(("- ", "  "))).split())
    for notebook, phrases in QUOTED.items():
        metrics = read_results(ROOT / "figures" / notebook)["metrics"]
        for phrase in phrases:
            assert phrase.format(**metrics) in findings
            findings = findings.replace(phrase.format(**metrics), "")
    assert re.findall(r"\b\d\S*", findings) == []


def examples_of(page):
    """Each Python block, after as many empty lines as lie above it, so that a traceback gives the page's line.

    A block is left out if the line above it is a comment `<!-- not run: the reason -->`, which readers do not see.
    """
    text = page.read_text(encoding="utf-8")
    blocks = re.finditer(r"(?m)^(<!-- not run: .+ -->\n+)?```python\n((?s:.*?))^```", text)
    return ["\n" * text.count("\n", 0, block.start(2)) + block[2] for block in blocks if not block[1]]


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """The working folder of a reader who has the files that the docs speak of."""
    rng = np.random.default_rng(0)
    trial = rng.integers(40, size=4000)
    spikes = {
        "trial": trial,
        "condition": np.where(trial % 2, "left", "right"),
        "unit": rng.integers(8, size=trial.size),
        "time_ms": rng.uniform(0, 1000, size=trial.size),
    }
    pd.DataFrame(spikes).sort_values(["trial", "time_ms"]).to_csv(tmp_path / "spikes.csv", index=False)
    shutil.copytree(ROOT / "tests/released/sweep_format1", tmp_path / "sweeps/window")
    monkeypatch.chdir(tmp_path)


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if examples_of(page)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_pages_examples_run_in_order(page, readers_folder, capsys):
    variables = {}
    for example in examples_of(page):
        try:
            exec(compile(example, str(page), "exec"), variables)
        except DataUnavailableError as error:
            pytest.skip(str(error))
        if "print(" in example:
            assert capsys.readouterr().out.strip()
