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
# Every number of the README's findings, in order.
QUOTED = [
    (
        "isbister2021_spike_pairs",
        [
            "{sessions}",
            "{stage2_yield_of:,}",
            "{stage2_yield_count}",
            "{pairs_correlated_if_shuffled}",
            "{non45_count}",
            "{warped_by_unequal_noise:.0%}",
            "{witness_pairs_confirmed}",
            "{witness_pairs}",
            "{witness_level:.0%}",
            "{witness_pairs_from_two_rats}",
            "{first_component_share:.0%}",
            "{first_component_share_if_shuffled:.0%}",
        ],
    ),
    (
        "xia2020_tensor",
        [
            "{fields_that_covary}",
            "{fields}",
            "{activity_r_least:.2f}",
            "{activity_r_most:.2f}",
            "{mean_constraint_r_by_neuron:.2f}",
            "{constrained_network_r:.2f}",
            "{shifted_fields_that_pass}",
            "{fields_that_overfit_whole_trials}",
        ],
    ),
    ("johnson2020_decoding", ["{median_rate_dynamical:.0%}"]),
    (
        "johnson2020_neuron_models",
        ["{error_percent_one_compartment:.1f}%", "{plain_error_percent_one_compartment:.1f}%"],
    ),
    (
        "johnson2020_decoding",
        [
            "{median_rate_occupancy:.0%}",
            "{median_rate_deflection:.0%}",
            "{median_rate_two_states:.0%}",
            "{median_rate_spectral:.0%}",
            "{cortex_rate_welch:.0%}",
            "{cortex_rate_dynamical:.0%}",
        ],
    ),
    ("zhao2016_theory", ["{rules_met_by_both}", "{locally_linear_ratio:.1f}"]),
    ("zhao2016_cortex", ["{unseen_field_wins}", "{conditions}", "{unseen_ratio:.2f}"]),
    (
        "balaguer2011_sessions",
        ["{error_order_1:.0%}", "{total_rate_error:.0%}", "{error:.0%}", "{error_as_densities:.0%}"],
    ),
    ("balaguer2011_attractors", ["{error_order_1:.0%}", "{error:.0%}"]),
    ("balaguer2011_sessions", ["{variance_ratio:.2f}", "{planted_variance_ratio:.2f}", "{shifted_variance_ratio:.2f}"]),
]


def test_the_readme_has_the_committed_scorecards_totals_and_every_claim_is_checked():
    claims = [claim for path in ROOT.glob("figures/*/results.json") for claim in read_results(path)["claims"]]
    assert totals_table(claims) in README
    assert [claim["id"] for claim in claims if not claim["check"]] == []


def test_every_number_in_the_readmes_findings_is_a_committed_result():
    section = README[README.index("## What we find") : README.index("## Beside other tools")]
    prose = " ".join(line for line in section.splitlines() if "notebooks/" not in line)
    expected = []
    for notebook, fields in QUOTED:
        metrics = read_results(ROOT / "figures" / notebook)["metrics"]
        expected += [field.format(**metrics) for field in fields]
    assert re.findall(r"-?\b\d+(?:[.,]\d+)*%?", prose) == expected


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
