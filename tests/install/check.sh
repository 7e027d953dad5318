#!/usr/bin/env bash
# Installs trialwise into a clean environment outside the checkout, and uses it there as a new user would.
# Usage: check.sh [wheel|git]. The git URL gives the last commit, and the wheel gives the working tree.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/work"
cd "$scratch/work"

unset PYTHONPATH PYTHONDONTWRITEBYTECODE TRIALWISE_DATA TRIALWISE_STEP_CACHE TRIALWISE_SCHEDULER NUMBA_CACHE_DIR
# Bytecode goes elsewhere, so that any file that changes in the environment is our doing.
export TRIALWISE_OFFLINE=1 TRIALWISE_CACHE="$scratch/cache" PYTHONPYCACHEPREFIX="$scratch/bytecode"
"${PYTHON:-python3}" -m venv "$scratch/env"
export PATH="$scratch/env/bin:$PATH"

case "${1:-wheel}" in
  wheel)
    pip wheel --quiet --no-deps --wheel-dir "$scratch/dist" "$checkout"
    package=$(echo "$scratch"/dist/*.whl) ;;
  git) package="git+file://$checkout" ;;
  *) echo "Usage: $0 [wheel|git]" >&2; exit 2 ;;
esac
# No extras: the declared dependencies must be enough.
pip install --quiet --no-compile --constraint "$checkout/requirements.txt" "$package"
touch "$scratch/installed"
echo "Installed after $SECONDS s."

name=balaguer2011_attractors
python - <<'PYTHON'
import random

random.seed(0)
with open("spikes.csv", "w") as file:
    print("trial,condition,unit,time_ms", file=file)
    for trial in range(16):
        for unit in range(5):
            for _ in range(20 + 5 * unit * (trial % 2)):
                print(trial, "ab"[trial % 2], unit, random.uniform(0, 1000), sep=",", file=file)
PYTHON

trialwise run $name spikes.csv -p profile quick --out own &
own=$!
trialwise figures $name --data simulated --profile quick --jobs 1
wait $own
trialwise sweep $name --grid seed=0 -p data simulated -p profile quick --jobs 1 --out swept &
swept=$!
trialwise init mine
trialwise site figures/simulated-quick
wait $swept

ls figures/simulated-quick/$name/{results.json,$name.ipynb} own/$name/results.json swept/results.csv \
  mine/{$name.py,$name.ipynb,sweeps/$name.yaml} site/notebooks/$name.html swept/plots/*.png >/dev/null
grep -q '"verdict"' figures/simulated-quick/$name/results.json  # so the claims were shipped
written=$(find "$scratch/env" -newer "$scratch/installed")
if [ -n "$written" ]; then
  printf 'These were written into the environment:\n%s\n' "$written" >&2
  exit 1
fi
echo "The installation works ($SECONDS s)."
