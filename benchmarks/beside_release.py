"""What a make target costs at HEAD, as a ratio to the release: `beside_release.py FOLDER figures test`.

Both commits are cloned into FOLDER, where their logs and outputs stay. Every run starts with no kernel compiled and no
step cached. Installing is left out. Set TRIALWISE_DATA, or each run downloads the recordings.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import row, watch

REPOSITORY = Path(__file__).resolve().parents[1]
RELEASED = "917a79f"


def installed(commit: str, clone: Path) -> Path:
    if not clone.exists():
        subprocess.run(["git", "clone", "--quiet", REPOSITORY, clone], check=True)
    subprocess.run(["git", "fetch", "--quiet", REPOSITORY, "HEAD"], cwd=clone, check=True)
    subprocess.run(["git", "checkout", "--quiet", "--force", "--detach", commit], cwd=clone, check=True)
    subprocess.run(["make", "install"], cwd=clone, check=True, capture_output=True)
    return clone


def cold_seconds(clone: Path, target: str) -> float:
    for leftover in [*clone.glob("lib/**/*.nb[ci]"), *clone.glob("figures/*/.built")]:
        leftover.unlink()
    started = time.perf_counter()
    with tempfile.TemporaryDirectory() as cache, clone.with_name(f"{clone.name}-{target}.log").open("w") as log:
        environment = os.environ | {"TRIALWISE_CACHE": cache}
        seconds, gigabytes = watch(["make", target], cwd=clone, env=environment, stdout=log, stderr=log)
    row(clone.name, f"{seconds:.0f} CPU-s, {time.perf_counter() - started:.0f} s, {gigabytes:.2f} GB")
    return seconds


def main(folder: Path, targets: list[str]) -> None:
    clones = installed(RELEASED, folder / "released"), installed("FETCH_HEAD", folder / "head")
    for target in targets:
        print(f"make {target}", flush=True)
        released, head = (cold_seconds(clone, target) for clone in clones)
        row("ratio of CPU time", f"{head / released:.2f}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
