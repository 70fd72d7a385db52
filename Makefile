PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
# Where `make test-oldest` keeps the lowest versions. Those need a PYTHON as old as they are: 3.11 or 3.12.
OLDEST ?= .venv-oldest
# Lint has an environment of its own, without the extras, so that mypy's verdict does not depend on what was run before.
LINT := .venv-lint
# The checkout whose mixreg `make net-record` fits with. It must be at the commit that heads the record.
SOURCE ?= .
# How many processes run the tests; 0 runs them in pytest's own.
WORKERS ?= 2
# Work stealing gives each process a run of neighbouring tests, which then share their fits.
PYTEST := -m pytest -q -n $(WORKERS) --dist worksteal

# With a process on each core, a BLAS thread pool would only get in the tests' way.
test test-slow docs outputs studies net net-record pairs test-oldest: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-slow docs outputs studies net net-record pairs test-oldest lint bench

demo: .venv/examples.done
	$(BIN)/python examples/demo.py

test: .venv/test.done
	$(BIN)/python $(PYTEST)

test-slow: .venv/test.done
	$(BIN)/python $(PYTEST) -m "slow and not study"

docs: .venv/docs.done
	$(BIN)/python $(PYTEST) -m docs
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/python docs/tools/build_site.py

outputs: .venv/docs.done
	$(BIN)/python docs/tools/examples.py
	$(BIN)/python docs/tools/refusals.py

studies: .venv/test.done
	$(BIN)/python $(PYTEST) -m study -rP

# These studies start two processes of their own.
net: .venv/test.done
	$(BIN)/python -m pytest -q -m study -rP tests/studies/test_stress.py tests/studies/test_real_formulas.py

pairs: .venv/test.done
	$(BIN)/python $(PYTEST) -m study tests/pairs

net-record: .venv/test.done
	PYTHONPATH="$(SOURCE):tests" $(BIN)/python -P -m net.record

test-oldest: $(OLDEST)/installed
	$(OLDEST)/bin/python $(PYTEST)

lint: $(LINT)/installed
	$(LINT)/bin/ruff check .
	$(LINT)/bin/ruff format --check .
	$(LINT)/bin/mypy

bench: .venv/bench.done
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.done: pyproject.toml | $(BIN)/python
	$(PIP) --editable ".[$*]"
	touch $@

$(LINT)/installed: pyproject.toml
	$(PYTHON) -m venv $(LINT)
	$(LINT)/bin/python -m pip install --quiet --editable ".[lint]"
	touch $@

$(OLDEST)/installed: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python .ci/lowest_versions.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/python -m pip install --quiet --constraint $(OLDEST)/constraints.txt --editable ".[test]"
	touch $@
