"""Orders that the exchange takes, and its replies as its API gives them."""

import datetime as dt
import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexagg
from flexagg.formats.nordpool import replies
from flexagg.formats.nordpool.requests import Auction
from flexagg.market.purchase import Purchase
from flexagg.market.zero_periods import without_zero_periods
from flexagg.strategies.registry import STRATEGIES
from tests.trading.files import BID, DAY, DISPATCH, read, trades


def write_auction(currency="EUR", limits_mw=(-100, 100), permission="Write", **changes):
    edges = pd.date_range(DAY, periods=97, freq="15min", tz="CET").tz_convert("UTC")
    times = edges.strftime("%Y-%m-%dT%H:%M:%SZ")
    contracts = [
        {
            "id": f"NOR_QH_DA_1-20241024-{n + 1:02}_QH",
            "deliveryStart": times[n],
            "deliveryEnd": times[n + 1],
        }
        for n in range(96)
    ]
    area = {"code": "DK1", "curveMinVolumeLimit": limits_mw[0], "curveMaxVolumeLimit": limits_mw[1]}
    portfolio = {"name": "Fleet", "id": "7", "currency": currency, "areas": [area]}
    reply = {
        "id": "NOR_QH_DA_1-20241023",
        "state": "Open",
        "availableOrderTypes": [{"id": 0, "name": "Curve"}, {"id": 1, "name": "Block"}],
        "currencies": [
            {"currencyCode": "EUR", "minPrice": -600, "maxPrice": 4000},
            {"currencyCode": "DKK", "minPrice": -4500, "maxPrice": 30000},
            {"currencyCode": "SEK", "minPrice": -7000, "maxPrice": 45000},
        ],
        "contracts": [{"areaCode": "DK1", "contracts": contracts}],
        "portfolios": [portfolio | {"permission": permission}],
    }
    Path("c.json").write_text(json.dumps(reply | changes))


def first_blocks():
    return list({b["exclusiveGroup"]: b for b in read("blockorders.json")["blocks"][::-1]}.values())


def dispatch(small_run, reply, *flags, **how):
    Path("t.json").write_text(reply if isinstance(reply, str) else json.dumps(reply))
    return small_run(f"{DISPATCH} --trades t.json", *flags, **how)


@given(st.lists(st.lists(st.integers(0, 11), min_size=9, max_size=9), min_size=1, max_size=5))
def test_closing_gaps_keeps_the_energy_and_moves_no_more_lots_than_there_are_gaps(blocks):
    lots = np.array([np.bincount(slots, minlength=12) for slots in blocks], dtype=float)
    closed = without_zero_periods(100 * lots, 100) / 100
    assert (closed <= np.maximum(lots.max(axis=0), 1)).all()
    for before, after in zip(lots, closed, strict=True):
        assert after.sum() == 9
        assert np.trim_zeros(after).min() >= 1
        assert np.abs(after - before).sum() <= 2 * (np.trim_zeros(before) == 0).sum()


def test_a_gap_that_no_site_can_fill_is_trimmed_or_the_block_is_dropped():
    can_fill = np.array([True, True, False, True])
    blocks = np.array([[2.0, 1, 0, 1], [3, 1, 0, 0]])
    assert without_zero_periods(blocks, 1, can_fill).tolist() == [[3, 1, 0, 0], [3, 1, 0, 0]]
    assert not without_zero_periods(blocks[:1], 1, can_fill).any()


@pytest.fixture
def night_and_evening():
    """Cars that charge either at night or in the evening, and a bid with one group for them all."""
    hours = np.repeat([[0, 6], [18, 23]], 60, axis=0)
    fleet = flexagg.Fleet(np.arange(120), *hours.T, np.full(120, 20), np.full(120, 10))
    rules = flexagg.MarketRules()
    return fleet, rules, flexagg.aggregate(fleet, "group", rules)


