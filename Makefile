PYTHON ?= python3
DATA ?= auto
PROFILE ?= standard

# An active conda environment is used as it is, unless it is conda's own base.
ifneq ($(and $(CONDA_PREFIX),$(filter-out base,$(CONDA_DEFAULT_ENV))),)
ENV := $(CONDA_PREFIX)
else
ENV := .venv
endif
BIN := $(ENV)/bin
INSTALLED := $(ENV)/.trialwise-$(firstword $(shell pwd | cksum))
OPTIONS = $(if $(JOBS),--jobs $(JOBS))

.PHONY: figures report test lint verify snapshots lab site sweep bench check-install install

figures: install
	@$(BIN)/trialwise figures $(ONLY) --data "$(DATA)" --profile "$(PROFILE)" $(OPTIONS)

# FILE=path reports on your recording or study. Without it, a public recording serves as the example.
EXAMPLE := results/v1_gratings.csv
report: install $(if $(FILE),,$(EXAMPLE))
	@$(BIN)/trialwise report "$(or $(FILE),$(EXAMPLE))" --out "$(or $(OUT),results)" $(OPTIONS)

$(EXAMPLE): | install
	@$(BIN)/trialwise example $@

test: install
	$(BIN)/python -m pytest --numprocesses $(or $(JOBS),2)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

verify: install
	@$(BIN)/trialwise verify $(ONLY) $(OPTIONS)

snapshots: install
	$(BIN)/python tests/snapshots/update.py $(ONLY)

# The environment's own kernel is preferred to any other that is called python3.
lab: install
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/jupyter lab --ServerApp.root_dir=. $(LAB_OPTIONS) notebooks/$(or $(ONLY),start_here).ipynb

site: install
	@$(BIN)/trialwise site $(if $(FROM),"$(FROM)") $(if $(OUT),--out "$(OUT)")

# ONLY=name runs that notebook's example grid, or GRID="key=a,b ..." on it. GRID=file.yaml runs a file.
SWEPT = $(or $(ONLY),isbister2021_spike_pairs)
AXES = $(if $(findstring =,$(GRID)),$(SWEPT) --grid $(GRID:%='%'),"$(or $(GRID),sweeps/$(SWEPT).yaml)")
given = $(filter-out file,$(origin $1))
sweep: install
	@$(BIN)/trialwise sweep $(AXES) $(OPTIONS) $(if $(OUT),--out "$(OUT)") $(if $(SCHEDULER),--scheduler "$(SCHEDULER)") \
		$(if $(call given,DATA),-p data "$(DATA)") $(if $(call given,PROFILE),-p profile "$(PROFILE)")

check-install:
	$(PYTHON) tests/install/$(if $(filter lowest,$(FROM)),lowest.py,check.py $(or $(FROM),wheel))

bench: $(INSTALLED)-bench
	@for script in $(if $(ONLY),$(ONLY:%=benchmarks/bench_%.py),benchmarks/bench_*.py); do \
		$(BIN)/python $$script || exit 1; done

install: $(INSTALLED)

$(INSTALLED): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "trialwise needs Python 3.11 to 3.14: make PYTHON=python3.11")'
	test -x $(BIN)/python || $(PYTHON) -m venv $(ENV)
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.txt --editable .
	@$(BIN)/python -m compileall -q lib
	@touch $@

$(INSTALLED)-bench: requirements-bench.txt $(INSTALLED)
	$(BIN)/python -m pip install --quiet --no-deps --requirement $<
	@touch $@
