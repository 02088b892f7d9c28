# Each target does its own set-up, in .venv, from Python 3.11 or newer.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

export ORT_DISABLE_TELEMETRY := 1

.PHONY: demo quick test test-packaging lint bench fuzz deb clean

demo: $(VENV)/.fit
	$(BIN)/kerbwatch demo --out demo-output

# A process for each core, and so a thread for each process.
TEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest \
	--ignore=tests/benchmarks --ignore=tests/packaging --dist loadfile --no-loadscope-reorder
CORES := $(shell getconf _NPROCESSORS_ONLN)

quick: $(VENV)/.dev
	$(TEST) -n $(CORES) -m 'not slow' $(ARGS)

# Tests with brokers spend about half of their time waiting.
test: $(VENV)/.dev
	$(TEST) -n $$((2 * $(CORES))) $(ARGS)

# These install kerbwatch as its users do, so they need a package index.
test-packaging: $(VENV)/.dev
	$(BIN)/python -m pytest tests/packaging $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m pytest tests/benchmarks $(ARGS)

fuzz: $(VENV)/.fuzz
	$(BIN)/python -m tests.fuzz $(ARGS)

deb:
	PYTHON=$(PYTHON) deploy/deb/build dist $(ARGS)

clean:
	rm -rf $(VENV) build dist demo-output

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "kerbwatch needs Python 3.11 or newer: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.fit: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing kerbwatch into $(VENV); the first time takes a minute or two."
	$(INSTALL) -e '.[fit]'
	@touch $@

$(VENV)/.dev: $(VENV)/.fit
	$(INSTALL) -e '.[fit,dev]'
	@touch $@

$(VENV)/.bench: $(VENV)/.dev
	$(INSTALL) -e '.[fit,dev,bench]'
	@touch $@

$(VENV)/.fuzz: $(VENV)/.dev
	$(INSTALL) -e '.[fit,dev,fuzz]'
	@touch $@
