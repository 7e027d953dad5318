"""What HEAD costs, as a ratio to the release: `beside_release.py FOLDER [report] [study] [figures] [test]`.

report   30 units and 200 trials: the first time after installing, with compiled kernels, and until the first answer.
study    All questions on the 13 rats, against the release's report on the first rat.
figures  Or any other make target, with no kernel compiled and no step cached.

Both commits are cloned into FOLDER, where their logs and outputs stay. Installing is left out. Set TRIALWISE_DATA, or
each run downloads the recordings.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
from bench_report import session
from bench_study import as_table
from jupyter_client.manager import start_new_kernel
from timing import row, timed, watch

from trialwise.datasets.barrel_cortex import load_barrel_cortex

REPOSITORY = Path(__file__).resolve().parents[1]
RELEASED = "917a79f"


def installed(commit: str, clone: Path) -> Path:
    if not clone.exists():
        subprocess.run(["git", "clone", "--quiet", REPOSITORY, clone], check=True)
    subprocess.run(["git", "fetch", "--quiet", REPOSITORY, "HEAD"], cwd=clone, check=True)
    subprocess.run(["git", "checkout", "--quiet", "--force", "--detach", commit], cwd=clone, check=True)
    subprocess.run(["make", "install"], cwd=clone, check=True, capture_output=True)
    return clone


def cpu_seconds(clone: Path, command: list[str], label: str, cache: Path) -> float:
    """With no step cached, and the kernels that earlier runs of this clone have compiled into `cache`."""
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as steps, clone.with_name(f"{clone.name}-{label}.log").open("w") as log:
        environment = os.environ | {"TRIALWISE_CACHE": str(cache / clone.name), "TRIALWISE_STEP_CACHE": steps}
        seconds, gigabytes = watch(command, cwd=clone, env=environment, stdout=log, stderr=log)
    row(f"{label}, {clone.name}", f"{seconds:.1f} CPU-s, {time.perf_counter() - started:.0f} s, {gigabytes:.2f} GB")
    return seconds


def report_command(clone: Path, file: Path, *options: str) -> list[str]:
    return [
        str(clone / ".venv/bin/trialwise"),
        "report",
        str(file),
        *options,
        "--out",
        tempfile.mkdtemp(dir=file.parent),
    ]


def make(target: str, clones: list[Path], scratch: Path) -> None:
    for clone in clones:
        for stamp in clone.glob("figures/*/.built"):
            stamp.unlink()
    released, head = (cpu_seconds(clone, ["make", target], target, scratch) for clone in clones)
    row("ratio", f"{head / released:.2f}")


def report(clones: list[Path], scratch: Path) -> None:
    arguments = scratch / "spikes.csv", "--window-ms", "0,2000"
    session(30, 200).to_csv(arguments[0], index=False)
    for label in ("first report", "warm report"):
        released, head = (cpu_seconds(clone, report_command(clone, *arguments), label, scratch) for clone in clones)
        row("ratio", f"{head / released:.2f}")
    environment = os.environ | {"TRIALWISE_CACHE": str(scratch / "head"), "TRIALWISE_STEP_CACHE": str(scratch / "new")}
    waited, bare = seconds_to_first_answer(report_command(clones[1], *arguments), environment), bare_kernel_seconds()
    row("first answer", f"{waited:.1f} s: {waited / bare:.1f} times a bare kernel's {bare:.2f} s")


def seconds_to_first_answer(command: list[str], environment: dict[str, str]) -> float:
    started = time.perf_counter()
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        answered = [time.perf_counter() for line in process.stdout or () if re.match(r"your_\w+: ", line)]
    return answered[0] - started


def bare_kernel_seconds() -> float:
    """The least of five, from asking for an IPython kernel until it replies."""
    waits = []
    for _ in range(5):
        seconds, (manager, client) = timed(lambda: start_new_kernel(stderr=subprocess.DEVNULL))
        waits.append(seconds)
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    return min(waits)


def study(clones: list[Path], scratch: Path) -> None:
    tables = [as_table(rat).assign(animal=rat.name, session=rat.name) for rat in load_barrel_cortex()]
    one, every = scratch / "rat.csv", scratch / "rats.csv"
    tables[0].drop(columns=["animal", "session"]).to_csv(one, index=False)
    pd.concat(tables).to_csv(every, index=False)

    def seconds(clone: Path, file: Path, label: str) -> float:
        command = report_command(clone, file, "--window-ms", "0,100", "--absent-trials", "silent")
        return cpu_seconds(clone, command, label, scratch)

    for clone in clones:
        seconds(clone, one, "compiling")
    row("ratio", f"{seconds(clones[1], every, '13 rats') / seconds(clones[0], one, 'one rat'):.2f}")


def main(folder: Path, targets: list[str]) -> None:
    clones = [installed(RELEASED, folder / "released"), installed("FETCH_HEAD", folder / "head")]
    for target in targets:
        print(target, flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            if target in ("report", "study"):
                {"report": report, "study": study}[target](clones, Path(scratch))
            else:
                make(target, clones, Path(scratch))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
