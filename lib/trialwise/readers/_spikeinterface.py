"""A sorting of SpikeInterface, which is never imported. Each of its segments is a session."""

from typing import Any

from trialwise.readers._curation import units_table
from trialwise.readers._request import Request
from trialwise.readers._spikes import check_spike_count
from trialwise.readers._trains import spikes_from_trains
from trialwise.recordings._conversions import Container


def read_sorting(source: Any, request: Request) -> list[Container]:
    sorting = getattr(source, "sorting", source)  # a SortingAnalyzer holds one
    properties = {key: sorting.get_property(key) for key in sorting.get_property_keys()}
    units = units_table(sorting.unit_ids, properties)
    rate_hz = request.rate_stated(float(sorting.get_sampling_frequency()), "the sorting", binding=True)
    segments = [str(number) for number in range(sorting.get_num_segments())]
    sessions: list[Container] = []
    for segment in [request.choose("session", segments, "segment")] if request.options.session else segments:
        trains, n_spikes = [], 0
        for unit_id in sorting.unit_ids:
            trains.append(1000 * sorting.get_unit_spike_train(unit_id, segment_index=int(segment), return_times=True))
            check_spike_count(n_spikes := n_spikes + len(trains[-1]), "The sorting holds over", "Select fewer units.")
        session = segment if len(segments) > 1 else None
        sessions.append(spikes_from_trains(trains, units, None, request, rate_hz=rate_hz, session=session))
    return sessions
