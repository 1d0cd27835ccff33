# Every target makes its own environment in .venv, with the pinned versions.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: paper-figures test check-wheel bench

# make paper-figures [PRICES=file] [ARGS="--seed 1"]
paper-figures: .venv/installed
	$(BIN)/flexagg paper --config configs/paper.yaml $(if $(PRICES),--prices "$(PRICES)") $(ARGS)

test: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy
	FLEXAGG_OFFLINE=1 $(BIN)/pytest -n auto --maxprocesses 4

# Build the wheel, install it outside the checkout, and run the main job there.
check-wheel: .venv/installed
	PYTHON=$(BIN)/python tests/check_wheel.sh

# Rewrites the tables of docs/performance.md.
bench: .venv/installed
	$(BIN)/python -m benchmarks.stages
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.kernel
	$(BIN)/python -m benchmarks.backtest

.venv/installed: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements-dev.txt --editable ".[dev]"
	touch $@
