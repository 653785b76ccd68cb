PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := speed floors years solvers scaling accuracy reliability extremes policies weather \
	intervals records

.PHONY: demo test lint bench notebooks

demo: .venv/installed
	$(BIN)/eh-cvx compare --solvers dual,numpy,clarabel

test: .venv/installed-dev
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# ARGS=--quick only looks for errors. ARGS="--out docs/benchmarks" renews the manual's tables.
bench: $(BENCHMARKS:%=bench-%)

bench-%: .venv/installed-dev
	$(BIN)/python benchmarks/$*.py $(ARGS)

notebooks: .venv/installed-dev
	$(BIN)/python notebooks/refresh.py

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@
