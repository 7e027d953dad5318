"""The headline of `your_decoding` beside shrinkage LDA on time bins, on five real tasks and the same folds.

The rival's best number of bins is picked with hindsight, which favours it.
"""

import sys
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

sys.path.append(str(Path(__file__).parent))  # also when bench_answers.py runs this script

from five_tasks import lda_rates, tasks

from trialwise.questions import Design, decoding
from trialwise.recordings import SpikeTrials


def balanced_accuracies(spikes: SpikeTrials) -> dict[str, float]:
    responses = decoding.Responses.of(Design.of(spikes))
    result = decoding.classify(decoding.candidates(responses), responses.contrast, n_shuffles=0)
    rival = lda_rates(responses.design, responses.contrast)
    return {
        "ours": result.rate.value,
        "low": result.rate.low,
        "high": result.rate.high,
        "equations alone": result.rate_of("linear equations").value,
        **{f"LDA, {n_bins} bins": rate for n_bins, rate in rival.items()},
        "ours - best LDA": result.rate.value - max(rival.values()),
    }


def main() -> None:
    threadpool_limits(1)
    table = 100 * pd.DataFrame({name: balanced_accuracies(spikes) for name, spikes in tasks().items()}).T
    table.loc["mean"] = table.drop(columns=["low", "high"]).mean()
    print("\ndecoding: balanced accuracy on held-out trials (%), with our 95% interval")
    print(table.round(1).to_string(na_rep=""))


if __name__ == "__main__":
    main()
