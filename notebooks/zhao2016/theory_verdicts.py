"""The verdicts of `zhao2016_theory`: each claim's rule, its controls and its words. Intervals are over seeds."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from trialwise import checks
from trialwise.checks import Check
from trialwise.intervals import bootstrap_interval, share
from trialwise.reproduce import Run
from trialwise.velocity_field import Dynamics, SlowPoint
from zhao2016 import experiments
from zhao2016.theory_figures import Truths, points_table

__all__ = ["Verdicts", "on_the_ring"]

_BOTH = ["projection", "Adam"]
_SQUARE = [[0, 1], [0, 1]]


class Verdicts:
    """Judges the claims for projection, and remembers in `met` which rules each optimiser meets."""

    def __init__(self, run: Run, seed: int) -> None:
        self._run, self._seed = run, seed
        self.met: dict[str, dict[str, bool]] = {}

    def slow_points(self, fields: pd.DataFrame, truths: Truths) -> None:
        """Both claims of Fig. 1. `fields` is seeds x optimisers and controls."""
        three = fields.map(lambda field: all(_has_three_points(field, c, truths[c]) for c in (0, 0.5, -0.5)))
        ghosts = fields.map(partial(_has_the_ghost, ghost=truths[1][-1]))
        self._run.keep(
            seeds_with_the_fixed_points=three["projection"].sum(), seeds_with_the_ghost=ghosts["projection"].sum()
        )
        for claim, passed in (("zha-fixed-points", three), ("zha-ghost", ghosts)):
            self._by_seeds(claim, passed, checks.surrogates(passed["shuffled"], "fields with shuffled coherences"))

    def errors(self, fits: pd.DataFrame) -> None:
        """The field's two errors in Table 1."""
        fields = fits.query("model == 'field' and optimiser != 'shuffled'")
        for score in ("training", "prediction"):
            self._by_median(f"zha-{score}", fields, score, (0, float(self._run.published(f"zha-{score}"))), ".2g")

    def locally_linear(self, fits: pd.DataFrame, optimisers: Sequence[str]) -> None:
        errors = fits.pivot(index="repeat", columns=["optimiser", "model"], values="prediction")
        pairs = {name: errors[name][["field", "locally linear"]].to_numpy() for name in optimisers}

        def ratio(rows: np.ndarray, optimiser: str) -> float:
            field, rival = np.median(pairs[optimiser][rows.astype(int)], axis=0)
            return rival / field

        seeds = np.arange(len(errors))
        ratios = pd.Series({name: ratio(seeds, name) for name in optimisers})
        intervals = {
            name: bootstrap_interval(seeds, partial(ratio, optimiser=name), n_resamples=500, random_state=self._seed)
            for name in optimisers
        }
        never_tenfold = checks.unanimous(ratios >= 10, "ways of fitting")
        for name, interval in intervals.items():
            never_tenfold &= checks.excludes(interval, (10, np.inf), "tenfold", ".2g", f"the ratio by {name}")
        tenfold = checks.excludes(intervals[str(ratios.idxmax())], (0, 10), "less than tenfold", ".2g")

        self._run.keep(locally_linear_ratio=ratios["projection"], locally_linear_ratio_adam=ratios["Adam"])
        self.met["zha-locally-linear"] = {name: bool(ratios[name] >= 10) for name in _BOTH}
        self._run.claim(
            "zha-locally-linear",
            "the ratio of its error to the field's is " + ", ".join(f"{v:.2g} by {k}" for k, v in ratios.items()),
            (ratios >= 10).any(),
            if_agrees=tenfold,
            if_differs=never_tenfold,
            cause="unknown: the paper reports one fit, by an optimiser whose settings it does not give",
        )

    def prediction(self, claim: str, table: pd.DataFrame, spec: str) -> None:
        """A claim that R² is high."""
        self._by_median(claim, table, "r2", (0.8, 1), spec)

    def bounded(self, neurons: pd.DataFrame) -> None:
        ours, penalised = (neurons[neurons["optimiser"] == name] for name in ("projection", "penalised"))
        self._run.keep(reach=ours["reach"].median(), reach_penalised=penalised["reach"].median())
        readings = {"under a gentler sinusoid": ours["reach_gentle"], "with the penalty": penalised["reach"]}
        doubts = [
            checks.excludes(self._median_interval(reach), (0, 2), "staying within 2", of=f"the reach {how}")
            for how, reach in readings.items()
        ]
        self._by_median("zha-bounded", neurons.query("optimiser != 'linear'"), "reach", (0, 2), ".2f", doubts)

    def ring(self, rings: pd.DataFrame) -> None:
        """Both claims of Fig. 3, from a row per fit with the columns of `on_the_ring`."""
        euler = rings[rings["version"] == "Euler steps"]
        exact = rings[rings["version"] == "exact steps"]
        uneven = on_the_ring(experiments.uneven_ring([self._seed, n]) for n in range(5))
        turning = on_the_ring(fit.slow_points(0.5) for fit in euler["fit"][euler["optimiser"] == "projection"])
        changes = {
            "zha-ring": ("mostly_stable", "We took Euler steps after exact ones had given too small a ring."),
            "zha-ring-location": ("spread", "We chose this rule and Euler steps after seeing too small a ring."),
        }
        for claim, (rule, change) in changes.items():
            self._by_seeds(
                claim,
                euler.pivot(index="repeat", columns="optimiser", values=rule),
                checks.surrogates(turning[rule], "fields under a steady turn"),
                power=checks.planted(uneven[rule], "true rings, made slightly uneven"),
                revised=checks.Revision(change, agreed_before=exact[rule].mean() > 0.5),
            )

    def optimisers(self) -> pd.DataFrame:
        """Claims x optimisers: whether the rule is met. The totals go in the summary."""
        met = pd.DataFrame(self.met).T.rename_axis("claim")
        ours, adam = met["projection"], met["Adam"]
        both, ours_only, adam_only = (ours & adam).sum(), (ours & ~adam).sum(), (adam & ~ours).sum()
        self._run.keep(rules_met_by_both=both, rules_met_by_projection_only=ours_only, rules_met_by_adam_only=adam_only)
        self._run.say(
            f"We fitted every field in two ways, to the same scaled data: by the paper's gradient descent (Adam), and "
            f"by our own optimiser (projection). Of {len(met)} rules, {both} are met with both, {ours_only} only with "
            f"ours, and {adam_only} only with Adam. Verdicts are for ours.",
            at_top=True,
        )
        return met

    def _by_seeds(
        self, claim: str, passed: pd.DataFrame, null: Check, power: Check | None = None, **options: Any
    ) -> None:
        """The rule must hold in most seeds. `passed` is seeds x optimisers, with a column for the linear system."""
        interval = share(passed["projection"]).interval
        majority = checks.excludes(interval, (0, 0.5), "half the seeds or fewer", ".0%", "that share")
        minority = checks.excludes(interval, (0.5, 1), "most seeds", ".0%", "that share")
        holds = passed[_BOTH].mean() > 0.5
        self._judge(
            claim,
            {name: f"in {passed[name].sum()} of {len(passed)} seeds" for name in _BOTH},
            holds,
            if_agrees=majority & null & checks.rival(checks.surrogates(passed["linear"], "linear systems")),
            if_differs=(power or minority) & checks.unanimous(holds, "optimisers"),
            **options,
        )

    def _by_median(
        self,
        claim: str,
        table: pd.DataFrame,
        score: str,
        passing: tuple[float, float],
        spec: str,
        doubts: Sequence[Check] = (),
    ) -> None:
        """The median must lie in the range `passing`. To differ, all further `doubts` must be ruled out too."""
        values = table.pivot(index="repeat", columns="optimiser", values=score)
        limit = passing[0] or passing[1]
        interval = self._median_interval(values["projection"])
        clear = checks.excludes(interval, limit, f"the rule's limit of {limit:g}", spec, "the median")
        holds = values[_BOTH].median().between(*passing)
        agrees, differs = clear, clear & checks.unanimous(holds, "optimisers")
        if "linear" in values:
            agrees &= checks.rival(checks.surrogates(values["linear"].between(*passing), "linear systems"))
        for doubt in doubts:
            differs &= doubt
        ours = {name: f"{values[name].median():{spec}}" for name in _BOTH}
        self._judge(claim, ours, holds, if_agrees=agrees, if_differs=differs)

    def _judge(self, claim: str, ours: Mapping[str, str], holds: pd.Series, **options: Any) -> None:
        self.met[claim] = {name: bool(holds[name]) for name in _BOTH}
        words = f"{ours['projection']} with our optimiser, and {ours['Adam']} with the paper's"
        self._run.claim(claim, words, holds["projection"], **options)

    def _median_interval(self, values: pd.Series) -> tuple[float, float]:
        return bootstrap_interval(values, np.median, random_state=self._seed)


