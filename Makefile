PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --editable

.PHONY: demo test lint docs figures

demo: $(VENV)/.package
	mkdir -p demo
	cd demo && $(abspath $(BIN))/python ../docs/example.py
	@echo "Saved demo/report.html and demo/turnout.png"

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build/html

figures: $(VENV)/.test
	$(BIN)/python docs/pages.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: setup.cfg | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: setup.cfg | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@
