"""The second question of your_flow, on its recordings: is there a stable point that the data support?"""

from functools import partial

import numpy as np

from trialwise.calibration import Study
from trialwise.calibration._your_flow import DESIGN, WALKS, linear, recording, tested, wells
from trialwise.recordings import Trajectories


def _read_off_the_field(paths: Trajectories, _: np.random.Generator) -> bool:
    field = tested(paths).models.get("field")
    return field is not None and any(point.kind == "stable" for point in field.slow_points())


STUDY = Study(
    design=DESIGN,
    nulls={
        **WALKS,
        "a rotation that does not decay": partial(recording, velocity=partial(linear, decay=0.0, turn=1.0)),
        "a random walk, driven by a stimulus": partial(recording, velocity=np.zeros_like, evoked=1.0),
    },
    planted=wells,
    trials=(20, 60, 120),
    effects=(0.25, 0.5, 1.0),
    effect_name="strength of the wells",
    headline=lambda paths, rng: tested(paths).fixed_points(rng)[1],
    rival=_read_off_the_field,
    rival_name="the fitted field has a stable point",
)
CASES = STUDY.cases({"a double well": (60, 1.0)})
