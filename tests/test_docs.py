import re
from pathlib import Path

import pytest

from trialwise.reproduce import read_results
from trialwise.reproduce._verdicts import totals_table

ROOT = Path(__file__).parents[1]


def test_the_readme_has_the_committed_scorecards_totals():
    claims = [claim for path in ROOT.glob("figures/*/results.json") for claim in read_results(path)["claims"]]
    assert totals_table(claims) in (ROOT / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/api/*.md")), ids=lambda page: page.stem)
def test_each_methods_first_example_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[1], {})
    assert re.search(r"\d", capsys.readouterr().out)
