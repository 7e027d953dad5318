"""Count a headline's answers on its calibration cases, as when_to_trust does: calibrate.py NOTEBOOK [REPEATS]."""

import sys
import time
from collections import Counter
from functools import partial

from trialwise._base.parallel import parallel_map
from trialwise.calibration import Case, cases


def timed(case: Case, repeat: int) -> tuple[str, float]:
    started = time.process_time()
    return case.answer(repeat), time.process_time() - started


if __name__ == "__main__":
    repeats = int(sys.argv[2]) if len(sys.argv) > 2 else 200
    for case in cases(sys.argv[1]):
        answers, seconds = zip(*parallel_map(partial(timed, case), range(repeats), -1), strict=True)
        tally = Counter(answers)
        kind = "planted" if case.planted else "null"
        counts = f"found {tally['found']} of {repeats}, cannot tell {tally['cannot tell']}"
        print(f"{case.name} ({kind}): {counts}; {sum(seconds) / repeats:.2f} CPU-s each", flush=True)
