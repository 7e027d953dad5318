"""Does a recording follow a flow that a linear system misses? Where does it rest, and how far is it predicted?"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from trialwise._base.text import counted, p_text
from trialwise._base.validation import Seed
from trialwise.findings import Finding
from trialwise.velocity_field._contest import FOLDS, Ratio, errors_by_trial, explained_ahead, fit_rivals
from trialwise.velocity_field._control import bends
from trialwise.velocity_field._dimensions import MOST_DIMENSIONS
from trialwise.velocity_field._dynamics import MIN_COVERAGE
from trialwise.velocity_field._models import LinearSystem, VelocityField
from trialwise.velocity_field._states import ENOUGH, States
from trialwise.velocity_field._support import MIN_CONFIRMED, MIN_RETURNS, support_table

NONLINEAR = "Does activity follow a flow that a linear system misses?"
STABLE = "Is there a stable point that the data support?"
AHEAD = "Does the field predict new trials, and how far ahead?"

_RESAMPLES = 20
_POINT_COLUMNS = ["kind", "coverage", "returns", "confirmed", "supported"]


@dataclass(frozen=True, eq=False)
class FlowTest:
    """The headline `finding`, and the two `models` behind it, field and linear: none if the test could not be made.

    `gain` is the share of the linear system's held-out error that the field saves. `trials` has each trial's errors,
    and `bends` the control's `predicted` bend and linear `miss` for each held-out step.
    """

    finding: Finding
    states: States = field(repr=False)
    trials: pd.DataFrame = field(repr=False)
    models: dict[str, VelocityField | LinearSystem] = field(default_factory=dict, repr=False)
    gain: float = np.nan
    bends: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def mean_input(self) -> np.ndarray:
        """The measured inputs' mean over the training trials, at which the field is drawn and searched."""
        return np.vstack(self.states.half(held_out=False)[1]).mean(axis=0)

    def fixed_points(self, random_state: Seed = 0) -> tuple[pd.DataFrame, Finding]:
        """As `fixed_point_support`, confirmed on the held-out trials; and whether any stable point is supported."""
        if not self.models:
            return pd.DataFrame(columns=_POINT_COLUMNS), Finding(STABLE, "cannot tell", self.states.obstacle)
        readings, training = self.states._readings, self.states.half(held_out=False)
        table = support_table(
            self.models["field"], *training, readings, readings[0].stretch, self.mean_input, _RESAMPLES, random_state
        )
        return table, _stable(table)

    def horizon(self) -> tuple[pd.DataFrame, Finding]:
        """Held-out R² by `model` and `ahead_ms`; and how far ahead the field's stays above 0."""
        if not self.models:
            empty = pd.DataFrame(columns=["model", "ahead_ms", "r2", "low", "high"])
            return empty, Finding(AHEAD, "cannot tell", self.states.obstacle)
        table = explained_ahead(self.states, dict(self.models))
        return table, _ahead(table)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The states, and the field's step at each under the mean input, as plain arrays."""
        if not self.models:
            return {}
        states, lengths = np.vstack(self.states.paths), [len(x) for x in self.states.paths]
        return {
            "states": states,
            "field_steps": self.models["field"].velocity(states, self.mean_input),
            "trial": self.trials["trial"].to_numpy()[self.states.trial.repeat(lengths)],
            "bin_ms": np.array(self.states.bin_ms),
        }

    @property
    def methods(self) -> str:
        return _methods(self)

    def _repr_markdown_(self) -> str:
        return self.finding._repr_markdown_()


def flow_test(states: States, *, random_state: Seed = 0) -> FlowTest:
    """A velocity field against a linear system, on the trials that `find_states` held out.

    It is `found` if the field's error is the lower one, and the 95% interval of the control's correlation lies above 0.
    """
    if states.obstacle:
        return FlowTest(Finding(NONLINEAR, "cannot tell", states.obstacle), states, states.trials)
    curved, linear = fit_rivals(states, random_state)
    errors = errors_by_trial(states, {"field": curved, "linear": linear}).loc[1]
    gain = Ratio.of(errors["linear"] - errors["field"], errors["linear"])
    # Labels such as the animal's choice depend on where a trial went, and can bend a linear flow: try with and without.
    conditions = states.trials["condition"]
    labellings = [conditions.to_numpy(), np.zeros(len(conditions))][: 1 + (conditions.nunique() > 1)]
    controls = [bends(curved, states._readings, labels) for labels in labellings]
    control, table = min(((_correlation(*each), each[0]) for each in controls), key=lambda each: each[0].low)
    shares = errors[["field", "linear"]].div(errors["mean"], axis=0).add_suffix("_error")
    finding = _nonlinear(states, gain, control)
    models: dict[str, VelocityField | LinearSystem] = {"field": curved, "linear": linear}
    return FlowTest(finding, states, states.trials.join(shares), models, gain.estimate, table)


def _correlation(table: pd.DataFrame, freedom: float) -> Ratio:
    sums = table.assign(both=table["predicted"] * table["miss"], n=1.0).groupby("trial").sum()
    return Ratio.of(sums["both"], sums["n"], freedom)


