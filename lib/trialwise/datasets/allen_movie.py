"""One mouse watching a 30 s film clip 20 times (Allen Institute, Neuropixels session 791319847)."""

import numpy as np
import pandas as pd
from scipy.io import loadmat

from trialwise.datasets._registry import fetch
from trialwise.recordings import TrialTensor

__all__ = ["load_allen_movie"]

_REPEATS_PER_BLOCK = 10  # from the Allen protocol: the file has no time stamps


def load_allen_movie() -> TrialTensor:
    """Spikes per second of the 316 units in visual cortex, with running speed and pupil size.

    Units have a `name` and a `region`, and trials a `block`. Pupil size is the geometric mean of width and height.
    """
    content = loadmat(fetch("allen-neuropixels-movie")["prep_data_791319847.mat"], simplify_cells=True)
    units = pd.DataFrame(
        {"name": [str(int(number)) for number in content["units_ind"]], "region": list(map(str, content["unit_regs"]))}
    )
    visual = units["region"].str.startswith("VIS").to_numpy()
    counts = content["act"][visual].transpose(0, 2, 1)
    behaviour = {
        "running speed (cm/s)": content["spd"].T,
        "pupil size (pixels)": np.sqrt(content["ppw"] * content["pph"]).T,
    }
    trials = pd.DataFrame({"block": np.arange(counts.shape[2]) // _REPEATS_PER_BLOCK})
    return TrialTensor(counts, 1.0, units[visual], trials, behaviour, signal="spikes/s", name="session 791319847")
