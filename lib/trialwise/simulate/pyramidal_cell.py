"""A reconstructed pyramidal cell with synapses on spines, in NEURON (Johnson et al. 2020, Fig. 6).

Passive values and spines are Palmer and Stuart's (2009). The shape is the cell that comes with NEURON, or an SWC file.
This module imports without NEURON.
"""

import importlib.util
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trialwise._base.validation import Seed, as_array, check_choice, check_count, generator
from trialwise.simulate._cable import Events, read_circuit, run_circuit

__all__ = ["drive_spines", "neuron_is_installed", "outline"]

_STEP_MS = 0.1
_DELAY_STEPS = 10
_SETTLING_STEPS = 500
_REST_MV = -75.0
_LEAK_S_CM2 = 1 / 17_000
_AXIAL_OHM_CM = 105.0
_TOTAL_CONDUCTANCE_US = 80 * 5e-4
_SPINE_PART_UM = 1.0  # the length of a neck, and of a head
_NECK_DIAMETER_UM, _HEAD_DIAMETER_UM = 0.1156, 1.0
_SEGMENT_UM = 100.0
_TRIALS_AT_ONCE = 32

# From each trial's events and the number of steps, to the recorded potentials.
_Trials = Callable[[list[Events], int], np.ndarray]


def neuron_is_installed() -> bool:
    return importlib.util.find_spec("neuron") is not None


def drive_spines(
    probability: ArrayLike,
    n_synapses: int,
    *,
    swc: str | Path | None = None,
    placement: Seed = 0,
    random_state: Seed = None,
    solver: str = "neuron",
) -> np.ndarray:
    """The soma's potential (mV), trials x samples at 10 kHz.

    `probability` is each synapse's chance of firing in each 0.1 ms. The synapses share 40 nS, however many they are.
    The input fades in over 50 ms before each trial, since a sudden start would itself fire the cell.

    `placement` seeds where the spines sit, on which spiking depends strongly; `random_state` seeds their firing.
    With `solver="numba"`, NEURON builds the cell and a faster copy of its method steps it.
    """
    probability = as_array(probability, "probability", ("trial", "sample"))
    if probability.min() < 0 or probability.max() > 1:
        raise ValueError(f"probability must lie from 0 to 1, not from {probability.min():g} to {probability.max():g}")
    n_synapses, rng = check_count(n_synapses, "n_synapses"), generator(random_state)
    check_choice(solver, "solver", tuple(_STEPPERS))
    stepper, voltage = _STEPPERS[solver], np.empty(probability.shape)
    with _cell(swc) as (h, soma, dendrites):
        lengths = np.array([section.L for section in dendrites])
        host, along = generator(placement).random((n_synapses, 2)).T
        hosts = np.searchsorted(np.cumsum(lengths), host * lengths.sum())
        spines = [_spine(h, dendrites[i](x)) for i, x in zip(hosts, along, strict=True)]
        h.dt, h.celsius = _STEP_MS, 6.3
        with stepper(h, [synapse for _, synapse in spines], _TOTAL_CONDUCTANCE_US / n_synapses, soma(0.5)) as run:
            for first in range(0, len(voltage), _TRIALS_AT_ONCE):
                rows = slice(first, first + _TRIALS_AT_ONCE)
                chances = np.pad(probability[rows], ((0, 0), (_SETTLING_STEPS, 0)), "linear_ramp")
                events = [_events(chance, n_synapses, rng) for chance in chances]
                voltage[rows] = run(events, chances.shape[1])[:, _SETTLING_STEPS:]
    return voltage


def _events(chance: np.ndarray, n_synapses: int, rng: np.random.Generator) -> Events:
    steps = np.repeat(np.arange(len(chance), dtype=np.int32), rng.poisson(n_synapses * chance))
    return steps, rng.integers(n_synapses, size=len(steps)).astype(np.uint32)


def outline(swc: str | Path | None = None) -> list[np.ndarray]:
    """Each section's points, as x and y in µm."""
    with _cell(swc) as (_, soma, dendrites):
        return [np.array([(each.x3d(i), each.y3d(i)) for i in range(each.n3d())]) for each in (soma, *dendrites)]


