# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin
# Where no CPU build of torch is at hand: make test EXTRAS=test,cluster,video,game,onnx,fmu,offline,docs
EXTRAS ?= test,train,zoo,cluster,video,game,onnx,fmu,offline,docs

# Only what is imported gets compiled, and only once: installing is then much quicker, and so is each
# of the many processes that the tests start.
unexport PYTHONDONTWRITEBYTECODE
INSTALL := -m pip install --quiet --no-compile
PYTEST := $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist worksteal

.PHONY: demo quick test lint docs walkthroughs integrations

demo: .venv/installed-core
	$(BIN)/gensync demo --overwrite

quick: .venv/installed-$(EXTRAS)
	$(PYTEST) -m 'not slow'

test: .venv/installed-$(EXTRAS)
	$(PYTEST)

lint: .venv/installed-$(EXTRAS)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/installed-docs
	$(BIN)/mkdocs build --strict

# Both walk-throughs as they are written, from a wheel in a venv outside this clone.
walkthroughs: .venv/installed-$(EXTRAS)
	$(BIN)/python -m pytest -q --durations 0 integrations/test_wheel.py

# The recipes of docs/frameworks.md, with the libraries that they are for, in a venv of their own.
# The Modelica relay is run too, if OpenModelica's omc is on the path.
integrations: .venv-integrations/installed
	.venv-integrations/bin/python -m pytest -q --durations 0 integrations/test_recipes.py \
		integrations/test_modelica.py

.venv-integrations/installed: pyproject.toml constraints.txt integrations/requirements.txt
	$(PYTHON) -m venv .venv-integrations
	.venv-integrations/bin/python $(INSTALL) --constraint constraints.txt \
		--requirement integrations/requirements.txt --editable '.[onnx,fmu,offline]'
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed-core: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) --editable .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python $(INSTALL) --editable '.[docs]'
	touch $@

.venv/installed-$(EXTRAS): pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python $(INSTALL) --constraint constraints.txt --editable '.[$(EXTRAS)]'
	touch $@ $(if $(findstring docs,$(EXTRAS)),.venv/installed-docs)
