"""The analysis again, with less data, more data or other settings: the paper's Figs 4 and S3, and its jackknife."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from balaguer2011.fits import Fits, Task, best_order, by_pair
from balaguer2011.preparation import pooled
from trialwise import kernel_space as ks
from trialwise.recordings import Trajectories

__all__ = ["by_penalty", "by_scale", "jackknife", "over_claimed_penalties", "settings", "subsets"]

SCALES = ("raw", "density", "rms")


def subsets(fits: Fits, n_draws: int, most_bins: int, rng: np.random.Generator) -> pd.DataFrame:
    """Forward errors with random subsets of the units, and with the training bins thinned or resampled to more."""
    forward = fits.splits().get("forward")
    tasks: dict[Any, Task] = {}
    if forward:
        tasks = _fewer_units(fits, forward, n_draws, rng) | _other_sizes(fits, forward, n_draws, most_bins, rng)
    return fits.table(tasks, "varied", "size", "draw")[["varied", "size", "draw", "order", "first", "second", "error"]]


def _fewer_units(fits: Fits, forward: ks.Split, n_draws: int, rng: np.random.Generator) -> dict[Any, Task]:
    units = forward.space.units_
    sizes = sorted({len(units) * quarters // 4 for quarters in (1, 2, 3)} - {0})
    tasks = {}
    for n_units, draw in product(sizes, range(n_draws)):
        chosen = np.sort(rng.choice(units, n_units, replace=False))
        subset = replace(fits.session, series=[rates[:, chosen] for rates in fits.session.series])
        splits = ks.split_trials(subset, **fits.rules)
        if splits:
            tasks["units", f"{n_units} units", draw] = fits.predicting(splits["forward"])
    return tasks


def _other_sizes(
    fits: Fits, forward: ks.Split, n_draws: int, most_bins: int, rng: np.random.Generator
) -> dict[Any, Task]:
    usual = fits.predicting(forward)
    draws = {0.6: n_draws, 0.8: n_draws}
    draws |= {factor: 1 + n_draws // 5 for factor in (5, 20) if factor * len(usual.train) <= most_bins}
    return {
        ("bins", f"× {factor:g}", draw): usual._replace(train=usual.train.resampled(factor, rng))
        for factor, count in draws.items()
        for draw in range(count)
    }


def jackknife(fits: Fits, mazes: Sequence[Trajectories], rules: Mapping[str, Any]) -> dict[int, ks.Segregation]:
    """In-sample errors of the pooled trials with each left out in turn, at order 1 and the compared order."""
    if len(mazes) < 2:
        return {}
    tasks = {}
    for left_out in range(len(mazes)):
        others = pooled([*mazes[:left_out], *mazes[left_out + 1 :]])
        options = {"orders": sorted({1, fits.order}), "n_bootstraps": fits.n_bootstraps}
        tasks[left_out + 1] = fits.in_sample(ks.single_space(others, **rules), **options)
    return fits.errors(tasks)


def settings(
    fits: Fits, examples: Mapping[Any, ks.States], smoothed: Mapping[Any, ks.States], penalties: Sequence[float]
) -> dict[str, pd.DataFrame]:
    """A table for each panel of Fig. S3. `examples` are keyed by line and space, `smoothed` by group, rat and SD."""
    one_order = [fits.order]
    by_width = {key: fits.in_sample(states, orders=one_order) for key, states in smoothed.items()}
    penalised = {
        (*key, penalty): fits.in_sample(examples[key], orders=one_order, penalty=penalty)
        for key, penalty in product(examples, penalties)
    }
    return {
        "smoothing": fits.table(by_width, "group", "animal", "sd_ms"),
        "in_sample": fits.table(penalised, "line", "space", "penalty"),
        "penalty": by_penalty(fits, fits.splits().get("forward"), penalties),
        "top_order": _with_rules(fits, {"top order only": {}}, top_order_only=True),
        "scale": _with_rules(fits, {scale: {"scale": scale} for scale in SCALES}),
        "units": _with_rules(fits, {"no lags": {"max_lag": 0}, "2% rule alone": {"min_rate": 0}}),
    }


def _with_rules(fits: Fits, lines: Mapping[str, dict[str, Any]], **options: Any) -> pd.DataFrame:
    found = {line: fits.splits(**rules) for line, rules in lines.items()} if fits.splits() else {}
    tasks = {line: fits.predicting(splits["forward"], **options) for line, splits in found.items() if splits}
    return fits.table(tasks, "line")


def by_penalty(fits: Fits, split: ks.Split | None, penalties: Sequence[float]) -> pd.DataFrame:
    tasks = {each: fits.predicting(split, orders=[fits.order], penalty=each) for each in penalties if split}
    return fits.table(tasks, "penalty")


def over_claimed_penalties(fits: Fits, split: ks.Split, penalties: Sequence[float]) -> pd.Series:
    """The mean error at each penalty from 1% to 40%, the range that the paper calls flat."""
    errors = by_penalty(fits, split, penalties).groupby("penalty")["error"].mean()
    return errors[(errors.index >= 0.01) & (errors.index <= 0.4)]


def by_scale(fits: Fits, penalties: Sequence[float]) -> pd.DataFrame:
    """The main numbers, with a row for each scale of the rates."""
    scales = pd.Index(SCALES if fits.splits() else [], name="scale")
    return pd.DataFrame([_main_numbers(fits, fits.splits(scale=scale), penalties) for scale in scales], scales)


def _main_numbers(fits: Fits, splits: Mapping[str, ks.Split], penalties: Sequence[float]) -> dict[str, float]:
    order, forward, results = fits.order, splits["forward"], fits.with_bootstraps(splits)
    summary = results["forward"].by_order().set_index("order")
    escapes = fits.fates(forward.train, forward.test, orders=sorted({1, order})).groupby("order")["escapes"].mean()
    return {
        "error at order 1": summary["error"][1],
        "  its bootstrap p": summary["p"][1],
        f"error at order {order}": summary["error"][order],
        "best order, both ways": best_order(by_pair(results, "direction")),
        "error range, penalty 1-40%": np.ptp(over_claimed_penalties(fits, forward, penalties)),
        "slowing p": fits.slowing(forward, order).p,
        "escapes at order 1": escapes[1],
        f"escapes at order {order}": escapes[order],
    }
