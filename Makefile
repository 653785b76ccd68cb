PYTHON ?= python3
BIN := .venv/bin
BENCHMARKS := speed radio queues min_rates fairness years solvers scaling accuracy reliability policies causal scores \
	weather intervals records variants sizing verdicts extremes

.PHONY: demo docs test test-notebooks test-lowest lint bench notebooks

demo: .venv/installed
	$(BIN)/eh-cvx compare --solvers dual,numpy,clarabel

# Many tests start a Python, which may not be allowed to cache bytecode itself.
# The workers fill the cores, so BLAS's own threads would only spin.
test: .venv/installed-dev
	$(BIN)/python -m compileall -q eh_cvx
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal -k "not test_notebooks"

test-notebooks: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal tests/test_manual.py -k test_notebooks

# All the tests on the lowest versions that pyproject.toml allows. ARGS picks some of them.
# Two versions of Numba would overwrite each other's kernels.
test-lowest: .venv-lowest/installed
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/kernels .venv-lowest/bin/pytest -n auto --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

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

.venv-lowest/installed: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-lowest
	$(BIN)/uv pip install --quiet --python .venv-lowest --resolution lowest-direct -e ".[test]"
	touch $@

.venv/installed-dev: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -e ".[dev]"
	touch $@ .venv/installed
