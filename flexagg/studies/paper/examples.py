"""The paper's worked examples (Figures 1 to 3), computed by the code that makes real bids."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import stirling2

from flexagg.bidding.whole_bid import make_bid
from flexagg.market.eligibility import eligible_offer_indices
from flexagg.market.orders import FlexibleOrder
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import value_eur
from flexagg.model.fleet import Fleet
from flexagg.model.offers import Offers, make_offers
from flexagg.model.settings import Reading, StrategySettings
from flexagg.strategies.context import Context
from flexagg.strategies.paper.heuristic import longest_profile
from flexagg.strategies.paper.phases import fences, initialise_dp, initialise_dtf
from flexagg.strategies.paper.pool import Pool
from flexagg.strategies.paper.start_alignment import align_starts
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.evaluation import settle_bid
from flexagg.studies.period import Period

_FIGURE_2_OFFERS = Offers.of([(1, 5, [1, 1]), (2, 3, [1, 1]), (4, 5, [1])])
_FIGURE_3_OFFERS = Offers.of(
    [
        (0, flexibility, [1] * length)
        for length, flexibility in ((7, 9), (4, 9), (4, 2), (4, 11), (3, 11), (4, 12))
    ]
)
"""These offers are ours, since the paper's source lacks Figure 3 and its text does not list them.

We chose them to have the two fences that the text gives, with f1 and f3 beyond them.
"""
_FIGURE_1_HOURS = 10


def offer_and_order() -> pd.DataFrame:
    """Return Figure 1 by hour. It shows a vehicle that charges 3.3 h at 3.7 kW, and the order F1."""
    offers = make_offers(
        Fleet(np.array(["ev"], dtype=object), *np.array([[1], [8], [3.3 * 3.7], [3.7]]))
    )
    rules = MarketRules(lot_kw=3.7, deviation_kw=0)
    prices = np.full(offers.horizon_slots, 33.0)
    prices[3:7] = 25  # The text gives the prices of hours 1 to 6; the others are ours.
    bid = make_bid(
        STRATEGIES["sa"], offers, rules, Context(StrategySettings(price_limit_eur_mwh=35))
    )
    hours = {
        "price_eur_mwh": prices,
        "offer_at_earliest_kw": offers.load_kw(offers.earliest),
        "offer_at_latest_kw": offers.load_kw(offers.latest),
        "order_at_plug_in_kw": bid.orders[0].purchases_kw(offers.horizon_slots)[0],
        "order_activated_kw": settle_bid(bid, offers, rules, Period(prices)).ordered_kw,
    }
    return pd.DataFrame(hours).rename_axis("time_h").head(_FIGURE_1_HOURS)


def alignments() -> pd.DataFrame:
    """Return Figure 2 by slice. Three offers are aligned by their starts, and by LP to a 2 kW lot."""
    (order,) = longest_profile(
        _FIGURE_2_OFFERS, MarketRules(lot_kw=2, deviation_kw=0), Context()
    ).orders
    assert isinstance(order, FlexibleOrder)
    moved = _FIGURE_2_OFFERS.earliest.copy()
    moved[order.members] = order.member_starts(0)
    rows = []
    for alignment, offers, groups in (
        ("start", _FIGURE_2_OFFERS, [np.arange(3)]),
        (
            "market",
            replace(_FIGURE_2_OFFERS, earliest=moved),
            [order.members, np.delete(np.arange(3), order.members)],
        ),
    ):
        for group in [*np.arange(3)[:, None], *(group for group in groups if len(group) > 1)]:
            earliest, latest, profile_kw = align_starts(offers.take(group))
            name = "f" + "".join(str(number + 1) for number in group)
            rows += [
                (alignment, name, earliest, latest, earliest + index, power_kw)
                for index, power_kw in enumerate(profile_kw)
            ]
    columns = ["alignment", "offer", "earliest_start_h", "latest_start_h", "time_h", "power_kw"]
    return pd.DataFrame(rows, columns=columns)


def six_offers() -> pd.DataFrame:
    """Return Figure 3 by offer, with the fences and the role that DP and DTF give each offer."""
    table = pd.DataFrame(
        {
            "offer": [f"f{number + 1}" for number in range(len(_FIGURE_3_OFFERS))],
            "profile_length_h": _FIGURE_3_OFFERS.lengths,
            "time_flexibility_h": _FIGURE_3_OFFERS.flexibility,
            "upper_fence_h": fences(_FIGURE_3_OFFERS.lengths)[1],
            "lower_fence_h": fences(_FIGURE_3_OFFERS.flexibility)[0],
        }
    )
    # In file order, an offer's place in the pool is its place in the table.
    settings = StrategySettings(reading=Reading(offers_in_file_order=True))
    for name, initialise in (("dp", initialise_dp), ("dtf", initialise_dtf)):
        start = initialise(Pool(_FIGURE_3_OFFERS, MarketRules(), settings))
        assert start is not None
        roles = np.full(len(_FIGURE_3_OFFERS), "left out", dtype=object)
        roles[start.candidates], roles[start.first] = "may join", "starts"
        table[name] = roles
    return table


def box_plots(offers: Offers, rules: MarketRules) -> pd.DataFrame:
    """Count a fleet's offers at each length and flexibility, and add the quartiles and fences."""
    offers = offers.take(eligible_offer_indices(offers, rules))
    parts = []
    for quantity, slots in (
        ("profile_length", offers.lengths),
        ("time_flexibility", offers.flexibility),
    ):
        hours = slots * rules.slot_h if len(slots) else np.full(1, np.nan)
        values, counts = np.unique(hours, return_counts=True)
        marks = (
            "lower_quartile_h",
            "median_h",
            "upper_quartile_h",
            "lower_fence_h",
            "upper_fence_h",
        )
        summary = dict(
            zip(marks, [*np.percentile(hours, [25, 50, 75]), *fences(hours)], strict=True)
        )
        parts.append(
            pd.DataFrame({"quantity": quantity, "value_h": values, "offers": counts, **summary})
        )
    return pd.concat(parts, ignore_index=True)


