"""Count a headline's answers on its calibration cases, as when_to_trust does: calibrate.py NOTEBOOK [REPEATS]."""

import sys
import time
from collections import Counter

from threadpoolctl import threadpool_limits

from trialwise.calibration import cases

if __name__ == "__main__":
    repeats = int(sys.argv[2]) if len(sys.argv) > 2 else 200
    for case in cases(sys.argv[1]):
        started = time.process_time()
        with threadpool_limits(1):
            answers = Counter(case.answer(repeat) for repeat in range(repeats))
        seconds = (time.process_time() - started) / repeats
        kind = "planted" if case.planted else "null"
        counts = f"found {answers['found']} of {repeats}, cannot tell {answers['cannot tell']}"
        print(f"{case.name} ({kind}): {counts}; {seconds:.2f} CPU-s each", flush=True)
