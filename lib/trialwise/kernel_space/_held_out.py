"""The headline of `your_states`: are states recognised on trials that the classifier never saw?"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from trialwise._base.text import counted, p_text
from trialwise._base.validation import Seed, generator
from trialwise.findings import Finding
from trialwise.kernel_space._nested import MOST_TRAINING, Nested, cross_validate
from trialwise.kernel_space._visits import N_FOLDS, Visits, trial_numbers

RECOGNISED = "Does each epoch or condition have a state that is recognised on new trials?"
N_SHUFFLES = 199
_ERROR_BLOCKS = 20  # neighbouring trials are not independent, so errors are taken over runs of them


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The true labels and their shuffles (`labellings`, as numbers into `names`), and what was made of each."""

    visits: Visits
    names: list[str]
    labellings: np.ndarray
    block: np.ndarray
    nested: Nested

    @classmethod
    def of(cls, visits: Visits, random_state: Seed, n_shuffles: int = N_SHUFFLES) -> "HeldOut":
        rng, (truth, names) = generator(random_state), pd.factorize(visits.used["label"])
        labellings = np.vstack([truth, truth[visits._schedule.shuffles(n_shuffles, rng)]])
        group = pd.factorize(visits.used["group"])[0]
        fold, block = (group * min(n, group.max() + 1) // (group.max() + 1) for n in (N_FOLDS, _ERROR_BLOCKS))
        return cls(visits, list(names), labellings, block, cross_validate(visits.points, labellings, fold, rng))

    @property
    def truth(self) -> np.ndarray:
        return self.labellings[0]

    @property
    def chance(self) -> float:
        return 1 - 1 / len(self.names)

    @property
    def wrong(self) -> np.ndarray:
        return self.nested.predicted[0] != self.truth

    @property
    def errors(self) -> np.ndarray:
        """The balanced error of each labelling."""
        weights = 1 / (len(self.names) * np.bincount(self.truth)[self.labellings])
        return ((self.nested.predicted != self.labellings) * weights).sum(axis=1)

    def balanced(self, values: np.ndarray, among: np.ndarray | slice = slice(None)) -> tuple[float, float, float]:
        """The mean over classes of a flag per visit, or of a difference of flags, with its 95% interval.

        Its error is that between blocks of trials, but no less than independent visits would give with one more 0
        and 1 in each class: a perfect score on a few trials is no certainty.
        """
        least = 0 if values.dtype == bool else -1
        values, block = values.astype(float)[among], self.block[among]
        _, classes, sizes = np.unique(self.truth[among], return_inverse=True, return_counts=True)
        sums, n_blocks = np.bincount(classes, values), max(len(np.unique(block)), 2)
        by_block = np.bincount(block, (values - (sums / sizes)[classes]) / sizes[classes])
        scatter = (np.bincount(classes, values**2) + 1) / (sizes + 2) - ((sums + 1) / (sizes + 2)) ** 2
        variance = max((by_block**2).sum() * n_blocks / (n_blocks - 1), (scatter / (sizes + 2)).sum())
        mean, margin = (sums / sizes).mean(), stats.t.ppf(0.975, n_blocks - 1) * np.sqrt(variance) / len(sizes)
        return mean, max(mean - margin, least), min(mean + margin, 1)

    def headline(self) -> Finding:
        """Found if the error is below the shuffles' (p < 0.05), and its interval below chance."""
        (error, low, high), errors = self.balanced(self.wrong), self.errors
        p = float(np.mean(errors <= errors[0] + 1e-12))
        found, floor = p < 0.05 and high < self.chance, ", the least that the shuffles allow" * (p <= 1 / len(errors))
        sentence = (
            f"On held-out trials the {len(self.names)} {self.visits.kind}s are {'not reliably ' * (not found)}told "
            f"apart: the balanced error is {error:.1%} (95% interval {low:.1%} to {high:.1%}), where chance is "
            f"{self.chance:.1%}. With shuffled labels it is {errors[1:].mean():.1%} ({p_text(p)}{floor})."
        )
        if not found:
            sentence += f" The data still allow an error as low as {min(low, self.chance):.1%}."
        return Finding(RECOGNISED, "found" if found else "not found", sentence + self._basis(), error, low, high, p)

    def _basis(self) -> str:
        visits, used = self.visits, self.visits.used
        n_trials = len(set(trial_numbers(visits.recording)[used["row"]]))
        size = f"{len(used):,} visits in " * (len(used) > n_trials) + counted(n_trials, "trial")
        words = f" This rests on {counted(visits.points.shape[1], 'unit')} and {size}, averaged over {visits.window}."
        if n_trials < N_FOLDS:
            words += " With so few trials, runs of visits were held out instead."
        if len(used) - np.bincount(self.nested.fold).min() > MOST_TRAINING:
            words += f" Each fit used a sample of {MOST_TRAINING:,} of its training visits; all were tested."
        lost = visits.table[~visits.table["left_out"].str.contains("^$|confounded")]
        noun = "visit" if visits.kind == "epoch" else "trial"
        for reason, rows in lost.groupby("left_out"):
            labels = rows["label"].unique()
            which = ", ".join(labels[:3]) + " and others" * (len(labels) > 3)
            words += f" Left out: {counted(len(rows), noun)} of {which} ({reason})."
        return words + visits._schedule.remark


def headline(visits: Visits, random_state: Seed = 0) -> Finding:
    """The first finding of `recognise`, without the cost of the others."""
    if visits.obstacle:
        return Finding(RECOGNISED, "cannot tell", visits.obstacle)
    return HeldOut.of(visits, random_state).headline()
