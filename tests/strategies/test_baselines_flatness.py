"""Only a baseline's orders may be uneven, and every output then says so."""

from dataclasses import replace
from pathlib import Path

import pytest

import flexagg
from flexagg.strategies.paper.start_alignment import start_alignment
from flexagg.strategies.registry import STRATEGIES, Strategy
from tests.helpers import write_prices

FLEET = flexagg.generate_fleet(300, 1)
LABEL = "a baseline that breaks the flatness rule"


@pytest.fixture
def register(monkeypatch):
    def register(flat, **options):
        monkeypatch.setitem(STRATEGIES, "mine", None)
        flexagg.register_strategy(
            "mine", lambda *given: replace(start_alignment(*given), flat=flat), **options
        )

    return register


@pytest.mark.parametrize(
    ("flat", "options", "passes"),
    [
        (True, {"baseline": True}, True),
        (False, {"baseline": False}, False),
        (False, {}, True),
        (True, {}, False),
    ],
)
def test_the_registration_decides(register, flat, options, passes):
    register(flat, **options)
    if passes:
        assert flexagg.aggregate(FLEET, "mine").flatness_waived
    else:
        with pytest.raises(flexagg.InvalidBidError, match="flatness"):
            flexagg.aggregate(FLEET, "mine")


def test_a_built_in_strategy_cannot_waive_its_own_check(monkeypatch):
    monkeypatch.setitem(STRATEGIES, "dp", replace(STRATEGIES["dp"], function=start_alignment))
    with pytest.raises(flexagg.InvalidBidError, match="flatness"):
        flexagg.aggregate(FLEET, "dp")
    assert Strategy("new", start_alignment).baseline is False


@pytest.mark.xdist_group("paper")
def test_every_output_labels_a_bid_that_sets_flat(cli, no_figures, no_paper_figures, register):
    register(False)
    write_prices("p.csv", "2024-09-20", days=33)
    cli("generate --size 300")
    for command in (
        "aggregate --algo mine",
        "verify",
        "evaluate",
        "backtest --algo mine --prices p.csv --jobs 1",
        "backtest --algo mine --prices p.csv --jobs 1 --market nordpool",
        "bid --algo mine --prices p.csv --date 2024-10-22",
        "dispatch --prices p.csv --date 2024-10-22",
    ):
        assert LABEL in cli(command).stdout, command
    assert cli.json("evaluate")["strategies"]["mine"]["baseline_orders"] == 1
    Path("c.yaml").write_text("study: {sizes: [300], fleets_per_size: 1}")
    cli("paper --config c.yaml --jobs 1 --out out")
    assert f"mine is {LABEL}" in Path("out/README.md").read_text()
