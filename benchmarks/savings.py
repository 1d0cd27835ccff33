"""The backtests behind the tables of results/backtests.md and docs/trading-day.md.

Run from the checkout: python -m benchmarks.savings TABLE PRICES [RECORDS]
PRICES is a folder of files named dk-YEAR.csv, and RECORDS one of charging records.
"""

import datetime as dt
from pathlib import Path

import click
import numpy as np
import pandas as pd

import flexagg
from benchmarks.docs import publish
from flexagg.cli.output import progress
from flexagg.config import Config
from flexagg.formats.records import read_records
from flexagg.formats.records.common import RecordOptions
from flexagg.market.rules import MARKETS
from flexagg.model.market_data import MarketData
from flexagg.model.prices import PriceSeries
from flexagg.model.selection import Records, typical_day
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import ONE_DAY
from flexagg.strategies.registry import BUILT_IN, find_strategy
from flexagg.studies.savings import savings
from flexagg.trading.accounts import DayAccount
from flexagg.trading.auction_results import auction_result
from flexagg.trading.events import Announcement, Terms
from flexagg.trading.follow_bid_policy import FollowBidPolicy
from flexagg.trading.policy import Trader
from flexagg.trading.portfolio import Portfolio

SIZE = 40_000
SIZES = {"40K": SIZE, "5K": 5_000, "500": 500}
RECORDS = {
    "Norway 2024": "norway-2024-sessions.csv",
    "UK": "uk-dft-2017-domestics-sample.csv",
    "ACN": "acn-data-office001-2020-sample.json",
}
NORDPOOL_YEARS = ("2017", "2024", "2025-15min", "2026-15min")
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""


def shares(
    fleet: flexagg.Fleet, names: str, path: Path, config: Config, zone: str = "DK1"
) -> dict[str, float]:
    """Backtest the strategies, and return their shares of the optimal saving, in %."""
    prices = flexagg.read_prices(path, zone)
    outcome = flexagg.backtest(fleet, names, prices, config.market, settings=config.strategy)
    found = outcome.summary()["share_of_optimal_pct"]
    return {name: found[name] for name in names.split(",")}


def usable_records(path: Path) -> Records:
    return read_records(path, RecordOptions()).usable


@main.command()
@click.argument("folder", type=FOLDER)
def years(folder: Path) -> None:
    """Every dk-YEAR.csv and dk-YEAR-15min.csv in FOLDER, both zones, and three fleet sizes."""
    paths = sorted(
        [*folder.glob("dk-????.csv"), *folder.glob("dk-????-15min.csv")], key=lambda p: p.stem
    )
    cases = [(path, zone) for path in paths for zone in ("DK1", "DK2")]
    rows = []
    for path, zone in progress(cases, len(cases), "Years"):
        config = Config().changed(market={"slot_minutes": 15 if "15min" in path.name else 60})
        row: dict[str, object] = {"prices": path.stem.removeprefix("dk-"), "zone": zone}
        for label, size in SIZES.items():
            names = "dp,timer,forecast,fit,group" if label == "40K" else "fit,group"
            found = shares(flexagg.generate_fleet(size, seed=0), names, path, config, zone)
            row |= {f"{name} {label}": share for name, share in found.items()}
        rows.append(row)
    publish("results/backtests.md", "years", pd.DataFrame(rows))


@main.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
def fleets(prices: Path, records: Path) -> None:
    """Every strategy on fleets drawn from real records, over 2024."""
    rows = []
    for name, file in RECORDS.items():
        fleet, _ = typical_day(usable_records(records / file), SIZE, 0, "all")
        rows.append(
            {"records": name, **shares(fleet, ",".join(BUILT_IN), prices / "dk-2024.csv", Config())}
        )
    publish("results/backtests.md", "fleets", pd.DataFrame(rows))