def test_the_rule_is_the_markets_and_further_groups_keep_night_and_evening_apart(night_and_evening):
    fleet, rules, with_gaps = night_and_evening
    strict = rules.changed(zero_periods=False)
    assert {fault.rule for fault in flexagg.verify_bid(fleet, with_gaps, strict).faults} == {
        "zero period"
    }
    one, two = (flexagg.aggregate(fleet, "group", strict.changed(max_groups=n)) for n in (1, 2))
    assert [len(order.members) for order in two.orders] == [60, 60]
    table = flexagg.evaluate(fleet, {"two": two}, strict.changed(max_groups=2)).table
    assert table["imbalance_kwh"]["two"] == pytest.approx(0, abs=1e-6)
    assert not one.orders  # Filling the gap of a single group would cost too much imbalance.


def test_a_users_groups_are_reshaped_too(night_and_evening, monkeypatch):
    fleet, rules, with_gaps = night_and_evening
    monkeypatch.setitem(STRATEGIES, "own", None)
    flexagg.register_strategy("own", lambda *_: with_gaps)
    (order,) = flexagg.aggregate(fleet, "own", rules.changed(zero_periods=False)).orders
    assert all(np.trim_zeros(block).all() for block in order.volumes_kw)


def test_no_empty_list_is_written(small_run):
    small_run(BID)
    assert "blockorders.json" not in small_run(f"{BID} --algo timer").stdout
    assert not Path(f"results/run/trading/{DAY}/blockorders.json").exists()
    small_run("generate --size 0")
    assert [Path(name).name for name in small_run.json(BID)["files"]] == ["orders.csv", "bid.png"]


def test_prices_go_out_and_come_back_in_the_portfolios_currency(small_run):
    write_auction("DKK")
    assert (
        "at 7.46 a euro, the peg" in small_run(f"{BID} --contracts c.json --price-limit 150").stderr
    )
    body = read("blockorders.json")
    assert (body["portfolio"], {block["price"] for block in body["blocks"]}) == ("Fleet", {1119})
    assert set(read("orders.csv").query("type == 'block'")["price_limit_eur_mwh"]) == {150}
    dispatch(small_run, json.dumps(trades(first_blocks())).replace("EUR", "DKK"))
    found = read("summary.json")
    assert found["purchase_eur"] == pytest.approx(found["bought_kwh"] * 0.05 / 7.46)

    write_auction("SEK", closeForBidding="2024-10-23T10:00:00.000Z")
    assert "Give --portfolio-exchange-rate" in small_run.error(f"{BID} --contracts c.json")
    late = small_run(f"{BID} --contracts c.json --portfolio-exchange-rate 11 --json")
    assert "2024-10-23T12:00+02:00, has passed" in late.stderr
    assert json.loads(late.stdout)["order_warnings"][0] in late.stderr
    assert {block["price"] for block in read("blockorders.json")["blocks"]} == {45000}
    small_run(f"{BID} --contracts c.json --portfolio-exchange-rate 11 --algo timer")
    assert [point["price"] for point in read("curveorders.json")["curves"][0]["curvePoints"]] == [
        -7000,
        45000,
    ]


