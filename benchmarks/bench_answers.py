"""Each question on the test bench of real recordings, and then beside the best tool that a user could pick instead.

    bench_answers.py [QUESTION ...] [--repeats N] [--half develop] [--case TEXT] [--save FOLDER] [--no-rivals]

`rivals/QUESTION.py` holds the comparison with other tools.
"""

import argparse
import runpy
import time
from pathlib import Path

import pandas as pd

from trialwise import calibration, questions
from trialwise._base.parallel import parallel_map
from trialwise.calibration.bench import tally
from trialwise.calibration.sessions import HALVES

RIVALS = Path(__file__).with_name("rivals")


def counts(name: str, options: argparse.Namespace) -> pd.DataFrame:
    bench = calibration.bench_of(name)
    tasks = bench.tasks(options.repeats, [options.half] if options.half else HALVES)
    tasks = [task for task in tasks if options.case in task[0]]
    started = time.perf_counter()
    table = tally(parallel_map(bench.run, tasks, options.jobs, label=name))
    print(f"\n{name}: {len(tasks)} runs in {time.perf_counter() - started:.0f} s. The rival is {bench.rival_name}.")
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=questions.names())
    parser.add_argument("--repeats", type=int, default=50, help="of each case, in each half of the sessions")
    parser.add_argument("--half", choices=HALVES)
    parser.add_argument("--case", default="", help="only the cases whose name holds this")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--save", type=Path, help="a folder for the counts")
    parser.add_argument("--no-rivals", action="store_true")
    options = parser.parse_args()
    for name in options.names:
        table = counts(name, options)
        print(table.round(2).to_string(index=False), flush=True)
        if options.save:
            table.to_csv(options.save / f"{name}.csv", index=False)
        if not options.no_rivals and (RIVALS / f"{name}.py").is_file():
            runpy.run_path(str(RIVALS / f"{name}.py"), run_name="__main__")


if __name__ == "__main__":
    main()
