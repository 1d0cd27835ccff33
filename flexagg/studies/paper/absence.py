"""What drivers pay when some of DP's members stay away after the purchase (Figure 7)."""

import math
from functools import partial

import numpy as np
import pandas as pd

from flexagg.config import Config
from flexagg.market.settlement import value_eur
from flexagg.model.offers import AWAY
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.evaluation import settle_bid
from flexagg.studies.paper.average_day import Trial, largest_fleets
from flexagg.studies.period import Period
from flexagg.studies.workers import Workers

ABSENT_PCT = range(0, 81, 2)
ACCOUNTINGS = ("paper", "cash")
"""The two ways to count the cost of unused energy, which `driver_prices` explains."""


def driver_prices(config: Config, period: Period, workers: Workers) -> pd.DataFrame:
    """Return the price per MWh for the members that come, for each seed and share that is absent.

    `paper` adds the loss on resold energy to the whole purchase. `cash` is the purchase less
    what the resale brings. `plug_in` is what the same drivers pay when they charge on arrival.
    """
    tasks = [partial(_prices, config, period, *fleet) for fleet in largest_fleets(config)]
    return pd.concat(workers.run("Absence", tasks), ignore_index=True)


def break_evens(prices: pd.DataFrame) -> pd.DataFrame:
    """Return, for each seed and accounting, the share absent at which plug-in becomes cheaper."""
    return pd.DataFrame(
        [
            {name: _crossing(rows, name) for name in ACCOUNTINGS}
            for _, rows in prices.groupby("seed")
        ]
    )


def mean_prices(prices: pd.DataFrame, break_evens: pd.DataFrame) -> pd.DataFrame:
    """Return the prices' means and standard deviations over seeds, with the mean break-evens."""
    by_share = prices.drop(columns="seed").groupby("absent_pct")
    table = by_share.mean().join(by_share.std().add_prefix("sd_")).reset_index()
    return table.assign(
        **{f"{name}_break_even_pct": break_evens[name].mean() for name in break_evens}
    )


def _crossing(rows: pd.DataFrame, accounting: str) -> float:
    """Interpolate the absent share, in %, at which the price first exceeds that at plug-in."""
    extra_eur_mwh = (rows[f"{accounting}_eur_mwh"] - rows["plug_in_eur_mwh"]).to_numpy()
    if not (extra_eur_mwh > 0).any():
        return math.nan
    first_dearer = int(np.argmax(extra_eur_mwh > 0))
    around = slice(max(first_dearer - 1, 0), first_dearer + 1)
    return float(np.interp(0, extra_eur_mwh[around], rows["absent_pct"].to_numpy()[around]))


def _prices(config: Config, period: Period, size: int, seed: int) -> pd.DataFrame:
    """Return one fleet's rows of `driver_prices`."""
    trial = Trial.draw(size, seed, config, [STRATEGIES["dp"]], period)
    offers, bid, rules, spot = trial.offers, trial.bids["dp"], config.market, period.spot_eur_mwh
    members = np.random.default_rng(seed).permutation(bid.members)
    rows = []
    for absent_pct in ABSENT_PCT:
        absent, present = np.split(members, [len(members) * absent_pct // 100])
        settled = settle_bid(bid, offers, rules, period, absent)
        at_plug_in = np.full(size, AWAY)
        at_plug_in[present] = offers.earliest[present]
        loss_eur = settled.costs.imbalance_kwh * rules.imbalance_spread_eur_mwh / 1000
        used_mwh = float(offers.energy_kwh[present].sum()) / 1000 or math.nan
        rows.append(
            {
                "seed": seed,
                "absent_pct": absent_pct,
                "plug_in_eur_mwh": value_eur(offers.load_kw(at_plug_in), spot, rules.slot_h)
                / used_mwh,
                "paper_eur_mwh": (settled.orders_eur + loss_eur) / used_mwh,
                "cash_eur_mwh": (settled.orders_eur + settled.costs.imbalance_eur) / used_mwh,
            }
        )
    return pd.DataFrame(rows)
