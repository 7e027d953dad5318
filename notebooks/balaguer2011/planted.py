"""The tests of attraction, tried on simulated sessions in which the truth is known."""

from collections.abc import Callable
from itertools import product
from typing import Any

import pandas as pd
from scipy import stats

from balaguer2011.fits import Fits
from trialwise import kernel_space as ks
from trialwise.recordings import Container, SpikeTrials, Trajectories
from trialwise.simulate.maze_ensemble import simulate_maze, simulate_task

__all__ = ["CONVERGES", "CUTS_ESCAPES", "LIKE_OURS", "SLOWS", "fewer_escape", "sessions"]

LIKE_PAPER = "the paper's size, as we infer it: a maze, 16 units"
LIKE_OURS = "our session's size: 14 trials, 19 units"
SLOWS = "slows (Fig. 6)"
CUTS_ESCAPES = "expansion cuts escapes (Fig. 7)"
CONVERGES = "converges (ours)"


def sessions(
    fits: Fits, densities: Callable[[Container], Trajectories], n_repeats: int, n_maze_trials: int
) -> pd.DataFrame:
    """A row per simulated session: its `design`, `dynamics` and `repeat`, and whether it passes each test."""
    tasks = list(product((LIKE_PAPER, LIKE_OURS), ("attractors", "steps", "ramps"), range(n_repeats)))
    outcomes = fits.run.map(
        _tested,
        tasks,
        "Planted states",
        batch=5,
        densities=densities,
        n_maze_trials=n_maze_trials,
        rules={name: fits.rules[name] for name in ("max_lag", "scale")},
        order=fits.order,
        penalty=fits.penalty,
        max_bins=fits.max_bins,
        n_bootstraps=fits.n_bootstraps,
        seed=fits.seed,
    )
    return pd.DataFrame(tasks, columns=["design", "dynamics", "repeat"]).join(pd.DataFrame(outcomes))


def fewer_escape(fates: pd.DataFrame, order: int) -> tuple[bool, float]:
    """The paper's rule, that fewer escape at `order` than at order 1, and its p."""
    shares = fates.pivot_table("escapes", ["first", "second"], "order")
    p = stats.mannwhitneyu(shares[order], shares[1]).pvalue
    return bool(shares[order].mean() < shares[1].mean() and p < 0.05), p


def _spikes(design: str, dynamics: str, n_maze_trials: int, seed: list[int]) -> SpikeTrials:
    if design == LIKE_PAPER:
        return simulate_maze(n_maze_trials, delay_s=4, dynamics=dynamics, random_state=seed)
    gaps_s = (1, 0, 3, 4, 0)
    return simulate_task(14, n_units=19, rate_hz=3, epoch_s=1, gaps_s=gaps_s, dynamics=dynamics, random_state=seed)


def _tested(
    task: tuple[str, str, int],
    *,
    densities: Callable[[Container], Trajectories],
    n_maze_trials: int,
    rules: dict[str, Any],
    order: int,
    penalty: float,
    max_bins: int,
    n_bootstraps: int,
    seed: int,
) -> dict[str, bool]:
    design, dynamics, repeat = task
    rates = densities(_spikes(design, dynamics, n_maze_trials, [seed, 1000 + repeat]))
    rules = rules | {"phases": 3 if design == LIKE_PAPER else 1}
    split = ks.split_trials(rates, **rules)["forward"]
    rules["scale"] = "density"
    on_densities = ks.split_trials(rates, **rules)["forward"]

    def slows(each: ks.Split) -> bool:
        return ks.slowing(each.train.thinned(max_bins), each.test, order=order, penalty=penalty).steeper

    train, test = split.train.thinned(max_bins), split.test.thinned(max_bins)
    result = ks.segregation(train, test, orders=[order], penalty=penalty, n_bootstraps=n_bootstraps, random_state=seed)
    prediction = result.by_order().iloc[0]
    fates = ks.trajectory_fates(train, split.test, orders={1, order}, penalty=penalty)
    return {
        "predicts (Fig. 3)": prediction["error"] < prediction["shuffled_low"],
        SLOWS: slows(split),
        "slows (on densities)": slows(on_densities),
        "at most 20% escape (Fig. 7)": fates["escapes"][fates["order"] == order].mean() <= 0.2,
        CUTS_ESCAPES: fewer_escape(fates, order)[0],
        CONVERGES: ks.convergence(rates.series, rates.epochs or [], before=True).p < 0.05,
    }
