"""The verdicts of `zhao2016_cortex`. Intervals are over held-out conditions, and treat them as independent."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from trialwise import checks
from trialwise.checks import Check
from trialwise.intervals import bootstrap_interval, share
from trialwise.reproduce import Run

_UNABLE_TO_BEND = {"one bump": "a field of one bump", "shrunken start": "the shrunken start"}


def prediction(run: Run, unseen: pd.DataFrame, learned: pd.DataFrame, seed: int) -> None:
    """Each contestant's error on each held-out condition: as analysed, and with `learned` timescales."""
    means = unseen.mean().rename(lambda name: f"{name.replace(' ', '_').lower()}_error")
    run.keep(**means)
    ours = f"the field wins {compared(run, 'unseen', unseen['field'], unseen['linear'], seed)}"
    if "field by Adam" in unseen:
        by_adam = compared(run, "unseen_adam", unseen["field by Adam"], unseen["linear"], seed)
        ours += f". Fitted by Adam, it wins {by_adam}"
    if len(learned):
        with_learned = compared(run, "unseen_learned", learned["field"], learned["linear"], seed)
        ours += f". With learned timescales it wins {with_learned}"

    def beats(rival: str, name: str) -> Check:
        wins = share(unseen["field"] < unseen[rival])
        return checks.excludes(wins.interval, (0, 0.5), "a tie or a loss", ".0%", f"the share of wins over {name}")

    def loses_to(rival: str, name: str) -> Check:
        wins = share(unseen["field"] < unseen[rival])
        return checks.excludes(wins.interval, (0.5, 1), "most directions", ".0%", f"the share of wins over {name}")

    def beats_every_rival() -> Check:
        check = beats("linear", "the linear system")
        for rival, name in _UNABLE_TO_BEND.items():
            check &= checks.rival(beats(rival, name))
        return check

    def loses_under_every_reading() -> Check:
        contests = [(unseen[field], unseen[rival]) for field in _fields(unseen) for rival in ("linear", "plain linear")]
        contests.append((learned["field"], learned["linear"]))
        met = [(field / rival).dropna().lt(1).mean() > 0.5 for field, rival in contests]
        return (
            loses_to("linear", "our linear system")
            & loses_to("plain linear", "the paper's")
            & checks.unanimous(met, "readings (either optimiser, either linear system, learned timescales)")
        )

    wins_most = bool((unseen["field"] < unseen["linear"]).mean() > 0.5)
    change = "After seeing a narrow loss, we also asked for a clear one to the paper's own linear system."
    run.claim(
        "zha-cortex",
        ours,
        wins_most,
        if_agrees=beats_every_rival,
        if_differs=loses_under_every_reading,
        cause="our stand-in data",
        revised=checks.Revision(change, agreed_before=wins_most),
    )


def rivals(run: Run, unseen: pd.DataFrame, seen: pd.DataFrame, seed: int) -> None:
    """Says how the field does against the plainer contestants, and on conditions that it has seen."""
    means = unseen.mean()
    plainer = {"plain": "plain linear", "one_bump": "one bump", "shrunken": "shrunken start"}
    words = {key: compared(run, f"unseen_{key}", unseen["field"], unseen[name], seed) for key, name in plainer.items()}
    run.say(
        f"On a condition that it has not seen, the field's error is {means['field']:.2f} of the paths' variance, and "
        f"the linear system's {means['linear']:.2f}. Merely holding each segment's start, shrunk towards the mean, "
        f"gives {means['shrunken start']:.2f}.",
        at_top=True,
    )
    run.say(
        f"Against the plain linear system the field wins {words['plain']}; against one bump {words['one_bump']}; and "
        f"against the shrunken start {words['shrunken']}."
    )
    if len(seen):
        on_seen = compared(run, "seen", seen["field"], seen["linear"], seed)
        run.say(f"On new trials of seen conditions, against the linear system, it wins {on_seen}.")


def oscillation(
    run: Run, followed: pd.DataFrame, learned: pd.DataFrame, planted: Callable[[], pd.DataFrame], seed: int
) -> None:
    """Each contestant's share of each held-out path's oscillation: as analysed, and with `learned` timescales."""
    medians = followed.median()
    run.keep(**{f"{name.replace(' ', '_')}_oscillation": medians[name] for name in ("field", "linear", "recent past")})
    interval = bootstrap_interval(followed["field"], np.median, random_state=seed)
    scores = (
        f"where an exact prediction scores 1 and a flat line 0, the field scores {medians['field']:.2f}, the linear "
        f"system {medians['linear']:.2f}, and a linear regression on the recent past {medians['recent past']:.2f}"
    )
    run.say(f"As for the oscillation that follows the grating: {scores}.", at_top=True)

    def follows(table: pd.DataFrame, field: str = "field", least: float = 0.5) -> pd.Series:
        table = table.dropna(subset=field)
        return (table[field] > least) & (table[field] > table["linear"])

    def follows_beyond_linear() -> Check:
        lead = bootstrap_interval(followed["field"] - followed["linear"], np.median, random_state=seed)
        rival = checks.excludes(lead, (-np.inf, 0), "a tie", "+.2f", "its lead over the linear system")
        return checks.excludes(interval, (-np.inf, 0.5), "half or less", ".2f") & checks.rival(rival)

    def misses_under_every_reading() -> Check:
        fits = [(followed, field) for field in _fields(followed)] + [(learned, "field")]
        met = [follows(table, field, least).mean() > 0.5 for table, field in fits for least in (0.5, 0)]
        return (
            checks.excludes(interval, (0.5, 1), "half or more", ".2f", "the field's median score")
            & checks.planted(follows(planted()), "simulated directions whose oscillation is like their neighbours'")
            & checks.unanimous(met, "readings (either optimiser or learned timescales; over half, or any of it)")
        )

    run.claim(
        "zha-cortex-oscillation",
        scores,
        follows(followed).mean() > 0.5,
        if_agrees=follows_beyond_linear,
        if_differs=misses_under_every_reading,
        cause="our stand-in data: its directions are 22.5° apart, against the paper's 5°",
        revised=checks.Revision(
            "The limit of a half was set after we had seen flat predictions.",
            agreed_before=(bool(follows(followed, least=0).mean() > 0.5)),
        ),
    )


def compared(run: Run, name: str, errors: pd.Series, rivals: pd.Series, seed: int) -> str:
    """How often the first errors are the lower ones, and their median ratio: kept under `name`, and in words."""
    ratios = (errors / rivals).dropna()
    wins = (ratios < 1).sum()
    low, high = bootstrap_interval(ratios, np.median, random_state=seed)
    run.keep(**{f"{name}_field_wins": wins, f"{name}_ratio": ratios.median()})
    run.keep(**{f"{name}_ratio_low": low, f"{name}_ratio_high": high})
    return f"{wins} of {len(ratios)}, with {ratios.median():.2f} times the error ({low:.2f} to {high:.2f})"


def _fields(table: pd.DataFrame) -> list[str]:
    return [name for name in ("field", "field by Adam") if name in table]