@pytest.mark.parametrize(
    ("changes", "flags", "cause"),
    [
        ({"state": "Closed"}, "", "state is Closed"),
        (
            {"availableOrderTypes": [{"id": 0, "name": "Curve"}]},
            "",
            "takes no block orders, only Curve",
        ),
        ({"limits_mw": (0, 0.5)}, "--algo timer", "are 0 to 0.5 MW"),
        ({"limits_mw": (0, "much")}, "", "curveMaxVolumeLimit is 'much'"),
        ({"permission": "Read"}, "--algo timer", "Fleet is 'Read', which does not allow trading"),
        ({}, "--portfolio Other", "lists the portfolios 'Fleet'"),
        ({"portfolios": [{"name": "A"}, {"name": "B"}]}, "", "Name one of them"),
        (
            {"portfolios": [{"name": "A", "areas": [{"code": "NO1"}]}]},
            "",
            "trades NO1, and not DK1",
        ),
        ({"currency": "DKK", "currencies": []}, "", "no price bounds"),
    ],
)
def test_a_bid_that_the_auction_would_refuse_is_not_written(small_run, changes, flags, cause):
    write_auction(**changes)
    assert cause in small_run.error(f"{BID} --contracts c.json {flags}")
    assert not Path("results/run/trading").exists()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"closeForBidding": "2024-10-23T10:00:01Z", "permission": "WRITE"}, ""),
        ({"closeForBidding": "2024-10-23T10:00:01", "permission": None}, ""),
        ({"closeForBidding": "2024-10-23T12:00:00+02:00"}, "has passed"),
        ({"closeForBidding": "noon"}, "was not checked"),
        ({"permission": "Trader"}, "Check that it allows trading"),
    ],
)
def test_a_closed_auction_or_an_unknown_permission_is_a_warning(cli, monkeypatch, changes, warning):
    now_utc = pd.Timestamp("2024-10-23T10:00:00Z").timestamp()
    monkeypatch.setattr(replies, "time", SimpleNamespace(time=lambda: now_utc))
    write_auction(**changes)
    purchase = Purchase(dt.date.fromisoformat(DAY), flexagg.MARKETS["nordpool"], [], np.ones(96))
    auction = Auction.by_pattern(purchase, "DK1", "Fleet")
    _, warnings = replies.read_contracts(Path("c.json"), purchase, auction, None)
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_contract_ids_count_with_their_ending_or_without(small_run):
    small_run(BID)
    text = json.dumps(trades(first_blocks()))
    assert '_QH"' in text
    real = dispatch(small_run, text, "--json").stdout
    assert dispatch(small_run, text.replace('_QH"', '"'), "--json").stdout == real
    small_run("generate --size 0 --run other")
    small_run(f"{BID} --run other")
    for contract, slots in (("03_H", [8, 9, 10, 11]), ("03_HH", [4, 5])):
        dispatch(
            small_run,
            [{"contractId": f"NOR_QH_DA_1-20241024-{contract}", "volume": 1, "price": 5}],
            "--run",
            "other",
        )
        assert (
            np.flatnonzero(pd.read_csv(f"other/trading/{DAY}/balance.csv")["bought_kwh"]).tolist()
            == slots
        )


def test_order_types_and_a_rounding_residual_are_read(small_run):
    small_run(BID)
    curve, *blocks = trades(first_blocks())
    reply = [
        curve | {"orderType": "Curve", "name": "Any"},
        *(own | {"orderType": "Block"} for own in blocks),
    ]
    plain = json.loads(dispatch(small_run, reply, "--json").stdout)
    sale = {"contractId": "NOR_QH_DA_1-20241024-50_QH", "volume": 0.1, "price": 40, "side": "Sell"}
    result = dispatch(
        small_run, [*reply, {"orderType": "RoundingResidual", "trades": [sale]}], "--json"
    )
    found = json.loads(result.stdout)
    assert (found["orders"], "differ" in result.stderr) == (plain["orders"], False)
    assert plain["bought_kwh"] - found["bought_kwh"] == pytest.approx(25)
    assert plain["purchase_eur"] - found["purchase_eur"] == pytest.approx(1)


def test_preliminary_results_are_marked_until_final_ones_come(small_run):
    small_run(BID)
    text = json.dumps(trades(first_blocks())).replace('"side"', '"status": "STATE", "side"')
    assert "preliminary" in dispatch(small_run, text.replace("STATE", "PreliminaryResults")).stdout
    assert small_run.json(f"{DISPATCH} --prices p.csv")["preliminary"] is True
    dispatch(small_run, text.replace("STATE", "Final"))
    assert read("summary.json")["preliminary"] is False
    assert (
        "no results yet"
        in dispatch(small_run, text.replace("STATE", "NotAvailable"), code=2).stderr
    )
    assert "Leave out --all-rejected" in dispatch(small_run, text, "--all-rejected", code=2).stderr


@pytest.mark.parametrize(
    "reply", ["[]", '[{"name": "A", "trades": []}]', "contractId,volume,price\n"]
)
def test_an_empty_reply_is_no_rejection_unless_the_user_says_so(small_run, reply):
    small_run(BID)
    assert "no results yet" in dispatch(small_run, reply, code=2).stderr
    dispatch(small_run, reply, "--all-rejected")
    found = read("summary.json")
    assert (found["bought_kwh"], found["shortage_kwh"]) == (0, pytest.approx(found["charged_kwh"]))
