"""NEURON's fixed-step method for one kind of cell: passive and Hodgkin-Huxley membrane, and `Exp2Syn` synapses.

NEURON builds the cell, and every number here is read from it. Only the stepping is ours: NEURON spends most of each
step on generality that this cell does not need. Units are mV, ms, µS and nF.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from trialwise._jit import kernel

_TABLE_LIMIT_MV = 100.0  # NEURON's own table of rates ends here too
_TABLE_ROWS_PER_MV = 32
_TRICKLE = 1e-100  # keeps an idle synapse from decaying into denormal numbers, which are slow


class Circuit(NamedTuple):
    """A tree of nodes, each after its parent. A root is its own parent."""

    parent: np.ndarray
    axial: np.ndarray  # the conductance to the parent
    inertia: np.ndarray  # capacitance over the time step
    fixed: np.ndarray  # the sum of a node's inertia and of its conductances that never change
    resting_current: np.ndarray
    active: np.ndarray  # the nodes with channels
    sodium: np.ndarray  # for each of those, the greatest conductance and its reversal potential
    potassium: np.ndarray
    gates: np.ndarray  # by potential: the steady m, h and n, and the share of the way there that one step covers
    synapses: np.ndarray  # their nodes
    decay: tuple[float, float]  # in one step, of a synapse's fast and slow traces
    jump: float  # of both, at an event
    reversal: float
    recorded: int


def read_circuit(h: Any, synapses: list[Any], weight_us: float, recorded: Any) -> Circuit:
    """All of NEURON's sections, which must be initialised. The synapses are alike, and `hh` has no leak of its own."""
    links: dict[int, tuple[int, float]] = {}  # by NEURON's number for a node: its parent, and the conductance to it
    membrane: dict[int, Any] = {}
    for section in h.allsec():
        outwards = list(section.allseg())[:: -1 if section.orientation() else 1]
        links |= {child.node_index(): (parent.node_index(), 1 / child.ri()) for parent, child in pairwise(outwards)}
        membrane |= {segment.node_index(): segment for segment in section}
    depth: dict[int, int] = {}
    for node in sorted(links):
        depth[node] = depth.setdefault(links[node][0], 0) + 1
    # A tip without membrane carries no current. Nodes of one depth do not wait for each other, so they go together.
    needed = {*membrane, *(parent for parent, _ in links.values())}
    place = {node: n for n, node in enumerate(sorted(needed, key=lambda node: (depth[node], node)))}

    parent = np.array([place[links.get(node, (node, 0))[0]] for node in place], np.uint64)
    axial = np.array([links.get(node, (node, 0.0))[1] for node in place])
    inertia, leak, resting_current = np.zeros((3, len(place)))
    for node, segment in membrane.items():
        inertia[place[node]] = 1e-5 * segment.area() * segment.cm / h.dt
        leak[place[node]] = 1e-2 * segment.area() * segment.g_pas
        resting_current[place[node]] = leak[place[node]] * segment.e_pas
    active = [segment for segment in membrane.values() if segment.sec.has_membrane("hh")]
    fast, slow = synapses[0].tau1, synapses[0].tau2
    peak_ms = fast * slow / (slow - fast) * np.log(slow / fast)
    return Circuit(
        parent=parent,
        axial=axial,
        inertia=inertia,
        fixed=inertia + leak + axial + np.bincount(parent.astype(int), axial, len(place)),
        resting_current=resting_current,
        active=np.array([place[segment.node_index()] for segment in active], np.uint64),
        sodium=np.array([(1e-2 * segment.area() * segment.gnabar_hh, segment.ena) for segment in active]),
        potassium=np.array([(1e-2 * segment.area() * segment.gkbar_hh, segment.ek) for segment in active]),
        gates=_gate_table(active[0].hh, h.dt),
        synapses=np.array([place[synapse.get_segment().node_index()] for synapse in synapses], np.uint64),
        decay=(np.exp(-h.dt / fast), np.exp(-h.dt / slow)),
        jump=weight_us / (np.exp(-peak_ms / slow) - np.exp(-peak_ms / fast)),
        reversal=synapses[0].e,
        recorded=place[recorded.node_index()],
    )