def _miss(truth: SlowPoint, points: Iterable[SlowPoint]) -> float:
    """The distance from a true point to the nearest learned one of its kind."""
    alike = [point.location for point in points if point.kind == truth.kind]
    return min((float(np.linalg.norm(location - truth.location)) for location in alike), default=np.inf)


def _has_three_points(field: Dynamics, coherence: float, truths: Iterable[SlowPoint]) -> bool:
    fixed = [point for point in field.slow_points(coherence, bounds=_SQUARE) if point.kind != "ghost"]
    return len(fixed) == 3 and all(_miss(truth, fixed) <= 0.05 for truth in truths)


def _has_the_ghost(field: Dynamics, ghost: SlowPoint) -> bool:
    points = field.slow_points(1, bounds=_SQUARE)
    return sum(point.kind == "stable" for point in points) == 1 and _miss(ghost, points) <= 0.1


def on_the_ring(lists_of_points: Iterable[Sequence[SlowPoint]]) -> pd.DataFrame:
    """A row per list: its radius, its points within 10% of the true one, their widest gap, and the two rules."""
    table = pd.DataFrame(map(_ring_counts, lists_of_points))
    return table.eval("spread = fixed >= 4 and gap <= 180").eval("mostly_stable = fixed >= 4 and stable > fixed / 2")


def _ring_counts(points: Sequence[SlowPoint]) -> dict[str, float]:
    table = points_table(points).astype({"x": float, "y": float}).eval("radius = sqrt(x**2 + y**2)")
    near = table.query("1.8 <= radius <= 2.2")
    fixed = near.query("kind != 'ghost'")
    angles = np.sort(np.degrees(np.arctan2(fixed["y"], fixed["x"]))) if len(fixed) else np.zeros(1)
    return {
        "radius": table.query("1 <= radius <= 2.5")["radius"].median(),
        "fixed": len(fixed),
        "stable": sum(fixed["kind"] == "stable"),
        "ghosts": len(near) - len(fixed),
        "gap": np.diff(angles, append=angles[0] + 360).max(),
    }