@contextmanager
def _stepped_by_neuron(h: Any, synapses: list[Any], weight_us: float, recorded: Any) -> Iterator[_Trials]:
    network, recording, player = h.ParallelContext(), h.Vector().record(recorded._ref_v), h.PatternStim()

    def run(steps: np.ndarray, targets: np.ndarray, n_steps: int) -> np.ndarray:
        events = h.Vector(steps * _STEP_MS), h.Vector(targets.astype(float))
        player.play(*events)
        h.finitialize(_REST_MV)
        network.psolve((n_steps + 0.5) * _STEP_MS)
        return np.array(recording)[:n_steps]

    try:
        links = [network.gid_connect(source, synapse) for source, synapse in enumerate(synapses)]
        for link in links:
            link.weight[0], link.delay = weight_us, _DELAY_STEPS * _STEP_MS
        network.set_maxstep(10)
        yield lambda events, n_steps: np.array([run(*each, n_steps) for each in events])
    finally:
        network.gid_clear()


@contextmanager
def _stepped_by_numba(h: Any, synapses: list[Any], weight_us: float, recorded: Any) -> Iterator[_Trials]:
    h.finitialize(_REST_MV)
    circuit = read_circuit(h, synapses, weight_us, recorded)
    yield lambda events, n: run_circuit(circuit, _REST_MV, [(steps + _DELAY_STEPS, to) for steps, to in events], n)


_STEPPERS = {"neuron": _stepped_by_neuron, "numba": _stepped_by_numba}


@contextmanager
def _cell(swc: str | Path | None) -> Iterator[tuple[Any, Any, list[Any]]]:
    """NEURON, the soma and the dendrites. NEURON's state belongs to the process, so everything is removed after."""
    if not neuron_is_installed():
        raise ImportError("the pyramidal cell needs NEURON: pip install neuron (there is no wheel for Windows)")
    os.environ.setdefault("NEURON_MODULE_OPTIONS", "-nogui")
    from neuron import h

    if any(True for _ in h.allsec()):
        raise RuntimeError("NEURON already holds another model, which would be simulated too; use a fresh process")
    settings = h.dt, h.celsius
    try:
        if swc is None:
            h.xopen((Path(h.neuronhome()) / "demo" / "pyramid.nrn").as_posix())
        else:
            _read_swc(h, Path(swc).expanduser())
        sections = list(h.allsec())
        somata = [section for section in sections if "soma" in section.name()]
        dendrites = [section for section in sections if section not in somata and "axon" not in section.name()]
        if not (somata and dendrites):
            raise ValueError(f"{swc} must hold a soma and at least one dendrite")
        for section in sections:
            section.nseg = 1 + 2 * int(section.L / _SEGMENT_UM / 2)
            _passive(section, 2 if section in dendrites else 1)  # doubled for the spines that are not modelled
            section.insert("hh")
            section.gl_hh = 0
        yield h, somata[0], dendrites
    finally:
        for section in list(h.allsec()):
            h.delete_section(sec=section)
        h.dt, h.celsius = settings


def _read_swc(h: Any, path: Path) -> None:
    try:
        columns = np.loadtxt(path, ndmin=2).shape[1]
    except ValueError as error:
        raise ValueError(f"{path} is not an SWC file: {error}") from None
    if columns != 7:
        raise ValueError(f"{path} is not an SWC file: it has {columns} columns, not 7")
    h.load_file("stdlib.hoc")
    h.load_file("import3d.hoc")
    reader = h.Import3d_SWC_read()
    reader.quiet = 1
    reader.input(str(path))
    h.Import3d_GUI(reader, False).instantiate(None)


def _passive(section: Any, factor: float) -> None:
    section.insert("pas")
    section.Ra, section.cm, section.g_pas, section.e_pas = _AXIAL_OHM_CM, factor, factor * _LEAK_S_CM2, _REST_MV


def _spine(h: Any, place: Any) -> tuple[Any, Any]:
    """Neck and head are the two segments of one section: the same circuit as two sections, with one node fewer."""
    spine = h.Section(name="spine")
    spine.nseg, spine.L = 2, 2 * _SPINE_PART_UM
    neck, head = spine
    neck.diam, head.diam = _NECK_DIAMETER_UM, _HEAD_DIAMETER_UM
    _passive(spine, 1)
    spine.connect(place)
    synapse = h.Exp2Syn(head)
    synapse.tau1, synapse.tau2, synapse.e = 0.2, 1.0, 0.0
    return spine, synapse
