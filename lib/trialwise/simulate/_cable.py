"""NEURON's fixed-step method for one kind of cell: Hodgkin-Huxley membrane, and `Exp2Syn`s on passive spines.

NEURON builds the cell, and every number here is read from it. Only the stepping is ours: NEURON spends most of each
step on generality that this cell does not need. Units are mV, ms, µS and nF.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numba import types

from trialwise._base.jit import kernel
from trialwise._base.vectors import Vector, aligned, filler, loader, multiply_add, picker, store

_TABLE_LIMIT_MV = 100.0  # NEURON's own table of rates ends here too
_TABLE_ROWS_PER_MV = 32
_TRICKLE = 1e-100  # keeps an idle synapse from decaying into denormal numbers, which are slow
_WIDTH = 8  # trials side by side
_DIAGONAL, _CURRENT, _NODE = _WIDTH, 2 * _WIDTH, 3 * _WIDTH  # a node is three vectors, of which its potential is first
_all, _load, _load_gates = filler(Vector(types.float64, _WIDTH)), loader(_WIDTH), loader(4)
_load_m, _load_h, _load_n = (picker(range(gate, 4 * _WIDTH, 4)) for gate in range(3))

Events = tuple[np.ndarray, np.ndarray]  # of one trial: their steps, and their synapses


class Circuit(NamedTuple):
    """A tree of nodes, each after its parent, and then each spine's neck and head. A root is its own parent."""

    parent: np.ndarray
    axial: np.ndarray  # the conductance to the parent
    inertia: np.ndarray  # capacitance over the time step
    fixed: np.ndarray  # the sum of a node's inertia and of its conductances that never change
    resting_current: np.ndarray
    active: np.ndarray  # the nodes with channels
    sodium: np.ndarray  # for each of those, the greatest conductance and its reversal potential
    potassium: np.ndarray
    gates: np.ndarray  # by potential: the steady m, h and n, and the share of the way there that one step covers
    n_spines: int
    decay: tuple[float, float]  # in one step, of a synapse's fast and slow traces
    jump: float  # of both, at an event
    reversal: float
    recorded: int


def read_circuit(h: Any, synapses: list[Any], weight_us: float, recorded: Any) -> Circuit:
    """All of NEURON's sections, which must be initialised. `hh` has no leak of its own.

    The synapses are alike. Each sits on the second of a passive section's two segments, on which nothing else hangs.
    """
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
    spines = [segment.node_index() for synapse in synapses for segment in synapse.get_segment().sec]
    tree = {*membrane, *(parent for parent, _ in links.values())}.difference(spines)
    place = {node: n for n, node in enumerate(sorted(tree, key=lambda node: (depth[node], node)) + spines)}

    parent = np.array([place[links.get(node, (node, 0))[0]] for node in place], np.uint32)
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
        active=np.array([place[segment.node_index()] for segment in active], np.uint32),
        sodium=np.array([(1e-2 * segment.area() * segment.gnabar_hh, segment.ena) for segment in active]),
        potassium=np.array([(1e-2 * segment.area() * segment.gkbar_hh, segment.ek) for segment in active]),
        gates=_gate_table(active[0].hh, h.dt),
        n_spines=len(synapses),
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
    padded = aligned(len(table), 2, 4, dtype=float)
    padded[..., :3] = table.reshape(-1, 2, 3)
    return padded


def run_circuit(circuit: Circuit, start_mv: float, events: list[Events], n_steps: int) -> np.ndarray:
    """Trials x steps: the recorded node's potential before each step. Each trial's events are sorted by step."""
    traces = []
    for first in range(0, len(events), _WIDTH):
        together = events[first : first + _WIDTH]
        steps, targets = (np.concatenate(each) for each in zip(*together, strict=True))
        firsts = np.cumsum([0, *(len(each) for each, _ in together)])
        nodes = aligned(len(circuit.parent) - 2 * circuit.n_spines, 3, _WIDTH, dtype=float)
        gates = aligned(len(circuit.active), _WIDTH, 4, dtype=float)
        spines = aligned(circuit.n_spines, 6, _WIDTH, dtype=float)
        nodes[:, 0] = spines[:, 2:4] = start_mv
        traces.append(_run(circuit, nodes, gates, spines, steps, targets, firsts, n_steps))
    return np.concatenate(traces)


@kernel(inline="always")
def _renew(nodes: np.ndarray, at: int, v: Any, fixed: float, inertia: float, resting_current: float) -> None:
    """Set a node's potential, and the passive part of its next step's equation."""
    store(nodes, at, v)
    store(nodes, at + _DIAGONAL, _all(fixed))
    store(nodes, at + _CURRENT, multiply_add(_all(inertia), v, _all(resting_current)))


@kernel(inline="always")
def _add(nodes: np.ndarray, at: int, conductance: Any, current: Any) -> None:
    store(nodes, at + _DIAGONAL, _load(nodes, at + _DIAGONAL) + conductance)
    store(nodes, at + _CURRENT, _load(nodes, at + _CURRENT) + current)


