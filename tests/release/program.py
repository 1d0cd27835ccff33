"""A user's program as written for 0.1.0, with every public name. It must never need a change."""

import copy
import dataclasses
import datetime as dt
import pickle
from pathlib import Path

import numpy as np
import pytest

import flexagg

DAY, LONG_DAY = dt.date(2024, 10, 24), dt.date(2024, 10, 27)

# Settings, by every name that they had.
rules = flexagg.MarketRules(
    lot_kw=10,
    deviation_kw=2,
    most_orders=3,
    longest_duration_h=6,
    least_flexibility_h=2,
    most_groups=2,
    most_blocks_per_group=7,
    most_blocks=14,
    largest_order_mw=5,
)
assert (rules.most_orders, rules.most_groups, rules.most_blocks) == (3, 2, 14)
assert (rules.longest_duration_slots, rules.least_flexibility_slots) == (6, 2)
assert (rules.largest_order_kw, rules.blocks_per_order(4), rules.period_slots) == (5000, 3, 48)
assert (rules.midnights(LONG_DAY), rules.midnights(None)) == ((25, 49), (24, 48))
assert (rules.clocks_change(DAY), rules.clocks_change(LONG_DAY)) == (False, True)
assert rules.changed(most_orders=4).most_orders == 4
assert rules.model_copy(update={"most_orders": 1}).model_dump()["most_orders"] == 1
assert flexagg.MarketRules(**{**rules.model_dump(), "most_orders": 2}).most_orders == 2
assert rules.model_dump(include={"most_orders"}) == {"most_orders": 3}
assert pickle.loads(pickle.dumps(rules)) == copy.deepcopy(rules) == rules
with pytest.raises(ValueError, match="greater than or equal to 1"):
    flexagg.MarketRules(most_orders=0)
settings = flexagg.StrategySettings(most_phases=9, history_days=30, reading="printed")
assert settings.most_phases == settings.changed(history_days=31).most_phases == 9
Path("mine.yaml").write_text("market: {preset: nordpool, most_groups: 2}\nfleet: {size: 7}")
config = flexagg.read_config("mine.yaml")
assert config.market == flexagg.MARKETS["nordpool"].changed(most_groups=2)
assert flexagg.Config(market={"most_blocks": 9}, strategy=settings).market.most_blocks == 9

# Fleets and offers.
assert len(flexagg.generate_fleet(settings=flexagg.FleetSettings(size=7, power_kw=11))) == 7
fleet = flexagg.generate_fleet(size=300, seed=1)
assert fleet.energy_kwh.sum() == pytest.approx(2053.018)
assert fleet.digest.startswith("5df4c92c918189ae")
typed = flexagg.Fleet(["a", "b"], [1, 40], [8, 90], [3.3 * 3.7, 50], [3.7, 4], None)
assert typed.shortfall_kwh.tolist() == [0, 18]
assert len(dataclasses.replace(typed, power_kw=[11, 11])) == 2
assert len(flexagg.read_fleet("came.csv")) == 31
offers = flexagg.make_offers(typed, slot_minutes=60)
assert (offers.latest.tolist(), offers.period_slots) == ([4, 40], 48)
assert offers.load_kw(offers.earliest).shape == (48,)
rebuilt = flexagg.Offers(60, offers.earliest, offers.latest, offers.bounds, offers.slices_kw)
assert rebuilt.cheapest_starts(-np.arange(48.0)).tolist() == [4, 40]
assert flexagg.Offers.of([(1, 5, [1, 1])], 15).within(2, 6).take(np.array([0])).flexibility == 2
with pytest.raises(flexagg.InputError, match="departure_h"):
    flexagg.Fleet(["a"], [19], [7], [5], [4])

# Prices.
prices = flexagg.read_prices("p.csv", "DK1", unit="EUR/MWh")
assert isinstance(prices, flexagg.PriceSeries)
assert prices.period(DAY).spot_eur_mwh.shape == (48,)
assert prices.period(day=DAY, slot_minutes=15, timezone="UTC").slot_h == 0.25
assert prices.periods([DAY, LONG_DAY], 30, "CET").shape == (2, 96)
assert prices.average_period().total_eur_mwh[:24].mean() == pytest.approx(48, abs=0.1)
assert len(prices.period_days("CET")[0]) == len(prices.days("CET")) - 1 == 35
assert prices.on_grid(int(prices.start_utc[0]), 2, 60).tolist() == prices.eur_mwh[:2].tolist()
assert prices.gaps() == []

