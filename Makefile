PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-all test-compose lint docs staged bench

# The paper's Halpern method on its own problem, for the 2000 rounds that the paper ran.
demo: .venv/installed
	$(BIN)/proxring run paper --method halpern --rounds 2000

# One thread each, since the tests already fill the cores.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses auto --dist worksteal

# Every feature, in a few minutes.
test: .venv/installed-test
	$(PYTEST) -m 'not compose and not long'

# The same, and then the long suites: fault schedules, sweeps against other solvers, full audits.
test-all: test
	$(PYTEST) -m 'long and not compose'

# Needs a Docker engine and Compose. PROXRING_BASE=python:3.12-slim skips building a base image.
test-compose: .venv/installed-test
	$(BIN)/python -m pytest -q -m compose tests/compose

# A folder of sparse programs to time against SCS, where the checkout has one beside it.
PROGRAMS ?= ../shared/cases/benchmarks

# Every table is printed, also after a miss.
bench: .venv/installed-test
	-$(MAKE) .venv/disropt/installed
	missed=0; for table in speed.py fits.py 'sparse.py $(PROGRAMS)' gaps.py scaling.py service.py noise.py; do \
		$(BIN)/python benchmarks/$$table || missed=1; echo; done; exit $$missed

lint: .venv/installed-lint staged
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict build/package/proxring
	cd build/package && ../../$(BIN)/lint-imports --config ../../pyproject.toml

# The manual, in build/site. `.venv/bin/mkdocs serve` then shows it.
docs: .venv/installed-docs staged
	$(BIN)/mkdocs build

# mypy and the API reference cannot follow an editable install, so they read a staged copy.
staged: .venv/installed
	rm -rf build/lib build/package
	$(BIN)/pip install -q --no-deps --target build/package .

.venv/created: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "proxring needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	touch $@

# pip would compile on one core, and the libraries' own tests too. Like pip, this lets a file fail.
COMPILE := $(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib 2>/dev/null || true

.venv/installed: .venv/created
	$(BIN)/pip install -q --no-compile -e .
	$(COMPILE)
	touch $@

.venv/installed-%: .venv/created
	$(BIN)/pip install -q --no-compile -e '.[$*]'
	$(COMPILE)
	touch .venv/installed $@

# DISROPT needs older packages than ours. Without this environment its row is the only one lost.
.venv/disropt/installed: .venv/created
	$(PYTHON) -m venv .venv/disropt
	.venv/disropt/bin/pip install -q disropt==0.1.9 cvxpy==1.3.2 'numpy<2' 'scipy<1.12' mpich mpi4py
	touch $@
