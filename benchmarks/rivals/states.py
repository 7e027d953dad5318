"""The headline of `your_states` beside shrinkage LDA on time bins, on five real tasks and the same folds.

The rival's best number of bins is picked with hindsight, which favours it.
"""

import sys
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

sys.path.append(str(Path(__file__).parent))  # also when bench_answers.py runs this script

from five_tasks import lda_rates, tasks

from trialwise.questions import Design, states
from trialwise.recordings import SpikeTrials


def balanced_accuracies(spikes: SpikeTrials) -> dict[str, float]:
    visits = states.find_visits(Design.of(spikes))
    result = states.recognise(visits, n_shuffles=0)
    rival = lda_rates(visits.design, visits.contrast)
    return {
        "ours": result.rate.value,
        "low": result.rate.low,
        "high": result.rate.high,
        "our plain model": result.rate_of("plain").value,
        **{f"LDA, {n_bins} bins": rate for n_bins, rate in rival.items()},
        "ours - best LDA": result.rate.value - max(rival.values()),
    }


def main() -> None:
    threadpool_limits(1)
    table = 100 * pd.DataFrame({name: balanced_accuracies(spikes) for name, spikes in tasks().items()}).T
    table.loc["mean"] = table.drop(columns=["low", "high"]).mean()
    print("\nstates: balanced accuracy on held-out trials (%), with our 95% interval")
    print(table.round(1).to_string(na_rep=""))


if __name__ == "__main__":
    main()
