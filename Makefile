# Every target does its own set-up, in .venv. Options go in ARGS: make demo ARGS="--date 2021-05-14"
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

# A compiled module shadows its source, so editing either file of one installs again.
TYPES := $(shell find schemas simulator streams app -name '*.pxd')
INPUTS := pyproject.toml constraints.txt setup.py $(TYPES) $(TYPES:.pxd=.py)

.PHONY: demo test lint wheel bench chaos prove mutate schemas clean

demo: .venv/installed
	@$(BIN)/flexbus demo $(ARGS)

# More workers than cores, as most tests spend their time waiting for other processes.
test: .venv/installed-dev
	$(BIN)/python -m pytest --numprocesses 4 --dist worksteal $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/installed-dev
	$(BIN)/python -m build --outdir dist

bench: .venv/installed-dev .venv/quix/installed
	$(BIN)/python -m benchmarks $(ARGS)

chaos: .venv/installed-dev
	$(BIN)/python -m tests.chaos.cluster --faults 1000 $(ARGS)

prove: .venv/installed-dev
	$(BIN)/python -m tests.judge $(ARGS)

mutate: .venv/installed-dev
	@$(INSTALL) mutmut
	$(BIN)/python -m tests.mutation $(ARGS)

schemas: .venv/installed
	$(BIN)/python -m flex_schemas.records
	$(BIN)/python -m flexbus._control._openapi > docs/control-api.json
	$(BIN)/python -m tests.docs.reference

clean:
	rm -rf .venv build dist *.egg-info
	find schemas simulator streams app -name '*.so' -delete

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "flexbus needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv .venv

.venv/installed: $(INPUTS) | $(BIN)/python
	@echo "Installing flexbus in .venv. The first time, this takes a few minutes."
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: $(INPUTS) | $(BIN)/python
	@echo "Installing flexbus and its development tools in .venv. The first time, this takes a few minutes."
	@$(INSTALL) --editable '.[dev]'
	@touch .venv/installed $@

.venv/quix/installed: benchmarks/quix-requirements.txt | $(BIN)/python
	@$(PYTHON) -m venv .venv/quix
	@.venv/quix/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@
