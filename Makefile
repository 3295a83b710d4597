PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# The tests start many processes, and each would otherwise compile the source or spin idle BLAS threads.
test test-long: export PYTHONDONTWRITEBYTECODE =
test test-long: export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-long test-windows lint bench clean

demo: $(VENV)/.installed
	@$(BIN)/daq demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 3 --dist worksteal

test-long: $(VENV)/.installed-dev
	$(BIN)/pytest -n 3 --dist worksteal --long

test-windows: $(VENV)/.installed-dev
	$(BIN)/pytest --long tests/windows

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "solardaq needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[all,$*]'
	@touch $@ $(VENV)/.installed

clean:
	rm -rf $(VENV) dist .*_cache .hypothesis
