PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
DEMO ?= demo

export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint calibrate container cluster generated lock

$(VENV)/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-deps -r requirements.lock
	$(BIN)/pip install --quiet --no-deps -e .
	touch $@

$(VENV)/installed-dev: requirements-dev.lock $(VENV)/installed
	$(BIN)/pip install --quiet --no-deps -r requirements-dev.lock
	touch $@

demo: $(VENV)/installed
	test -f $(DEMO)/bids/dataset_description.json || \
		{ rm -rf $(DEMO)/bids && $(BIN)/python -m eegfmri_app.simulate $(DEMO)/bids; }
	$(BIN)/eegfmri-app $(DEMO)/bids $(DEMO)/out participant
	$(BIN)/eegfmri-app $(DEMO)/bids $(DEMO)/out group

test: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

calibrate: $(VENV)/installed-dev
	$(BIN)/python -m calibration

# As root, with buildah and debootstrap.
container: $(VENV)/installed-dev
	$(BIN)/pytest -m container tests/deployment

# As root, with Slurm and munge.
cluster: $(VENV)/installed-dev
	$(BIN)/pytest -m cluster tests/deployment

# The files that are made from the code's own tables.
generated: $(VENV)/installed
	$(BIN)/python -m tools.generate

# Needs uv. Keeps the versions that still fit; add UPGRADE=--upgrade to renew them.
COMPILE := uv pip compile --quiet --no-header --no-annotate --python-version 3.11 $(UPGRADE)
lock:
	$(COMPILE) pyproject.toml -o requirements.lock
	$(COMPILE) pyproject.toml --extra dev -c requirements.lock -o requirements-dev.lock
