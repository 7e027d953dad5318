"""Install the lowest versions that pyproject.toml declares into a clean environment, and make a report there.

Usage: python lowest.py, with the oldest Python that trialwise supports. Newer ones have no wheels of these versions.
"""

import os
import random
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]


def lowest_versions():
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [requirement.replace(">=", "==") for requirement in project["dependencies"]]


def write_spikes(path):
    draw = random.Random(0).uniform
    rows = ["trial,condition,unit,time_ms"]
    for trial in range(100):
        for unit in range(8):
            n_spikes = 10 + unit * (trial % 2)
            rows += [f"{trial},{'ab'[trial % 2]},{unit},{draw(0, 1000):.1f}" for _ in range(n_spikes)]
    path.write_text("\n".join(rows), encoding="utf-8")


def main():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        venv.create(scratch / "env", with_pip=True)
        programs = scratch / "env" / ("Scripts" if os.name == "nt" else "bin")
        variables = os.environ | {"PYTHONPATH": "", "TRIALWISE_OFFLINE": "1", "TRIALWISE_CACHE": str(scratch / "cache")}

        def run(*arguments):
            subprocess.run([programs / "python", "-m", *arguments], check=True, cwd=scratch, env=variables)

        run("pip", "install", "--quiet", "--no-compile", CHECKOUT, *lowest_versions())
        write_spikes(scratch / "spikes.csv")
        run("trialwise", "report", "spikes.csv", "--jobs", "1", "--out", "report")
        assert list(scratch.glob("report/*.html")), "no report was written"
    print("The lowest declared versions work.")


if __name__ == "__main__":
    main()