def _gate_table(channels: Any, step_ms: float) -> np.ndarray:
    whole = np.arange(-_TABLE_LIMIT_MV, _TABLE_LIMIT_MV + 1)
    rates = []
    for potential in whole:
        channels.rates(potential)
        rates.append([getattr(channels, gate + rate) for rate in ("inf", "tau") for gate in "mhn"])
    # NEURON interpolates between whole millivolts and then takes exponentials. A finer table spares the exponentials.
    fine = np.arange(2 * _TABLE_LIMIT_MV * _TABLE_ROWS_PER_MV + 2) / _TABLE_ROWS_PER_MV - _TABLE_LIMIT_MV
    table = np.column_stack([np.interp(fine, whole, column) for column in np.transpose(rates)])
    table[:, 3:] = -np.expm1(-step_ms / table[:, 3:])
    return table


@kernel(error_model="numpy", fastmath={"contract"})
def run_circuit(
    circuit: Circuit, start_mv: float, steps: np.ndarray, targets: np.ndarray, firsts: np.ndarray, n_steps: int
) -> np.ndarray:
    """Trials x steps: the recorded node's potential before each step. Trials run side by side, in vector registers.

    An event reaches synapse `targets[i]` at `steps[i]`. A trial's events are sorted, and start at its `firsts`.
    """
    parent, axial, active, synapses = circuit.parent, circuit.axial, circuit.active, circuit.synapses
    sodium, potassium, table = circuit.sodium, circuit.potassium, circuit.gates
    n, width = len(parent), len(firsts) - 1
    v, diagonal, current = np.full((n, width), start_mv), np.empty((n, width)), np.empty((n, width))
    gates, rates = np.zeros((len(active), 3, width)), np.empty((6, width))
    fast, slow = np.zeros((len(synapses), width)), np.zeros((len(synapses), width))
    traces, event, (fast_decay, slow_decay) = np.empty((width, n_steps)), firsts[:-1].copy(), circuit.decay
    for step in range(n_steps):
        for t in range(width):
            traces[t, step] = v[circuit.recorded, t]
        for i in range(n):
            fixed, inertia, resting = circuit.fixed[i], circuit.inertia[i], circuit.resting_current[i]
            for t in range(width):
                diagonal[i, t] = fixed
                current[i, t] = inertia * v[i, t] + resting

        for i in range(len(active)):
            node, g_na, e_na, g_k, e_k = active[i], sodium[i, 0], sodium[i, 1], potassium[i, 0], potassium[i, 1]
            for t in range(width):
                place = (min(max(v[node, t], -_TABLE_LIMIT_MV), _TABLE_LIMIT_MV) + _TABLE_LIMIT_MV) * _TABLE_ROWS_PER_MV
                row = np.int64(place)
                below, above, part = np.uint64(row), np.uint64(row + 1), place - row
                for g in range(6):
                    rates[g, t] = table[below, g] + part * (table[above, g] - table[below, g])
            for g in range(3):
                for t in range(width):
                    gates[i, g, t] += (rates[g + 3, t] if step else 1.0) * (rates[g, t] - gates[i, g, t])
            for t in range(width):
                m, h, k = gates[i, 0, t], gates[i, 1, t], gates[i, 2, t]
                open_sodium, open_potassium = g_na * m * m * m * h, g_k * (k * k) * (k * k)
                diagonal[node, t] += open_sodium + open_potassium
                current[node, t] += open_sodium * e_na + open_potassium * e_k

        for i in range(len(synapses)):
            node = synapses[i]
            for t in range(width):
                rising, falling = fast[i, t] * fast_decay + _TRICKLE, slow[i, t] * slow_decay + _TRICKLE
                fast[i, t], slow[i, t] = rising, falling
                diagonal[node, t] += falling - rising
                current[node, t] += (falling - rising) * circuit.reversal
        for t in range(width):  # the traces rise alike, so this step's conductance stands
            while event[t] < firsts[t + 1] and steps[event[t]] <= step:
                fast[targets[event[t]], t] += circuit.jump
                slow[targets[event[t]], t] += circuit.jump
                event[t] += 1

        # Backward Euler, by Hines's elimination: from the tips to the root, and back.
        for back in range(n):
            node = np.uint64(n - 1 - back)
            above, link = parent[node], axial[node]
            for t in range(width):
                inverse = 1 / diagonal[node, t]
                diagonal[node, t], current[node, t] = link * inverse, current[node, t] * inverse
            for t in range(width):
                diagonal[above, t] -= link * diagonal[node, t]
            for t in range(width):
                current[above, t] += link * current[node, t]
        for i in range(n):
            above = parent[i]
            for t in range(width):
                v[i, t] = current[i, t] + diagonal[i, t] * v[above, t]
    return traces
