# Each target sets up what it needs in .venv, with the versions in constraints.txt. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test test-lowest lint benchmarks clean

run: .venv/core
	$(BIN)/ibol compare $(ARGS)

test: .venv/dev
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(ARGS)

# Every "name>=version" in pyproject.toml becomes "name==version", in an environment of its own.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	{ grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+"' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/'; \
	  grep '^torch==' constraints.txt; } > .venv-lowest/floors.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/floors.txt --editable ".[rl,ml,tables,cluster,dev]"
	.venv-lowest/bin/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal $(ARGS)

lint: .venv/dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy

benchmarks: .venv/dev
	$(BIN)/python benchmarks/run.py $(ARGS)

clean:
	rm -rf .venv .venv-lowest build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[rl,ml,tables,cluster,dev]"
	touch $@ .venv/core
