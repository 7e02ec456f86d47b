# Each target sets up what it needs in .venv, from only python3 (3.11 or newer) and make.

PYTHON ?= python3
CORES ?= all
KILLS ?= 200
SEED ?= 0
VERSIONS ?= 3.13 3.14
BIN := .venv/bin

.PHONY: run test lint test-cluster test-conda test-faults test-install bench install

run: .venv/.with-epiphase
	$(BIN)/snakemake --cores $(CORES)

test: .venv/.with-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Installs Debian's Slurm packages, so it needs root.
test-cluster: .venv/.with-dev
	.ci/apt-install slurmctld slurmd slurm-client munge
	$(BIN)/python -m pytest -m slurm tests/pipeline

# A kill and its recovery take from 10 to 30 s. For a short run: KILLS=10.
test-faults: .venv/.with-dev
	$(BIN)/python -m pytest -m faults tests
	$(BIN)/python tests/faults.py --kills $(KILLS) --seed $(SEED)

# Takes minutes, and needs the package index. To try several: PYTHONS="python3.11 python3.13".
test-install:
	$(PYTHON) tests/installation.py $(PYTHONS)

# Builds environment.yml for each of the VERSIONS of Python. Needs micromamba and the package index.
test-conda:
	$(PYTHON) tests/installation.py --conda $(VERSIONS)

bench: .venv/.with-bench
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scale.py
	$(BIN)/python benchmarks/delays.py

install: .venv/.with-dev

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "epiphase needs Python 3.11 or newer: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.with-epiphase: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary heyoka --editable '.[$*]'
	@touch $@ .venv/.with-epiphase
