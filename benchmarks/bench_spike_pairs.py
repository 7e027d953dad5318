"""`find_clusters` on a random sample of real pairs, beside the same steps in scikit-learn. One thread each."""

import numpy as np
import plain_spike_pairs as plain
from threadpoolctl import threadpool_limits
from timing import row, timed

from trialwise.datasets import DataUnavailableError
from trialwise.datasets.barrel_cortex import load_barrel_cortex
from trialwise.simulate.first_spikes import simulate_pair, simulate_whisker_session
from trialwise.spike_pairs import find_clusters, find_flat_clusters, list_pairs

N_PAIRS = 60


def search(samples: list[np.ndarray]) -> list:
    return [find_clusters(times, random_state=0) for times in samples]


def main() -> None:
    try:
        sessions, source = load_barrel_cortex(), "recorded"
    except DataUnavailableError:
        sessions, source = [simulate_whisker_session(random_state=0)], "SIMULATED"
    pairs = list_pairs([b.first_spikes(5.4, 55.4) for rat in sessions for b in rat.by_condition().values()], 0)
    sample = [pairs[index].times for index in np.random.default_rng(0).permutation(len(pairs))[:N_PAIRS]]
    print(f"spike_pairs: {N_PAIRS} {source} pairs, 10,000 bootstraps")
    row("first call (compiling, or loading compiled code)", f"{timed(lambda: search([simulate_pair()]))[0]:.1f} s")

    ours_s, ours = timed(lambda: search(sample), repeats=5)
    flat_s, flat = timed(lambda: [plain.stage1(times) for times in sample])
    angled_s, angled = timed(lambda: [plain.stage2(*task) for task in zip(sample, flat, strict=True)])
    same = sum([list(c.trials) for c in a.stage1] == list(map(list, b)) for a, b in zip(ours, flat, strict=True))
    both = [match for a, b in zip(ours, angled, strict=True) for match in zip(a.stage2, b, strict=False)]
    row("trialwise", f"{ours_s:.3f} s")
    row("scikit-learn's DBSCAN and PCA", f"{flat_s + angled_s:.1f} s")
    row("ratio", f"{(flat_s + angled_s) / ours_s:.0f}x")
    row("ratio, Stage 1 alone", f"{flat_s / timed(lambda: list(map(find_flat_clusters, sample)), 5)[0]:.0f}x")
    row("pairs with equal Stage 1 clusters", f"{same}/{N_PAIRS}")
    row("Stage 2 clusters, ours and theirs", f"{sum(len(a.stage2) for a in ours)}, {sum(map(len, angled))}")
    row("largest difference in angle", f"{max((abs(a.angle - b[1]) for a, b in both), default=0):.2f} degrees")

    few, many = ([simulate_pair(n_trials=n, stray=0.1, random_state=s) for s in range(10)] for n in (100, 1000))
    row(
        "time at 10x the trials (100 to 1,000)",
        f"{timed(lambda: search(many))[0] / timed(lambda: search(few))[0]:.1f}x",
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