@main.command()
@click.argument("prices", type=FOLDER)
def nordpool(prices: Path) -> None:
    """The market nordpool, and what each choice there is worth."""
    fleet, config = flexagg.generate_fleet(SIZE, 0), Config(market=MARKETS["nordpool"])
    rows = [
        {
            "prices": year,
            **shares(fleet, "dp,timer,forecast,fit,group", prices / f"dk-{year}.csv", config),
        }
        for year in NORDPOOL_YEARS
    ]
    publish("results/backtests.md", "nordpool", pd.DataFrame(rows))
    variants = []
    for change, names, market, strategy in (
        ("One group of 24 blocks", "group", {"max_groups": 1}, {}),
        ("Five groups", "group", {"max_groups": 5}, {}),
        ("Periods of zero volume are allowed", "group", {"zero_periods": True}, {}),
        (
            "All past days weigh alike",
            "group",
            {},
            {"half_life_days": 1e6, "like_day_weight": 1, "like_evenings": False},
        ),
        ("The known evening is ignored", "fit", {}, {"like_evenings": False}),
    ):
        changed = Config(
            market=config.market.changed(**market), strategy=config.strategy.changed(**strategy)
        )
        found = {
            y: shares(fleet, names, prices / f"dk-{y}.csv", changed)[names]
            for y in ("2017", "2024")
        }
        variants.append({"change": change, "strategy": names, **found})
    publish("results/backtests.md", "variants", pd.DataFrame(variants))


@main.command()
@click.argument("prices", type=FOLDER)
def hourly(prices: Path) -> None:
    """`fit` on nordpool with hourly slots, against plug-in and the optimum on quarter-hours."""
    fleet, rules, shares_pct = flexagg.generate_fleet(SIZE, 0), MARKETS["nordpool"], {}
    for year in NORDPOOL_YEARS:
        series = flexagg.read_prices(prices / f"dk-{year}.csv")
        fine = flexagg.backtest(fleet, "timer", series, rules).summary()["cost_eur"]
        coarse = flexagg.backtest(fleet, "fit", series, rules.changed(slot_minutes=60)).summary()[
            "cost_eur"
        ]
        shares_pct[year] = savings(coarse["fit"], fine["plug_in"], fine["optimal"])[
            "share_of_optimal_pct"
        ]
    publish("results/backtests.md", "hourly", pd.DataFrame([shares_pct]))


def imbalance_pct(
    forecast: flexagg.Fleet, actual: flexagg.Fleet, series: PriceSeries, day: dt.date
) -> float:
    """Return a day's shortage plus surplus, in % of its energy, after trading the day before."""
    config, group = Config(market=MARKETS["nordpool"]), find_strategy("group")
    rules, market_data = config.market, MarketData(series)
    policy, portfolio = FollowBidPolicy(), Portfolio(Terms(config, None, rules.timezone))
    for today in (day - ONE_DAY, day):
        grid = rules.delivery_days(today)
        announced, came = (
            Sessions.of_fleet(fleet, today, rules.timezone) for fleet in (forecast, actual)
        )
        portfolio = portfolio.apply(Announcement(today, announced))
        known = market_data.known_for_auction(grid)
        portfolio = portfolio.apply(
            policy.bid(portfolio, today, known, Trader.of(group, config))[1]
        )
        result = auction_result(portfolio, today, series.in_slots(grid))
        assert result
        portfolio = portfolio.apply(result, Announcement(today, came, is_confirmed=True))
        portfolio = portfolio.apply(*policy.dispatch(portfolio, rules.gate_closure_utc(today)))
    costs = DayAccount.of(portfolio, policy, day, market_data).costs
    return 100 * costs.imbalance_kwh / costs.energy_kwh


@main.command()
@click.argument("prices", type=FOLDER)
@click.argument("records", type=FOLDER)
def following(prices: Path, records: Path) -> None:
    """Bid for one draw of a fleet and dispatch another, on the 15th of February to December 2024."""
    series, norway = (
        flexagg.read_prices(prices / "dk-2024.csv"),
        usable_records(records / RECORDS["Norway 2024"]),
    )
    rows = []
    for name, (forecast, actual) in {
        "The paper's": [flexagg.generate_fleet(SIZE, seed) for seed in (0, 1)],
        "Norway 2024": [typical_day(norway, SIZE, seed, "all")[0] for seed in (0, 1)],
    }.items():
        days = [dt.date(2024, month, 15) for month in range(2, 13)]
        shares_pct = [imbalance_pct(forecast, actual, series, day) for day in days]
        rows.append(
            {
                "fleet": name,
                "mean_imbalance_pct": np.mean(shares_pct),
                "worst_day_pct": max(shares_pct),
            }
        )
    publish("docs/trading-day.md", "following", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