def worked_numbers() -> dict[str, float]:
    """Return our value of each number that the paper's text works out for these examples."""
    hours, aligned = offer_and_order(), alignments()
    offer_kw = hours["offer_at_latest_kw"].to_numpy()
    latest_slot = int(np.flatnonzero(offer_kw)[0])
    numbers = {
        "example.offer_edge_kw": offer_kw[latest_slot],
        "example.offer_latest_start_h": latest_slot,
        "example.alignments": np.prod(_FIGURE_2_OFFERS.flexibility + 1),
        "example.partitions": sum(int(stirling2(100, k, exact=True)) for k in range(1, 6)),
    }
    for when in ("activated", "at_plug_in"):
        bought_kw, prices = hours[f"order_{when}_kw"].to_numpy(), hours["price_eur_mwh"].to_numpy()
        numbers[f"example.f1_{when}_eur"] = value_eur(bought_kw, prices, slot_h=1)
    for name in ("f12", "f123"):
        profile_kw = aligned.loc[aligned["offer"] == name, "power_kw"]
        numbers[f"example.{name}_slices"] = len(profile_kw)
        numbers[f"example.{name}_rmse"] = np.sqrt(((profile_kw - 3) ** 2).mean())
        numbers[f"example.{name}_cv"] = profile_kw.std() / profile_kw.mean()
    six = six_offers()
    for side, name in (("upper", "dp"), ("lower", "dtf")):
        numbers[f"example.fig3_{side}_fence"] = six[f"{side}_fence_h"].iloc[0]
        for role, key in (("left out", "leaves_out"), ("starts", "starts_from")):
            chosen = np.flatnonzero(six[name] == role) + 1
            numbers[f"example.fig3_{name}_{key}"] = chosen[0] if len(chosen) == 1 else 0
    return {name: float(value) for name, value in numbers.items()}
