PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install -qq --disable-pip-version-check --constraint requirements.lock

.PHONY: install demo test test-all lint docs site benchmarks data lock

install: .venv/.installed

demo: .venv/.installed
	@$(BIN)/intermodal run

test: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-all: .venv/.dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/.installed
	$(BIN)/python docs/settings.py

site: .venv/.docs
	$(BIN)/mkdocs build --strict

benchmarks: .venv/.benchmarks
	$(BIN)/python -m benchmarks

data: .venv/.installed
	$(BIN)/python -m data.build

lock: .venv/.installed
	$(PIP) uv
	$(BIN)/uv --no-python-downloads pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file requirements.lock

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed: make PYTHON=python3.12")'
	@$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml requirements.lock | $(BIN)/python
	@echo "Installing into .venv, which takes a few minutes the first time." >&2
	@$(PIP) --editable .
	@touch $@

.venv/.dev .venv/.docs .venv/.benchmarks: .venv/.%: .venv/.installed
	@$(PIP) --editable '.[$*]'
	@touch $@
