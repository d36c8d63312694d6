# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin
# Where no CPU build of torch is at hand: make test EXTRAS=test,cluster,video,game
EXTRAS ?= test,train,zoo,cluster,video,game

.PHONY: demo test lint

demo: .venv/installed-core
	$(BIN)/gensync evaluate --episodes 500 --out results-demo --overwrite
	$(BIN)/gensync benchmark --pmus 1 --pmus 2 --pmus 3 --episodes 100 --workers 2 \
		--controller autosync --controller robust --controller certified \
		--out results-demo/worst-case --overwrite

test: .venv/installed-$(EXTRAS)
	$(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-$(EXTRAS): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$(EXTRAS)]'
	touch $@
