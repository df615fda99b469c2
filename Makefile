NEW_ENOUGH = -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$p $(NEW_ENOUGH) 2>/dev/null && echo $$p && break; done)
BIN = .venv/bin

.PHONY: demo test lint bench docs
.PRECIOUS: .venv/.extra-%

demo: .venv/.core
	$(BIN)/hydroda run configs/quickstart.yaml --force

test: .venv/.extra-test .venv/.torch
	$(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/.extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.extra-bench .venv/.torch
	$(BIN)/python -m benchmarks.speed

docs: .venv/.core
	$(BIN)/hydroda list --format markdown > docs/options.md

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "hydroda needs Python 3.11 or later: make PYTHON=/path/to/it"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# The version that the LSTM is tested with. `make test TORCH=torch` takes any.
TORCH ?= torch==2.13.0
.venv/.torch: | $(BIN)/pip
	$(BIN)/pip install --quiet "$(TORCH)"
	@touch $@

.venv/.extra-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
