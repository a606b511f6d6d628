PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

# The paper's Halpern method on its own problem, for the 2000 rounds that the paper ran.
demo: .venv/installed
	$(BIN)/proxring run paper --method halpern --rounds 2000

test: .venv/installed-test
	$(BIN)/python -m pytest -q

# mypy sees only one file through an editable install, so it checks a staged copy.
lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lib build/typed
	$(BIN)/pip install -q --no-deps --target build/typed .
	$(BIN)/mypy --strict build/typed/proxring
	cd build/typed && ../../$(BIN)/lint-imports --config ../../pyproject.toml

.venv/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "proxring needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/pip install -q -e '.[$*]'
	touch $@

# Needs a Docker engine and Compose. PROXRING_BASE=python:3.12-slim skips building a base image.
.PHONY: test-compose
test-compose: .venv/installed-test
	$(BIN)/python -m pytest -q -m compose tests/compose
