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
def run_circuit(circuit: Circuit, start_mv: float, steps: np.ndarray, targets: np.ndarray, n_steps: int) -> np.ndarray:
    """The recorded node's potential before each step. An event reaches synapse `targets[i]` at sorted `steps[i]`."""
    parent, axial, active, synapses, table = (
        circuit.parent,
        circuit.axial,
        circuit.active,
        circuit.synapses,
        circuit.gates,
    )
    sodium, potassium, n = circuit.sodium, circuit.potassium, len(circuit.parent)
    v, diagonal, current = np.full(n, start_mv), np.empty(n), np.empty(n)
    gates, fast, slow = np.zeros((len(active), 3)), np.zeros(len(synapses)), np.zeros(len(synapses))
    trace, event = np.empty(n_steps), 0
    for step in range(n_steps):
        trace[step] = v[circuit.recorded]
        for i in range(n):
            diagonal[i] = circuit.fixed[i]
            current[i] = circuit.inertia[i] * v[i] + circuit.resting_current[i]

        for i in range(len(active)):
            node = active[i]
            position = (min(max(v[node], -_TABLE_LIMIT_MV), _TABLE_LIMIT_MV) + _TABLE_LIMIT_MV) * _TABLE_ROWS_PER_MV
            row, above = np.uint64(position), np.uint64(position) + np.uint64(1)
            part = position - row
            for g in range(3):
                steady = table[row, g] + part * (table[above, g] - table[row, g])
                share = table[row, g + 3] + part * (table[above, g + 3] - table[row, g + 3]) if step else 1.0
                gates[i, g] += share * (steady - gates[i, g])
            open_sodium, open_potassium = (
                sodium[i, 0] * gates[i, 0] ** 3 * gates[i, 1],
                potassium[i, 0] * gates[i, 2] ** 4,
            )
            diagonal[node] += open_sodium + open_potassium
            current[node] += open_sodium * sodium[i, 1] + open_potassium * potassium[i, 1]

        for i in range(len(synapses)):
            fast[i] = fast[i] * circuit.decay[0] + _TRICKLE
            slow[i] = slow[i] * circuit.decay[1] + _TRICKLE
            diagonal[synapses[i]] += slow[i] - fast[i]
            current[synapses[i]] += (slow[i] - fast[i]) * circuit.reversal
        while event < len(steps) and steps[event] <= step:  # the traces rise alike, so this step's conductance stands
            fast[targets[event]] += circuit.jump
            slow[targets[event]] += circuit.jump
            event += 1

        # Backward Euler, by Hines's elimination: from the tips to the root, and back.
        for back in range(n):
            k = np.uint64(n - 1 - back)
            inverse = 1 / diagonal[k]
            pull, own = axial[k] * inverse, current[k] * inverse
            diagonal[parent[k]] -= pull * axial[k]
            current[parent[k]] += own * axial[k]
            diagonal[k], current[k] = pull, own
        for i in range(n):
            v[i] = current[i] + diagonal[i] * v[parent[i]]
    return trace
