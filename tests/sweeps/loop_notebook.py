# %% [markdown]
# # A notebook with a loop, written as the shipped ones are

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
seed: int = 0
out_dir: str = None
jobs: int = None
draws: int = None

# %%
import os

import numpy as np
import pandas as pd

from trialwise.reproduce import Run

run = Run("loop", globals())
draws = run.choose("draws", quick=10, standard=100, paper=1000)


def mean_and_process(item):
    return np.random.default_rng([seed, item]).normal(size=draws).mean(), os.getpid()


means, processes = zip(*run.map(mean_and_process, range(6), "Means"), strict=True)
run.report(spread=np.std(means), in_this_process=processes.count(os.getpid()))
run.save_table(pd.DataFrame({"mean": means}), "means")
run.finish()
