"""What only the notebook five_methods_one_recording uses."""

from trialwise.recordings import Container, SpikeTrials


def obstacle(notebook: str, sessions: list[Container]) -> str:
    """Why the notebook cannot use these sessions, or nothing. Of several, it takes the first."""
    return "" if isinstance(sessions[0], SpikeTrials) else "it needs spike times, and these are sampled signals"
