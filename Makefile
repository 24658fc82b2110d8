PYTHON ?= python3
VENV ?= .venv
SCRIPTS = $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN = $(VENV)/$(SCRIPTS)
INSTALL = $(BIN)/python -m pip install --quiet
PYTEST = -m pytest -q $(TESTS)
TESTS ?= -n 2 --dist worksteal

.PHONY: demo test lint docs figures test-lowest test-newest test-versions-quick

demo: $(VENV)/.package
	mkdir -p demo
	cd demo && $(abspath $(BIN))/python ../docs/example.py
	@echo "Saved demo/report.html and demo/turnout.png"

test: $(VENV)/.test
	OPENBLAS_NUM_THREADS=1 $(BIN)/python $(PYTEST)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/lint-imports
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build/html

figures: $(VENV)/.test
	$(BIN)/python docs/pages.py

# The tests with the lowest versions that setup.cfg declares, and with the newest.
test-lowest test-newest: test-%: $(VENV)/.uv
	UV=$(BIN)/uv bash .ci/environment $* .venv-$*
	OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=$(abspath .venv-$*)/kernels \
		.venv-$*/$(SCRIPTS)/python $(PYTEST) -o cache_dir=.venv-$*/pytest

# Both at once, on the tests that lean most on other libraries.
test-versions-quick: $(VENV)/.uv
	$(MAKE) -j 2 test-lowest test-newest TESTS="--disable-warnings @.ci/quick-tests"

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: setup.cfg | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable .
	touch $@

$(VENV)/.test $(VENV)/.dev: $(VENV)/.%: setup.cfg | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable ".[$*]"
	touch $@

$(VENV)/.uv: | $(VENV)/pyvenv.cfg
	$(INSTALL) uv
	touch $@
