# Every target builds .venv first if it is missing or out of date.
PYTHON ?= python3
PORT ?= 5000
# The versions behind the reports. `make CONSTRAINTS=` installs the newest ones instead.
CONSTRAINTS ?= constraints.txt
BIN := .venv/bin
READY := .venv/.ready

# Stages call `python`, which must be the environment's.
export PATH := $(CURDIR)/$(BIN):$(PATH)
# Through the environment, so that no character of a path means anything to make or the shell.
unexport DATA
export STUDY_DATA := $(value DATA)

.PHONY: repro demo colour test quick lint install ui paper laptop dota mnist codec vae

repro: $(READY)
ifdef JOBS
	$(BIN)/python -m stages.parallel --jobs $(JOBS)
else
	$(BIN)/python -m stages.params
	$(BIN)/dvc repro
endif

test: $(READY)
	$(BIN)/python -m pytest

quick: $(READY)
	$(BIN)/python -m pytest -m 'not slow'

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

install: $(READY)

ui: $(READY)
	$(BIN)/python -m stages.tracking $(PORT)

paper laptop: $(READY)
	$(BIN)/python -m stages.profile $@

demo colour dota mnist codec vae: $(READY)
	$(BIN)/python -m stages.study $@ "$$STUDY_DATA" $(PIECES)

$(READY): pyproject.toml $(CONSTRAINTS)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install $(addprefix --constraint=,$(CONSTRAINTS)) --editable ".[pipeline,benchmark,dask,heic,xarray,zarr,remote,video,dev]"
	touch $@
