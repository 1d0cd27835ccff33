"""The tables of results/max-energy.md: what `max_energy` puts in orders, saves, and takes in time.

Run from the checkout: python -m benchmarks.max_energy TABLE [PRICES]
"""

import datetime as dt
import time
from pathlib import Path

import click
import pandas as pd

import flexagg
from benchmarks.docs import publish
from benchmarks.savings import FOLDER, SIZE, shares
from flexagg.bidding.whole_bid import make_bid
from flexagg.config import Config
from flexagg.market.eligibility import eligible_offer_indices
from flexagg.strategies.registry import STRATEGIES, find_strategies
from flexagg.studies.paper.average_day import Trial
from flexagg.studies.period import StudyPrices, built_in_period, context_for

PAGE = "results/max-energy.md"
SIZES = (100, 300, 1_000, 5_000, 10_000, 20_000, 40_000)
SEEDS = range(5)
TIMED_SEEDS = range(20)
"""The search's time varies tenfold between fleets, so a mean needs more of them."""
NAMES = "lp,dp,dtf,fit,max_energy"


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""


@main.command()
def energy() -> None:
    """The members' energy, its bound, and the cost reduction on the built-in average day."""
    config, period = Config(), built_in_period()
    energies, reductions = [], []
    for size in SIZES:
        for seed in SEEDS:
            trial = Trial.draw(size, seed, config, find_strategies(NAMES), period)
            offer_kwh, fleet = trial.offers.energy_kwh, {"vehicles": f"{size:,}"}
            flexible_kwh = offer_kwh[eligible_offer_indices(trial.offers, config.market)].sum()
            found_kwh = {name: offer_kwh[bid.members].sum() for name, bid in trial.bids.items()}
            found_kwh["bound"] = trial.bids["max_energy"].energy_bound_kwh
            energies.append(fleet | {n: 100 * kwh / flexible_kwh for n, kwh in found_kwh.items()})
            reduction_pct = trial.evaluate(period).table["reduction_pct"]
            reductions.append(fleet | reduction_pct[[*trial.bids, "optimal"]].to_dict())
    for name, rows in (("energy", energies), ("reduction", reductions)):
        publish(PAGE, name, pd.DataFrame(rows).groupby("vehicles", sort=False).mean().reset_index())


@main.command()
@click.argument("prices", type=FOLDER)
def backtest(prices: Path) -> None:
    """Each strategy's share of the optimal saving over 2017 and 2024, for one fleet."""
    fleet = flexagg.generate_fleet(SIZE, seed=0)
    rows = [
        {"prices": year, **shares(fleet, NAMES, prices / f"dk-{year}.csv", Config())}
        for year in ("2017", "2024")
    ]
    publish(PAGE, "backtest", pd.DataFrame(rows))


@main.command()
@click.argument("prices", type=FOLDER)
def speed(prices: Path) -> None:
    """Processor time for one bid, beside that of `fit` with one price scenario and with 180."""
    config, year = Config(), StudyPrices(flexagg.read_prices(prices / "dk-2017.csv"))
    rules, settings = config.market, config.strategy
    one_day = context_for(StudyPrices(None), None, rules, settings)
    half_year = context_for(year, dt.date(2017, 9, 1), rules, settings)
    cases = {
        "max_energy": (STRATEGIES["max_energy"], one_day),
        "fit, on the average day": (STRATEGIES["fit"], one_day),
        "fit, on 180 past days": (STRATEGIES["fit"], half_year),
    }
    rows = []
    for seed in (0, *TIMED_SEEDS):  # The first round loads the kernels, and is not counted.
        offers = flexagg.make_offers(flexagg.generate_fleet(SIZE, seed), rules.slot_minutes)
        row = {}
        for label, (strategy, context) in cases.items():
            began = time.process_time()
            make_bid(strategy, offers, rules, context)
            row[label] = time.process_time() - began
        rows.append(row)
    seconds = pd.DataFrame(rows[1:]).agg(["mean", "median", "max"]).T.add_suffix("_s")
    publish(PAGE, "speed", seconds.rename_axis("strategy").reset_index())


@main.command()
def scaling() -> None:
    """The cost reduction of a million vehicles, and of the smaller fleet that stands in for them."""
    cases = {"1,000,000": (1_000_000, 1.6), "40,000": (40_000, 40)}
    rows = []
    for label, (size, slope) in cases.items():
        swept = flexagg.sweep({"impact": [slope]}, "lp,dp,dtf,group", size=size, seeds=5, jobs=1)
        values = swept.runs.groupby("strategy", sort=False)["cost_reduction_pct"]
        texts = {name: f"{pct.mean():.1f} ({pct.std():.1f})" for name, pct in values}
        rows.append({"vehicles": label, "slope": slope, **texts})
    publish(PAGE, "scaling", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
