PYTHON ?= python3
VENV ?= .venv
CLIPS ?= $(addprefix ../shared/data/videos/,finger_tapping_left.mp4 hand_movements_left.mp4)
BIN := $(VENV)/bin

.PHONY: install demo test test-install lint benchmark schemas lock

install: $(VENV)/.installed

$(VENV)/.installed: requirements.txt pyproject.toml hatch_build.py
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

demo: install
	$(BIN)/tapdata demo demo

test: install
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

test-install: install
	$(BIN)/python -m pytest --numprocesses 2 -m install

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The peer needs Python 3.12 or older.
.venv-peer/.installed:
	$(PYTHON) -m venv .venv-peer
	.venv-peer/bin/python -m pip install --quiet mediapipe==0.10.21
	touch $@

.park:
	$(BIN)/python validation/study.py ../shared/data $@ park

benchmark: demo .venv-peer/.installed .park
	$(BIN)/python benchmarks/startup.py demo
	$(BIN)/python benchmarks/video.py .venv-peer/bin/python $(CLIPS)
	$(BIN)/python benchmarks/body.py .venv-peer/bin/python $(CLIPS)
	$(BIN)/python benchmarks/features.py $(CLIPS)
	$(BIN)/python benchmarks/sensor.py
	$(BIN)/python benchmarks/models.py .park

schemas: install
	$(BIN)/python -m tapdata.schema.export .
	$(BIN)/python -m tapdata.features.dictionary .

lock: install
	$(BIN)/uv pip compile pyproject.toml --extra dev --extra dask --extra deep --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.txt
