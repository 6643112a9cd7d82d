PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs settings benchmark

demo: $(VENV)/.run
	$(BIN)/backtest demo --out reports/demo

test: $(VENV)/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python .ci/circles.py

docs: $(VENV)/.docs
	$(BIN)/mkdocs build

settings: $(VENV)/.run
	$(BIN)/backtest settings --markdown > docs/settings.md

benchmark: $(VENV)/.benchmark
	$(BIN)/python -m benchmarks.run

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.test $(VENV)/.lint $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# FinancePy pins old releases of NumPy and Numba, though it runs on the current ones.
$(VENV)/.benchmark: $(VENV)/.test
	$(BIN)/python -m pip install --quiet bt vectorbt prettytable
	$(BIN)/python -m pip install --quiet --no-deps financepy
	touch $@
