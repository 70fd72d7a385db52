PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
# Tests run on two processes, so a BLAS thread pool would only get in their way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2

.PHONY: demo test studies lint bench

demo: .venv/examples.done
	$(BIN)/python examples/demo.py

test: .venv/test.done
	$(PYTEST)

studies: .venv/test.done
	$(PYTEST) -m study -rP

lint: .venv/lint.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/bench.done
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.done: pyproject.toml | $(BIN)/python
	$(PIP) --editable ".[$*]"
	touch $@
