# make book      execute every notebook and build _build/html; SET="chi_x=4 oscillator.kappa=1" overrides parameters
# make check     lint, types and the quick tests, for use while working
# make test      lint, types, every test and nbval
# make lowest    the quick tests on the lowest declared versions, in .venv-lowest
# make refresh   store new outputs in the notebooks; NOTEBOOKS="kerr baselines" picks some

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/installed

.PHONY: book lint check test lowest refresh

book: $(READY)
	$(BIN)/python scripts/build_book.py $(SET)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

check test: export OPENBLAS_NUM_THREADS = 1

check: lint
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow"

test: lint
	$(BIN)/pytest -n 2 --dist worksteal
	$(BIN)/pytest -n 2 --dist loadscope --nbval notebooks

lowest: $(READY)
	$(BIN)/python scripts/check_lowest.py

refresh: $(READY)
	$(BIN)/python scripts/run_notebooks.py $(NOTEBOOKS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(READY): requirements.txt pyproject.toml | $(BIN)/python
	@echo "Installing the pinned packages into .venv"
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements.txt -e ".[book,dev]"
	$(BIN)/python -m compileall -q mhavok_lite  # as pip does, except for an editable install
	touch $@