# The study.
bids = {name: flexagg.aggregate(fleet, name, rules) for name in ("sa", "dp", "fit")}
bids["group"] = flexagg.aggregate(fleet, "group", rules, settings=settings, prices=prices, day=DAY)
evaluation = flexagg.evaluate(fleet, bids, rules, prices=prices, day=DAY)
assert evaluation.table["cost_eur"].tolist() == pytest.approx(
    [114.0467, 78.2503, 74.7814, 62.1989, 45.878, 45.8007], abs=1e-4
)
assert evaluation.table.loc["dp"].round(1)["orders"] == len(bids["dp"].orders)
settled = evaluation.settlements["dp"]
parts = (settled.orders_eur, settled.remainder_eur, settled.imbalance_eur, settled.tariff_eur)
assert sum(parts) == pytest.approx(settled.cost_eur)
gap_kw = settled.load_kw - settled.ordered_kw - settled.planned_kw
assert abs(gap_kw).sum() == pytest.approx(settled.imbalance_kwh)
assert evaluation.loads().shape == (48, 7)
assert (evaluation.period.day, evaluation.period.zone) == (DAY, "DK1")
replayed = flexagg.backtest(fleet, ["timer", "group"], prices, rules, settings=settings, jobs=1)
costs = replayed.summary()["cost_eur"]
assert costs.drop("group").tolist() == pytest.approx([665.9282, 367.1105, 308.8534], abs=1e-4)
assert costs["optimal"] < costs["group"] <= 316.1731
assert replayed.by_day("saving_eur").shape == (6, 4)
assert (len(replayed.monthly()), replayed.skipped) == (4, ())
assert callable(flexagg.run_paper)  # The command `paper` is held to its files instead.

# Bids made by hand.
pair = flexagg.Fleet(["a", "b"], [18, 18], [31, 31], [20, 10], [10, 10])
both, plan = np.array([0, 1]), np.array([18, 18])
even = flexagg.FlexibleOrder(10, 3, 20.0, 25.0, both, np.array([0, 2]), "A", 100)
assert flexagg.verify_bid(pair, flexagg.Bid((even,), plan), rules).ok
assert even.purchases_kw(period_slots=48).shape == (6, 48)
uneven = flexagg.FlexibleOrder(20, 2, 20, 25, both, np.array([0, 0]), "A", 100)
with pytest.raises(flexagg.InvalidBidError, match="flatness"):
    flexagg.evaluate(pair, {"mine": flexagg.Bid((uneven,), plan)}, rules)
verdict = flexagg.verify_bid(pair, flexagg.Bid((uneven,), plan, flat=False), rules)
assert (verdict.ok, verdict.flatness_waived, verdict.faults) == (True, True, ())
flexagg.evaluate(pair, {"mine": flexagg.Bid((uneven,), plan, False)}, rules)


# Strategies of one's own.
def cheapest_block(offers, rules, context):
    """One block, built on the assumption that all arrays span `rules.period_slots`."""
    assert isinstance(context, flexagg.Context)
    history = context.history
    assert history.spot_eur_mwh.shape == (len(history.weights), rules.period_slots)
    assert history.expected_eur_mwh.reshape(48, -1).shape == (48, 60 // rules.slot_minutes)
    offers = flexagg.Offers(
        offers.slot_minutes, offers.earliest, offers.latest, offers.bounds, offers.slices_kw
    )
    assert rules.midnights(context.day)[0] * rules.slot_h in (23, 24, 25)
    starts = offers.cheapest_starts(history.expected_eur_mwh + np.zeros(rules.period_slots))
    members = np.flatnonzero(offers.flexibility > 0)
    volumes_kw = np.zeros((1, rules.period_slots))
    volumes_kw[0] = np.rint(offers.take(members).load_kw(starts[members]) / rules.lot_kw)
    block = flexagg.ExclusiveGroup(
        volumes_kw * rules.lot_kw, members, np.arange(len(members)), starts[members][None]
    )
    return flexagg.Bid((block,) if volumes_kw.any() else (), starts)


def highest_slice(offers, rules, context):
    """An order that is not flat, and says so."""
    earliest, length = int(offers.earliest.max()), int(offers.lengths.max())
    members = np.flatnonzero(offers.latest >= earliest + rules.least_flexibility_slots)
    peak_kw = offers.take(members).load_kw(np.zeros_like(members)).max()
    order = flexagg.FlexibleOrder(
        volume_kw=np.ceil(peak_kw / rules.lot_kw) * rules.lot_kw,
        duration_slots=length,
        earliest_slot=earliest,
        latest_slot=earliest + rules.least_flexibility_slots,
        members=members,
        offsets=np.zeros_like(members),
    )
    return flexagg.Bid(orders=(order,), plan=offers.earliest, flat=False)


flexagg.register_strategy("cheapest_block", cheapest_block, uses_prices=True)
flexagg.register_strategy("highest_slice", highest_slice, uses_prices=False, places_orders=True)
loose = flexagg.aggregate(fleet, "highest_slice", rules)
assert not loose.flat
assert "baseline" in str(flexagg.verify_bid(fleet, loose, rules))
nordpool = flexagg.MARKETS["nordpool"].changed(lot_kw=10)
for market in (rules, nordpool):  # These days include the one with 25 hours.
    shares = flexagg.backtest(fleet, "cheapest_block", prices, market, jobs=1).summary()
    assert 60 < shares.loc["cheapest_block", "share_of_optimal_pct"] < 100
assert flexagg.Context(settings=settings, known_prices=None, day=DAY).day == DAY
