# Each target sets up what it needs in .venv. Needs only Python 3.11 or later, pip and make.
PYTHON ?= python3
PORT ?= 8000
MINUTES ?= 10
BIN := .venv/bin

.PHONY: run check test gate-search image-test lint lint-python install format openapi constraints

# The key for stored secrets. None is made for PostgreSQL, whose other users would lack it.
ifeq ($(DOSEWARD_SECRET_KEY)$(DOSEWARD_SECRET_KEY_FILE)$(filter postgres%,$(DOSEWARD_DATABASE_URL)),)
run: export DOSEWARD_SECRET_KEY_FILE = doseward.key
run: doseward.key
endif

run: .venv/.installed
	$(BIN)/doseward serve --demo --port $(PORT)

doseward.key: | .venv/.installed
	$(BIN)/doseward secrets create-key $@

# The tests that need no server or browser, after the quick part of lint.
check: lint-python
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -q --dist worksteal -m 'not slow'

# Compiled first: the tests start many processes, which may be forbidden to keep bytecode.
test: lint
	$(BIN)/python -m compileall -q app
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 -q -rs --dist worksteal

# Looks for a sequence of events after which the wrong dose is in force.
gate-search: .venv/.installed
	$(BIN)/python -m tests.trial.gate_search --minutes $(MINUTES)

# Builds the image with docker, podman or buildah, and uses it. docs/operator/containers.md has its settings.
image-test:
	$(PYTHON) -u -m tests.image

lint-python: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint: lint-python
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && \
	export DOSEWARD_DATABASE_URL="sqlite:///$$scratch/check.db" && \
	$(BIN)/doseward migrate && $(BIN)/alembic check

install: .venv/.installed

format: .venv/.installed-dev
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Rewrites docs/openapi.json. It refuses a change that breaks clients, unless FORCE=1.
openapi: .venv/.installed-dev
	$(BIN)/python -m tests.contract.document $(if $(filter 1,$(FORCE)),--force)

# Pins the newest versions that pyproject.toml allows.
constraints:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && $(PYTHON) -m venv "$$scratch" && \
	"$$scratch/bin/pip" install -q -e '.[dev]' && \
	"$$scratch/bin/pip" list --format freeze --exclude doseward --exclude pip --exclude setuptools > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Doseward needs Python 3.11 or later. Try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	@touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install -q -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.installed
