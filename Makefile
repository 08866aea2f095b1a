# Each target makes the virtual environment, and installs in it what it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS ?= speed scaling estimators means grouped clusters nonlinear staggered
CASES ?= 3000
SEED ?= 0
PAPERS ?= petersen grouped slopes laws

.PHONY: demo test test-pandas2 test-oldest fuzz compare calibrate docs lint bench bench-large replicate clean

demo: $(VENV)/has-demo
	$(BIN)/panelreg demo

# One BLAS thread for each test process; the tests of a folder share compiled code.
test: $(VENV)/has-test
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup $(TESTS)

test-pandas2: $(VENV)/has-test
	$(BIN)/pip install -q --upgrade --no-deps --target $(VENV)/pandas2 "pandas<3" pytz tzdata
	PYTHONPATH=$(abspath $(VENV))/pandas2 $(MAKE) test

# Every required package at the lowest version that pyproject.toml accepts.
test-oldest:
	mkdir -p $(VENV)
	sed -n '/^dependencies/,/^]/s/.*"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > $(VENV)/oldest.txt
	PIP_CONSTRAINT=$(abspath $(VENV))/oldest.txt $(MAKE) test VENV=$(VENV)/oldest

fuzz:
	HYPOTHESIS_PROFILE=long $(MAKE) test TESTS=tests/api/test_any_input.py

compare: $(VENV)/has-demo
	$(BIN)/python -m benchmarks.compare --cases $(CASES) --seed $(SEED)

calibrate: $(VENV)/has-demo
	$(BIN)/python -m benchmarks.calibrate --seed $(SEED)

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict --quiet

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/has-bench
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name; done

bench-large: $(VENV)/has-bench
	$(BIN)/python -m benchmarks.larger_than_memory

replicate: $(VENV)/has-demo
	set -e; for name in $(PAPERS); do $(BIN)/python -m benchmarks.replicate.$$name; done

clean:
	rm -rf $(VENV) build dist site

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e ".[$*]"
	touch $@
