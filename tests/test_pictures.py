"""The words by which nbval knows a picture, and the first look at a recording."""

import numpy as np
import pandas as pd
import pytest

from trialwise import plots
from trialwise.plots._census import census
from trialwise.plots._files import render
from trialwise.recordings import as_sweeps, as_tensor, as_trajectories
from trialwise.simulate.first_spikes import simulate_whisker_session


@pytest.mark.parametrize(
    ("draw", "seen"),
    [
        (lambda ax: ax.plot([0, 1], [0, 1]), "lines"),
        (lambda ax: plots.histogram(ax, [1, 2, 2], "x", "y"), "shapes"),
        (lambda ax: ax.quiver([0], [0], [1], [1], scale=5), "marks"),
        (lambda ax: ax.quiver([0], [0], [np.nan], [1], scale=5), "EMPTY"),
        (lambda ax: plots.note(ax, "nothing to show"), "note"),
        (lambda ax: ax.set(xlabel="only a label"), "EMPTY"),
        (lambda ax: ax.axhline(0), "EMPTY"),
        (lambda ax: ax.plot([], []), "EMPTY"),
        (lambda ax: ax.scatter([np.nan], [1]), "EMPTY"),
        (lambda ax: ax.imshow(np.full((2, 2), np.nan)), "EMPTY"),
        (lambda ax: (ax.plot([0, 1], [0, 1]), ax.set_xlim(5, 6)), "EMPTY"),
    ],
)
def test_a_blank_panel_is_noticed(draw, seen):
    fig, ax = plots.figure("a b", height=1)
    ax["a"].scatter([1], [1])
    draw(ax["b"])
    render(fig, with_pdf=False)
    assert census(fig) == f"<Figure a: marks; b: {seen}>"


@pytest.mark.parametrize("convert", [lambda spikes, bin_ms: spikes, as_tensor, as_sweeps, as_trajectories])
def test_every_container_shows_itself_and_its_labels_stay_text(convert):
    spikes = simulate_whisker_session(3, 10, (1, 2), name="<b>|", random_state=0)
    spikes.trials = pd.DataFrame({"condition": [r"$\nosuch$"] * 10 + ["_b"] * 10, "trial_id": np.arange(20) + 101})
    recording = convert(spikes, bin_ms=10)
    fig, _ = plots.overview(recording)
    render(fig, with_pdf=False)
    assert "EMPTY" not in census(fig)
    assert recording.trial_names[-1] == "120"
    assert "<b>" not in recording._repr_markdown_()
    assert "$" not in recording._repr_markdown_()
