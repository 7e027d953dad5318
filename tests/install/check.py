"""Install trialwise into a clean environment outside the checkout, and use it there as a new user would.

Usage: python check.py [wheel|git]. That form is installed without extras and used. Then every command of
docs/install.md is run as it is written there. The git URL gives the last commit, and the others the working tree.
"""

import os
import random
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
OLDEST_PIP = "pip==23.2.1"  # which Python 3.11.7 and 3.12.0 ship
NOTEBOOK = "balaguer2011_attractors"


def documented_commands():
    text = (CHECKOUT / "docs" / "install.md").read_text(encoding="utf-8")
    in_a_url = CHECKOUT.as_uri().removeprefix("file://")

    def for_this_clone(word):
        return word.replace("/path/to/clone", in_a_url if "://" in word else str(CHECKOUT))

    return [list(map(for_this_clone, shlex.split(line, comments=True))) for line in re.findall(r"(?m)^pip .+", text)]


def run(program, *arguments, cwd=None):
    print(program, *arguments, flush=True)
    subprocess.run([shutil.which(program), *map(str, arguments)], check=True, cwd=cwd)


def enter_new_environment(scratch):
    for name in (
        "PYTHONPATH",
        "PYTHONDONTWRITEBYTECODE",
        "NUMBA_CACHE_DIR",
        *filter(re.compile("TRIALWISE_").match, os.environ),
    ):
        os.environ.pop(name, None)
    venv.create(scratch / "env", with_pip=True, symlinks=os.name != "nt")
    os.environ.update(
        PATH=f"{scratch / 'env' / ('Scripts' if os.name == 'nt' else 'bin')}{os.pathsep}{os.environ['PATH']}",
        TRIALWISE_OFFLINE="1",
        TRIALWISE_CACHE=str(scratch / "cache"),
        PYTHONPYCACHEPREFIX=str(scratch / "bytecode"),  # so that any file that changes in the environment is our doing
        PIP_QUIET="1",
        PIP_DISABLE_PIP_VERSION_CHECK="1",
    )
    if sys.version_info < (3, 13):
        run("python", "-m", "pip", "install", OLDEST_PIP)
    (scratch / "work").mkdir()
    os.chdir(scratch / "work")


def install(*arguments):
    run("pip", "install", "--no-compile", "--constraint", CHECKOUT / "requirements.txt", *arguments)


def use():
    draw = random.Random(0).uniform
    spikes = [(trial, unit) for trial in range(16) for unit in range(5) for _ in range(20 + 5 * unit * (trial % 2))]
    rows = [f"{trial},{'ab'[trial % 2]},{unit},{draw(0, 1000)}" for trial, unit in spikes]
    Path("spikes.csv").write_text("\n".join(["trial,condition,unit,time_ms", *rows]))
    commands = [
        f"run {NOTEBOOK} spikes.csv -p profile quick --jobs 1 --out own",
        f"figures {NOTEBOOK} --data simulated --profile quick --jobs 1",
        f"sweep {NOTEBOOK} --grid seed=0 -p data simulated -p profile quick --jobs 1 --out swept",
        "init mine",
    ]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda command: run("trialwise", *command.split()), commands))
    run("trialwise", "site", "figures/simulated-quick")
    run("trialwise", "site", "--out", Path("site-of-the-clone").resolve(), cwd=CHECKOUT)
    run("trialwise", "cache")
    where = f"import {NOTEBOOK.partition('_')[0]} as paper, sys; sys.exit(sys.argv[1] not in paper.__file__)"
    run("python", "-c", where, "_shipped")
    run("python", "-c", where, "mine", cwd="mine")
    built = f"figures/simulated-quick/{NOTEBOOK}"
    for pattern in (
        f"{built}/{NOTEBOOK}.ipynb own/{NOTEBOOK}/results.json swept/results.csv swept/plots/*.png "
        f"mine/{NOTEBOOK}.py mine/{NOTEBOOK}.ipynb mine/sweeps/{NOTEBOOK}.yaml"
    ).split():
        assert list(Path().glob(pattern)), f"{pattern} is missing"
    assert '"verdict"' in Path(built, "results.json").read_text(encoding="utf-8"), "the claims were not shipped"
    for site in ("site", "site-of-the-clone"):
        assert "<img" in Path(site, "notebooks", f"{NOTEBOOK}.html").read_text(encoding="utf-8"), f"{site}: no outputs"


def try_every_documented_form():
    for _, verb, *arguments in documented_commands():
        if verb != "install":
            run("pip", verb, *arguments)
            continue
        run("pip", "uninstall", "--yes", "trialwise", "jupyterlab")
        install(*(each for word in arguments for each in (Path().glob(word) if "*" in word else [word])))
        run("trialwise", "--version")
        if "[lab]" in arguments[0]:
            run("python", "-c", "import jupyterlab")


def main(form="wheel"):
    if form not in ("wheel", "git"):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        enter_new_environment(scratch)
        if form == "wheel":
            run("pip", "wheel", "--no-deps", "--wheel-dir", scratch / "dist", CHECKOUT)
        install(next(scratch.glob("dist/*.whl"), f"git+{CHECKOUT.as_uri()}"))
        before = {path: path.stat().st_mtime_ns for path in (scratch / "env").rglob("*")}
        use()
        written = [path for path in (scratch / "env").rglob("*") if before.get(path) != path.stat().st_mtime_ns]
        assert not written, f"these were written into the environment: {written}"
        try_every_documented_form()
        os.chdir(CHECKOUT)
    print("The installation works.")


if __name__ == "__main__":
    main(*sys.argv[1:])
