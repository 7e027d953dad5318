import re
from pathlib import Path

import pytest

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


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/api/*.md")), ids=lambda page: page.stem)
def test_each_methods_first_example_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[1], {})
    assert re.search(r"\d", capsys.readouterr().out)