def _nonlinear(states: States, gain: Ratio, control: Ratio) -> Finding:
    sentence = (
        f"One bin ahead, the field's error is {abs(gain.estimate):.1%} {'below' if gain.estimate > 0 else 'above'} the "
        f"linear system's (95% interval of the saving, {gain.low:z.1%} to {gain.high:z.1%}). In the control, the bend "
        f"that the field predicts and the step that a linear system misses correlate by {control.estimate:z.3f} "
        f"({control.low:z.3f} to {control.high:z.3f}, {p_text(control.p)}). A linear flow would give 0, even if noisy "
        "and driven by a stimulus."
    )
    if control.low > 0 and gain.estimate > 0:
        answer = "found"
    elif control.low > 0:
        answer = "cannot tell"
        sentence += (
            " So the steps bend, but the field is too rough to gain by it. Try more trials, or fewer dimensions."
        )
    elif control.low == control.high or max(-control.low, control.high) < 1e-9:
        answer = "not found" if gain.estimate <= 0 else "cannot tell"
        sentence += (
            " A linear system with a stimulus leaves nothing to explain. Try trials that differ from each other."
        )
    else:
        answer = "not found"
        if gain.low > 0:
            sentence += " So the field's lead may come from noise, or from an input that is timed to the trial."
        sentence += f" The data still allow a correlation of up to {max(control.high, 0):.3f}."
    n_units, n_trials = int((states.units["left_out"] == "").sum()), int(states.trials["held_out"].sum())
    sentence += (
        f" This rests on {counted(n_units, 'unit')} and {counted(n_trials, 'held-out trial')}, with a state of "
        f"{counted(states.n_dimensions, 'dimension')} in bins of {states.bin_ms:g} ms. {states.remark}"
    )
    if states.n_dimensions == MOST_DIMENSIONS:
        sentence += " No more dimensions than that are tried, so the activity may have more."
    if len(states._readings) == 1:
        sentence += " The units could not be split into two halves, so the control assumes unsmoothed noise."
    return Finding(
        NONLINEAR, answer, " ".join(sentence.split()), control.estimate, control.low, control.high, control.p
    )


def _stable(table: pd.DataFrame) -> Finding:
    stable = table[table["kind"] == "stable"]
    supported = int(stable["supported"].sum())
    if not len(stable):
        return Finding(STABLE, "not found", "The fitted field has no stable point within the range of the data.", 0)
    sentence = (
        f"The fitted field has {counted(len(stable), 'stable point')}, and the data support {supported or 'none'}."
    )
    if supported:
        sentence += " A supported point lies among the data, returns in refits, and attracts held-out trials."
        return Finding(STABLE, "found", sentence, supported)
    best = stable.sort_values(["confirmed", "returns"]).iloc[-1]
    sentence += (
        f" The best has a coverage of {best['coverage']:.0%}, returns in {best['returns']:.0%} of refits and is "
        f"confirmed in {best['confirmed']:.1%} of resamples of the held-out trials, where support takes "
        f"{MIN_COVERAGE:.0%}, {MIN_RETURNS:.0%} and {MIN_CONFIRMED:.1%}. That does not rule an attractor out: "
        "confirming one takes many trials that approach it."
    )
    return Finding(STABLE, "not found", sentence, 0)


def _ahead(table: pd.DataFrame) -> Finding:
    ours = table[table["model"] == "field"]
    reached, first = ours[(ours["low"] > 0).cummin()], ours.iloc[0]
    sentence = (
        f"The field explains {first['r2']:z.0%} of the held-out state's variance {first['ahead_ms']:g} ms ahead "
        f"(95% interval {first['low']:z.0%} to {first['high']:z.0%}), where guessing the mean gives 0."
    )
    if not len(reached):
        sentence += f" The data still allow up to {max(first['high'], 0):.0%}."
        return Finding(AHEAD, "not found", sentence, first["r2"], first["low"], first["high"])
    farthest = reached["ahead_ms"].iloc[-1]
    there = table[table["ahead_ms"] == farthest].set_index("model")["r2"]
    limit = ", the farthest that was tried" * (len(reached) == len(ours))
    sentence += (
        f" The interval stays above 0 for {farthest:g} ms{limit}. There the field explains {there['field']:z.0%}, the "
        f"linear system {there['linear']:z.0%} and standing still {there['standing still']:z.0%}."
    )
    return Finding(AHEAD, "found", sentence, first["r2"], first["low"], first["high"])


def _methods(test: FlowTest) -> str:
    aim = """We asked whether population activity follows a nonlinear flow, with the velocity-field model of Zhao and
    Park (2016, Adv Neural Inf Process Syst 29)."""
    if not test.models:
        return f"{aim} The test could not be made. {test.states.obstacle}"
    states, curved, linear = test.states, test.models["field"], test.models["linear"]
    earlier = "the other half of the units" if len(states._readings) > 1 else "the same units"
    inputs = "Both models were given the measured inputs." if states.inputs[0].shape[1] else ""
    return f"""{aim} Every other trial of each condition was held out. On the rest, each unit was divided by its
    bin-to-bin noise, and the state was taken as the first {counted(states.n_dimensions, "principal component")} (by
    default the fewest, of up to {MOST_DIMENSIONS}, with {ENOUGH:.0%} of the best cross-validated prediction of the next
    bin). It was averaged in non-overlapping bins of {states.bin_ms:g} ms, the width at which successive bins correlated
    most. {states.remark} A field of {curved.get_params()["n_basis"]} normalised Gaussian basis functions and a linear
    system were fitted to the steps between bins, with ridge penalties ({curved.ridge_:g} and {linear.ridge_:g}) chosen
    by {FOLDS}-fold cross-validation. {inputs} To exclude observation noise and time-locked input as causes, we removed
    from the held-out steps their mean at each time and a linear flow, fitted with the earlier state of {earlier} as an
    instrumental variable, and correlated the remainder with the nonlinear part of the field at that earlier state.
    With several conditions, means were removed both within and across them, and the weaker result is reported. 95%
    intervals and two-sided p-values are from a t distribution over trials. A fixed point was called supported if it lay
    within the densest {1 - MIN_COVERAGE:.0%} of the training states, returned in {MIN_RETURNS:.0%} of {_RESAMPLES}
    refits to resampled trials, and a local instrumental-variable fit to held-out steps showed a fixed point of the
    same stability in {MIN_CONFIRMED:.1%} of resamples."""
