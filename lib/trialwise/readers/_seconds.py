"""What the option `time_unit` means for a format whose specification has spike times in seconds."""

from trialwise.readers._columns import EPOCHS, EVENTS, INPUTS
from trialwise.readers._request import Request
from trialwise.readers._table import MS_PER
from trialwise.readers._table_files import table_of_session

_TABLES = {"events": EVENTS, "epochs": EPOCHS, "inputs": INPUTS}
_TIMES = ("onset", "start", "stop", "duration")


def ms_per_stored_time(request: Request, session: str | None = None) -> float:
    """The option is for a table whose times name no unit. If there is none, it can only be for the spikes."""
    unit = request.options.time_unit
    if unit is None or unit == "s":
        request.note("The spike times are in seconds, as the format asks.")
        return 1000.0
    if _a_table_lacks_its_unit(request, session):
        request.note(
            "The spike times are in seconds, and `time_unit` is that of the table. "
            "To make it theirs, end the names of the table's time columns in their unit."
        )
        return 1000.0
    request.note(f"The spike times are in {unit}, by the option `time_unit`, though the format asks for seconds.")
    if unit == "samples":
        return 1000 / request.sampling_rate_hz("The spike times count samples.")
    return float(MS_PER[unit])


def _a_table_lacks_its_unit(request: Request, session: str | None) -> bool:
    for option, schema in _TABLES.items():
        if getattr(request.options, option) is not None:
            table = table_of_session(option, schema, session, request)
            if any(role in table and table.roles[role].unit is None for role in _TIMES):
                return True
    return False
