PYTHON ?= python3
BIN := .venv/bin
# Most tests wait on a server, so one process more than cores.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n 3 --dist loadfile

.PHONY: install demo demo-kafka test test-fast test-stack test-firmware test-web test-home-assistant test-faults data evaluate bench lint schemas constraints

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Somno needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	@echo "Installing Somno and its libraries into .venv. This takes a few minutes, once."
	@$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[all,dev]'
	@touch $@

demo: install
	@$(BIN)/somno demo $(FILES)

demo-kafka: install
	@$(BIN)/python deploy/stack.py $(BIN)/somno demo $(FILES)

test: install
	$(PYTEST)

test-fast: install
	$(PYTEST) -m 'not (server or stack or web or data or firmware or home_assistant)'

test-stack: install
	$(PYTEST) -m stack

# FAULTS=100 SEED=2 make a longer or another run.
test-faults: install
	OMP_NUM_THREADS=1 PYTHONPATH=deploy $(BIN)/python -m tests.faults $(if $(FAULTS),--faults $(FAULTS)) $(if $(SEED),--seed $(SEED))

test-web: install
	$(PYTEST) -m web

test-home-assistant: install
	@test -n "$(HASS_PYTHON)" || { echo "Name a Python that has Home Assistant in HASS_PYTHON: see docs/testing.md"; exit 1; }
	HASS_PYTHON=$(HASS_PYTHON) $(BIN)/pytest -m home_assistant tests/app/features/automation

test-firmware: install
	$(MAKE) -C firmware
	$(PYTEST) -m firmware

# Fetches the public recordings into SOMNO_DATA. SETS="slpdb mitdb" picks some; AGREE=yes accepts their terms unasked.
data: install
	@PYTHONPATH=agents $(BIN)/python -m training.data $(if $(filter yes,$(AGREE)),--agree) $(SETS)

# Retrains the shipped models and rewrites the tables of docs/reference/accuracy.md. TASKS picks some.
# JAX trains up to twice as fast if glibc keeps the memory that it frees.
evaluate: install
	MALLOC_MMAP_THRESHOLD_=4000000000 MALLOC_TRIM_THRESHOLD_=4000000000 MALLOC_ARENA_MAX=1 \
	OMP_NUM_THREADS=1 PYTHONPATH=agents $(BIN)/python -m training $(TASKS)

# Prints each figure of docs/reference/performance.md beside its target, and fails on a miss. PARTS="library pages" picks some.
bench: .venv/bench-installed
	OMP_NUM_THREADS=1 PYTHONPATH=agents:deploy $(BIN)/python -m benchmarks $(PARTS)

.venv/bench-installed: .venv/installed
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[bench]'
	@touch $@

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

schemas: install
	$(BIN)/python -m somno_schemas.export schemas/json

# Pins what .venv holds now.
constraints:
	$(BIN)/pip list --disable-pip-version-check --format freeze --exclude somno --exclude pip --exclude setuptools > constraints.txt
