# Every target makes its own environment in .venv, with the pinned versions.
PYTHON ?= python3
BIN := .venv/bin
OLDEST := build/oldest

.PHONY: paper-figures demo test test-oldest check-wheel bench

# make paper-figures [PRICES=file] [ARGS="--seed 1"]
paper-figures: .venv/installed
	$(BIN)/flexagg paper --config configs/paper.yaml $(if $(PRICES),--prices "$(PRICES)") $(ARGS)

# Four weeks of generated sessions on made-up prices. It ends with the report's path.
demo: .venv/installed
	@$(BIN)/flexagg generate --cars 300 --from 2001-02-01 --to 2001-03-11 --run results/demo
	@$(BIN)/flexagg replay --prices synthetic --from 2001-02-12 --to 2001-03-11 --lot-kw 1 --tariff configs/tariff.yaml --jobs 1 --run results/demo

test: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-logo
	$(BIN)/mypy
	FLEXAGG_OFFLINE=1 $(BIN)/pytest -n auto --maxprocesses 4

# The tests again, with every dependency at its lower bound in pyproject.toml.
test-oldest:
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -nE 's/.*"([a-z-]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > $(OLDEST)/bounds.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/bounds.txt --editable ".[test]"
	FLEXAGG_OFFLINE=1 NUMBA_CACHE_DIR=$(abspath $(OLDEST))/kernels $(OLDEST)/bin/pytest -n auto --maxprocesses 4 -W ignore::DeprecationWarning $(ARGS)

# Build the wheel, install it outside the checkout, and run the main job there.
check-wheel: .venv/installed
	PYTHON=$(BIN)/python tests/check_wheel.sh

# Rewrites the tables of results/performance.md.
bench: .venv/installed
	$(BIN)/python -m benchmarks.startup
	$(BIN)/python -m benchmarks.stages
	$(BIN)/python -m benchmarks.commands
	$(BIN)/python -m benchmarks.kernel
	$(BIN)/python -m benchmarks.backtest

.venv/installed: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint requirements-dev.txt --editable ".[dev]"
	touch $@
