"""A `Config` acts as the file that it was read from."""

import pickle
from pathlib import Path

import pytest

import flexagg
from flexagg import MARKETS, Config, InputError, read_config
from flexagg.api.inputs.settings import market_config, trading_config


def outcome(function, **options):
    try:
        return function(options)
    except InputError:
        return "refused"


@pytest.mark.parametrize("function", [market_config, trading_config])
@pytest.mark.parametrize("market", [None, "paper", "nordpool"])
@pytest.mark.parametrize(
    "text",
    [
        "dispatch: {margin_minutes: 30}",
        "market: {lot_kw: 10, most_orders: 2}",
        "market: {slot_minutes: 60}",  # It equals the paper's default, and must still count.
        "market: {preset: paper, lot_kw: 10}",
        "market: nordpool",
        "market: {lot_kw: 1000000}",  # Nord Pool's largest order is smaller.
    ],
)
def test_a_config_gives_the_settings_that_its_file_gives(cli, function, market, text):
    Path("c.yaml").write_text(text)
    expected, config = outcome(function, config="c.yaml", market=market), read_config("c.yaml")
    copies = config.changed(fleet=config.fleet), pickle.loads(pickle.dumps(config))
    for same in (config, *copies):
        assert outcome(function, config=same, market=market) == expected


def test_a_config_made_in_python_keeps_a_market_only_if_it_chose_one():
    def traded_on(config):
        return trading_config({"config": config}).market

    nordpool, paper = MARKETS["nordpool"], MARKETS["paper"]
    assert traded_on(Config()) == nordpool
    assert traded_on(Config(market={"lot_kw": 10})) == nordpool.changed(lot_kw=10)
    assert traded_on(Config(market=paper)) == traded_on(Config().changed(market=paper)) == paper
    assert traded_on(Config().model_copy(update={"market": paper})) == paper


def test_the_preset_that_a_file_was_read_on_stays(cli):
    Path("c.yaml").write_text("market: {lot_kw: 10}")
    bids = flexagg.aggregate(
        flexagg.generate_fleet(5), ["timer"], config=read_config("c.yaml", preset="nordpool")
    )
    assert bids.rules == MARKETS["nordpool"].changed(lot_kw=10)