@kernel(error_model="numpy", fastmath={"contract"})
def _run(
    circuit: Circuit,
    nodes: np.ndarray,
    gates: np.ndarray,
    spines: np.ndarray,
    steps: np.ndarray,
    targets: np.ndarray,
    firsts: np.ndarray,
    n_steps: int,
) -> np.ndarray:
    """Trials run side by side, a lane each. Their events are joined end to end, and start at their `firsts`.

    A spine is six vectors: its synapse's two traces, and its neck's and head's potentials as offsets and then as slopes
    on the potential of its dendrite. Spines are most of the nodes, and this way a step visits each of them once.
    """
    parent, axial, active, table = circuit.parent, circuit.axial, circuit.active, circuit.gates
    fixed, inertia, resting_current = circuit.fixed, circuit.inertia, circuit.resting_current
    sodium, potassium, (fast_decay, slow_decay) = circuit.sodium, circuit.potassium, circuit.decay
    n, n_trials = len(nodes), len(firsts) - 1
    traces, event = np.empty((n_trials, n_steps)), firsts[:-1].copy()
    places, rows = np.empty(len(active) * _WIDTH), np.empty(len(active) * _WIDTH, np.int32)
    for i in range(n):
        _renew(nodes, i * _NODE, _load(nodes, i * _NODE), fixed[i], inertia[i], resting_current[i])
    for step in range(n_steps):
        for t in range(n_trials):
            traces[t, step] = nodes[circuit.recorded, 0, t]

        for i in range(len(active)):
            store(places, i * _WIDTH, _load(nodes, active[i] * _NODE))
        for at in range(len(places)):
            place = (min(max(places[at], -_TABLE_LIMIT_MV), _TABLE_LIMIT_MV) + _TABLE_LIMIT_MV) * _TABLE_ROWS_PER_MV
            rows[at] = np.int32(place)
            places[at] = place - rows[at]
        for at in range(len(places)):  # here a vector is one trial's three gates, as in a row of the table
            row, beyond = 8 * rows[at], places[at]
            steady, share = _load_gates(table, row), _load_gates(table, row + 4)
            steady += beyond * (_load_gates(table, row + 8) - steady)
            share += beyond * (_load_gates(table, row + 12) - share)
            before = _load_gates(gates, 4 * at)
            store(gates, 4 * at, before + share * (steady - before) if step else steady)
        for i in range(len(active)):
            m, h, k = _load_m(gates, 4 * i * _WIDTH), _load_h(gates, 4 * i * _WIDTH), _load_n(gates, 4 * i * _WIDTH)
            g_na, g_k = sodium[i, 0] * (m * m * m * h), potassium[i, 0] * ((k * k) * (k * k))
            _add(nodes, active[i] * _NODE, g_na + g_k, g_na * sodium[i, 1] + g_k * potassium[i, 1])

        for i in range(len(spines)):
            neck, head, at = np.uint32(n + 2 * i), np.uint32(n + 2 * i + 1), 6 * i * _WIDTH
            fast = _load(spines, at) * fast_decay + _TRICKLE
            slow = _load(spines, at + _WIDTH) * slow_decay + _TRICKLE
            dendrite, base, link = _load(nodes, parent[neck] * _NODE), axial[neck], axial[head]
            v_neck = _load(spines, at + 2 * _WIDTH) + _load(spines, at + 4 * _WIDTH) * dendrite
            v_head = _load(spines, at + 3 * _WIDTH) + _load(spines, at + 5 * _WIDTH) * dendrite
            into_neck = inertia[neck] * v_neck + resting_current[neck]
            into_head = inertia[head] * v_head + resting_current[head] + (slow - fast) * circuit.reversal
            diagonal = fixed[head] + (slow - fast)
            inverse = 1 / (fixed[neck] * diagonal - link * link)
            offset, slope = (diagonal * into_neck + link * into_head) * inverse, base * diagonal * inverse
            store(spines, at, fast)
            store(spines, at + _WIDTH, slow)
            store(spines, at + 2 * _WIDTH, offset)
            store(spines, at + 3 * _WIDTH, (link * into_neck + fixed[neck] * into_head) * inverse)
            store(spines, at + 4 * _WIDTH, slope)
            store(spines, at + 5 * _WIDTH, base * link * inverse)
            _add(nodes, parent[neck] * _NODE, -base * slope, base * offset)
        for t in range(n_trials):  # the traces rise alike, so this step's conductance stands
            while event[t] < firsts[t + 1] and steps[event[t]] <= step:
                spines[targets[event[t]], 0, t] += circuit.jump
                spines[targets[event[t]], 1, t] += circuit.jump
                event[t] += 1

        # Backward Euler, by Hines's elimination: from the tips to the root, and back.
        for back in range(n):
            node: Any = np.uint32(n - 1 - back)
            at, link = node * _NODE, axial[node]
            inverse = 1 / _load(nodes, at + _DIAGONAL)
            pull, current = link * inverse, _load(nodes, at + _CURRENT) * inverse
            store(nodes, at + _DIAGONAL, pull)
            store(nodes, at + _CURRENT, current)
            _add(nodes, parent[node] * _NODE, -link * pull, link * current)
        for i in range(n):
            at, above = i * _NODE, _load(nodes, parent[i] * _NODE)
            solved = multiply_add(_load(nodes, at + _DIAGONAL), above, _load(nodes, at + _CURRENT))
            _renew(nodes, at, solved, fixed[i], inertia[i], resting_current[i])
    return traces
