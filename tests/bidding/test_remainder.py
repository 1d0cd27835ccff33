import datetime as dt

import numpy as np
import pytest

import flexagg
from flexagg.model.prices import synthetic_prices
from tests.helpers import write_prices

FLEET = flexagg.generate_fleet(2000, 1)
PAST = {"prices": synthetic_prices(), "day": dt.date(2001, 2, 20)}


def bid(name, remainder=None, rules=None):
    settings = flexagg.StrategySettings(remainder=remainder)
    return flexagg.aggregate(FLEET, name, rules, settings=settings, **PAST)


@pytest.mark.parametrize("name", ["dp", "fit"])
@pytest.mark.parametrize("remainder", ["plug_in", "timer", "forecast"])
def test_the_remainder_charges_like_that_baseline_and_the_orders_stay(name, remainder):
    default, changed = bid(name), bid(name, remainder)
    plan = flexagg.make_offers(FLEET).earliest if remainder == "plug_in" else bid(remainder).plan
    assert len(default.remainder) > 20
    assert changed.plan[default.remainder].tolist() == plan[default.remainder].tolist()
    assert changed.order_names.tolist() == default.order_names.tolist()


def test_a_baseline_without_orders_stays_what_it_is():
    assert np.array_equal(bid("forecast", "plug_in").plan, bid("forecast").plan)


@pytest.mark.parametrize("market", flexagg.MARKETS)
def test_a_timed_remainder_saves_more_in_a_backtest(cli, no_figures, market):
    write_prices("p.csv", days=33)
    cli("generate --size 1000")
    command = f"backtest --prices p.csv --algo dp --jobs 1 --market {market}"
    costs = [
        cli.json(command, *flags)["strategies"]["dp"]["cost_eur"]
        for flags in ((), ("--remainder", "plug_in"), ("--remainder", "forecast"))
    ]
    assert costs[0] == costs[1] > costs[2]
