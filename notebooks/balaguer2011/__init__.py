"""What only the two notebooks on Balaguer-Ballester et al. (2011) use.

`preparation` and `fits` lead from a recording to its discriminants. `variations`, `toolbox` and `planted` repeat them
in other ways, `sessions` does so for the second notebook, and `verdicts` and `session_verdicts` judge the claims.
`figures` and `session_figures` lay out each one's figures, from the statistics in `panels`, the states in `pictures`,
and the drawings in `schematics`.
"""

from trialwise.recordings import Container


def shortfall(notebook: str, sessions: list[Container]) -> str:
    """What the notebook would have to do without, or nothing."""
    if sessions[0].epochs is None and len(set(sessions[0].conditions)) < 2:
        return "separating states needs two conditions, or the option `epochs`; it will use the thirds of a trial"
    return ""
