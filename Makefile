PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: run test soak lint bench schema compat

run: .venv/run.stamp
	$(BIN)/popsim scenarios/switch.yaml

test: .venv/kernels.stamp
	$(PYTEST)

soak: .venv/kernels.stamp
	$(PYTEST) -m soak

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=. $(BIN)/lint-imports --no-cache

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks

compat:
	$(PYTHON) .ci/compat.py

schema: .venv/run.stamp
	$(BIN)/popsim schema > docs/scenario.schema.json

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/run.stamp: setup.cfg | $(BIN)/pip
	@echo "Installing popsim and its libraries (Mesa, Numba, pandas and others) in .venv"
	$(BIN)/pip install --quiet -e .
	touch $@

.venv/dev.stamp: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet -e ".[dev]"
	touch $@ .venv/run.stamp

# Compiled once here, and not by each worker of the tests and each process that they start.
.venv/kernels.stamp: .venv/dev.stamp
	$(BIN)/python -m compileall -q popsim plugins scenarios
	$(BIN)/python -c "import popsim; [popsim.load('tiny', engine=each).run() for each in ('agents', 'counts')]"
	$(BIN)/python -c "import popsim; popsim.load('switch', n=999, plugins=[dict(use='boosting', bound=40)]).run('N < 9%')"
	$(BIN)/python -c "import popsim; popsim.load('averaging', n=999, initial={0: 500, 50000: 499}).run()"
	$(BIN)/python -c "import popsim; popsim.sweep('approximate_majority', n=100, trials=2, workers=1)"
	$(BIN)/python -c "import popsim; popsim.load('graph_majority', events=dict(at=1, remove=1)).run()"
	$(BIN)/python -c "import popsim; popsim.solve('approximate_majority', n=100); popsim.solve('epidemic', n=9, run=dict(until=1))"
	$(BIN)/python -c "import popsim; popsim.load('birth_death').run(); popsim.load('oscillator', n=99).run()"
	touch $@
