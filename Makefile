PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# dask-awkward needs an older Dask than the one that everything else is tested with.
OLD_DASK := $(VENV)/dask-awkward
OLDEST := $(VENV)/oldest
# uv installs the development tools in seconds, where pip takes minutes. It reads no pip.conf, so
# behind a mirror use: make test INSTALL=".venv/bin/pip install --quiet"
INSTALL ?= $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python

# The tests start many processes, and without stored bytecode each compiles the source again.
unexport PYTHONDONTWRITEBYTECODE
# The tests make many large arrays. These let glibc reuse their memory, and save the page faults.
test test-fast: export MALLOC_MMAP_MAX_ = 0
test test-fast: export MALLOC_TRIM_THRESHOLD_ = 4000000000
# Each core has a test already, so the threads of numpy's matrix products would only wait.
test test-fast: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo docs figures test test-fast test-oldest lint

demo: $(VENV)/installed
	$(BIN)/dirflow demo

docs: $(VENV)/installed-dev
	rm -rf build/site
	$(BIN)/sphinx-build --fail-on-warning --quiet --conf-dir docs/site . build/site

figures: $(VENV)/installed-dev
	MPLBACKEND=Agg $(BIN)/python tests/support/pages.py

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile --ignore tests/running/test_dask_awkward.py
	PYTHONPATH=$(OLD_DASK) $(BIN)/pytest tests/running/test_dask_awkward.py

test-fast: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

# Outside CI. Give it the oldest Python too: make test-oldest PYTHON=python3.10
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -nE '/^(requires|dev) /d; s/.*"([a-z-]+)(\[.*\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml \
		> $(OLDEST)/floors.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/floors.txt --editable '.[dev]'
	$(OLDEST)/bin/pytest -n 2 --dist loadfile --ignore tests/running/test_dask_awkward.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml Makefile | $(BIN)/python
	$(BIN)/pip install --quiet uv
	$(INSTALL) --editable '.[dev]'
	$(INSTALL) --no-deps --upgrade --target $(OLD_DASK) \
		dask==2025.3.1 distributed==2025.3.1 dask-awkward==2026.2.1 dask-histogram==2026.2.0
	touch $@ $(VENV)/installed
