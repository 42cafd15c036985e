PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
# Every core has a test to run, so OpenBLAS's idle threads sleep at once. The tests' many processes share their bytecode.
PYTEST = OPENBLAS_THREAD_TIMEOUT=4 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test test-long lint docs benchmarks

demo: $(READY)  ## Solve the example cell
	$(BIN)/uline solve examples/gear_cell.toml --tol 1e-7

test: $(READY)  ## Run the tests, but for the long ones
	$(PYTEST) -m 'not long'

test-long: $(READY)  ## Run the long tests: statistical studies, large lines, notebooks and the browser
	$(PYTEST) -m long

lint: $(READY)  ## Style, types, and which part may import which
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src
	$(BIN)/lint-imports

docs: $(READY)  ## Build the manual as a site, in site/. Any warning fails it
	$(BIN)/pip install -q -e '.[docs]'
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs --doctree-dir build/doctrees . site

benchmarks: $(READY)  ## Run every benchmark beside its peers, and rewrite docs/benchmarks.md
	$(BIN)/pip install -q -e '.[peers]'
	$(BIN)/python benchmarks/run_all.py --full

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e '.[dev]'
	touch $@
