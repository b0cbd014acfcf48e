PYTHON ?= python3
WORKERS ?= 2
BIN := .venv/bin
# One BLAS thread for each process: more would only spin, and slow the others down.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses=$(WORKERS) --dist=loadgroup --durations=10

.PHONY: demo test test-all install check benchmark validation

demo: install
	$(BIN)/morphomodes demo --out demo

test: install
	$(PYTEST) -m 'not slow'

test-all: test
	$(PYTEST) -m slow

install: .venv/installed

check: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/peers
	$(BIN)/python -m benchmarks

validation: .venv/peers
	$(BIN)/python -m validation

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Name one: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@echo "Installing into .venv. The first time, this takes a few minutes."
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test]'
	touch $@

.venv/peers: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test,benchmark]'
	touch $@
