"""The pyramidal cell with spines, stepped by our solver and by NEURON's. Both times include building the cell."""

from functools import partial

import numpy as np
from timing import cpu_timed, row

from trialwise.simulate.lorenz import count_spikes, lorenz
from trialwise.simulate.pyramidal_cell import drive_spines

N_SYNAPSES, PEAK_PROBABILITY = 270, 0.12


def compare(n_trials: int) -> float:
    print(f"{n_trials} trials of 1 s, {N_SYNAPSES} synapses")
    x = lorenz(np.linspace(20, 40, n_trials), random_state=0)[..., 0]
    simulate = partial(drive_spines, PEAK_PROBABILITY * (x - x.min()) / np.ptp(x), N_SYNAPSES, random_state=0)
    our_s, ours = cpu_timed(partial(simulate, solver="numba"), repeats=2)
    their_s, theirs = cpu_timed(partial(simulate, solver="neuron"), repeats=2)
    row("trialwise, and NEURON", f"{our_s:.2f} s, {their_s:.1f} s")
    row("ratio", f"{their_s / our_s:.1f} x")
    row("spikes: trialwise, and NEURON", f"{count_spikes(ours).sum()}, {count_spikes(theirs).sum()}")
    gaps = np.abs(ours - theirs).max(axis=1)
    row("largest difference: median trial, worst trial", f"{np.median(gaps):.2g} mV, {gaps.max():.2g} mV")
    return our_s


if __name__ == "__main__":
    first_s, _ = cpu_timed(lambda: drive_spines([[0]], 1, solver="numba"))
    row("first call, with any compiling", f"{first_s:.1f} s")
    few_s, many_s = compare(6), compare(60)
    row("growth at ten times the trials", f"{many_s / few_s:.1f} x")
