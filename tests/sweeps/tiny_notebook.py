# %% [markdown]
# # A notebook that starts fast, and fails or waits when told to

# %% tags=["parameters"]
profile: str = "standard"  # one of: quick, standard, paper
data: str = "simulated"
seed: int = 0
out_dir: str = None
jobs: int = None
gain: float = 1.0
ranks: list[int] = None
label: str = "plain"
signals: str = None  # a folder through which a test watches and steers

# %%
import json
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import psutil

if signals:
    signals = Path(signals)
    sleep = [sys.executable, "-c", "import time; time.sleep(600)"]
    child = subprocess.Popen(sleep) if (signals / f"hold-{seed}").exists() else None
    parent = next(each for each in psutil.Process().parents() if "launcher.py" not in each.cmdline()[-1])
    (signals / f"started-{seed}-{os.getpid()}-{parent.pid}-{child.pid if child else 0}").touch()
    while (signals / f"hold-{seed}").exists():
        time.sleep(0.05)
    if child:
        child.kill()
    if (signals / f"fail-{seed}").exists():
        raise RuntimeError("told to fail")
    if (signals / f"die-{seed}").exists():
        os._exit(1)

# %%
score = gain * random.Random(seed).random()
results = {
    "format": 1,
    "parameters": {"profile": profile, "seed": seed, "gain": gain, "label": label},
    "data": {"source": "simulated", "description": ["SIMULATED, not a recording"], "hashes": {}},
    "versions": {},
    "metrics": {"score": score, "gain": 2 * gain},
    "claims": [{"id": "big", "verdict": "agrees" if score > 1 else "differs", "conclusive": True}],
}
Path(out_dir, "tiny").mkdir()
Path(out_dir, "tiny", "results.json").write_text(json.dumps(results))
