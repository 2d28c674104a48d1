# Each target sets up what it needs in .venv, with the versions in constraints.txt. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: run test test-lowest lint docs benchmarks clean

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

# The site's pages link to files outside docs/, so it is built from a copy that has those too. A broken link is an error.
docs: .venv/docs
	rm -rf build/pages build/source
	mkdir -p build/pages build/source
	ln -s ../../ibol_envs build/source/ibol_envs
	ln -s ../../agents build/source/ibol_agents
	cp -R CITATION.cff LICENSE docs examples build/pages
	for page in *.md docs/*.md; do sed 's/tutorial\.ipynb)/tutorial.md)/' $$page > build/pages/$$page; done
	$(BIN)/python -m nbconvert --log-level WARN --to markdown build/pages/docs/tutorial.ipynb
	$(BIN)/zensical build --clean --strict
	@echo "Wrote build/site. To read it, with search: python -m http.server --bind 127.0.0.1 --directory build/site"

benchmarks: .venv/dev
	$(BIN)/python benchmarks/run.py $(ARGS)

clean:
	rm -rf .venv .venv-lowest build dist *.egg-info .cache .mypy_cache .pytest_cache .ruff_cache
	find . -name __pycache__ -prune -exec rm -rf {} +

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[docs]"
	touch $@ .venv/core

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[rl,ml,tables,cluster,dev]"
	touch $@ .venv/core
