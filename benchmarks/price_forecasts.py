"""The tables of results/price-forecasts.md.

Run from the checkout: python -m benchmarks.price_forecasts TABLE PRICES [RECORDS]
PRICES is a folder of files named dk-YEAR.csv, and RECORDS one of charging records.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import flexagg
from benchmarks.docs import publish
from benchmarks.replay_cases import norway
from benchmarks.savings import FOLDER
from flexagg.forecast.price_errors import MIN_ERROR_DAYS
from flexagg.formats.sessions_csv import sessions_frame
from flexagg.model.generation import days_to_draw, draw_from_records
from flexagg.model.prices import PriceSeries
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import DAY_S

PAGE = "results/price-forecasts.md"
YEARS = (2017, 2024)
FLEET_SIZE, SESSIONS_A_DAY = 5000, 1000
NOISE_AUTOCORRELATION = 0.9
"""The correlation of the made-up errors from one hour to the next."""
NO_PAST_ERRORS = flexagg.StrategySettings(history_days=MIN_ERROR_DAYS - 1)
"""So short a history leaves a forecast as the only scenario."""

Score = Callable[..., dict[str, Any]]
"""Trade with `price_forecast=`, and return the command's record."""


@click.group()
def main() -> None:
    """Measure a table, and put it into the manual."""


def forecasts_of(prices: PriceSeries) -> dict[str, PriceSeries]:
    """Return made-up forecasts of hourly prices. Their errors scale with last week's."""
    week = 7 * 24
    scale_eur_mwh = np.abs(prices.eur_mwh[week:] - prices.eur_mwh[:-week]).mean()
    memory = NOISE_AUTOCORRELATION ** np.arange(100)
    shocks = np.random.default_rng(0).normal(size=len(prices) + len(memory) - 1)
    noise = np.convolve(shocks, memory, "valid")
    noise_eur_mwh = noise / np.abs(noise).mean() * scale_eur_mwh
    return {
        "Last week's prices": replace(prices, start_utc=prices.start_utc + 7 * DAY_S),
        "Noisy": replace(prices, eur_mwh=prices.eur_mwh + 0.4 * noise_eur_mwh),
        "Perfect": prices,
    }


def rows_for(year: int, prices: PriceSeries, score: Score) -> list[dict[str, object]]:
    """Score `group` without a forecast, and with each as it is given and with its past errors."""

    def share_pct(record: dict[str, Any]) -> float:
        return float(record["strategies"]["group"]["share_of_optimal_pct"])

    rows: list[dict[str, object]] = [
        {"year": str(year), "forecast": "None", "with scenarios (%)": share_pct(score())}
    ]
    for name, forecast in forecasts_of(prices).items():
        record = score(price_forecast=forecast)
        (accuracy,) = record["price_forecasts"]
        alone = score(price_forecast=forecast, settings=NO_PAST_ERRORS)
        rows.append(
            {
                "year": str(year),
                "forecast": name,
                "with scenarios (%)": share_pct(record),
                "alone (%)": share_pct(alone),
                "MAE (EUR/MWh)": accuracy["mae_eur_mwh"],
                "rMAE": f"{accuracy['rmae']:.2f}",
            }
        )
    return rows


@main.command()
@click.argument("market", type=click.Choice(["paper", "nordpool"]))
@click.argument("folder", type=FOLDER)
def backtests(market: str, folder: Path) -> None:
    """Backtest the paper's fleet on a market, from February to December."""
    fleet, rows = flexagg.generate_fleet(FLEET_SIZE, 0), []
    for year in YEARS:
        prices = flexagg.read_prices(folder / f"dk-{year}.csv", "DK1")
        backtest = partial(
            flexagg.backtest, fleet, "group", prices, flexagg.MARKETS[market], jobs=1
        )
        rows += rows_for(year, prices, lambda run=backtest, **forecast: run(**forecast).record)
    publish(PAGE, market, pd.DataFrame(rows))


@main.command()
@click.argument("folder", type=FOLDER)
@click.argument("records", type=FOLDER)
def replays(folder: Path, records: Path) -> None:
    """Replay sessions drawn from the Norwegian records, from March to May."""
    rows = []
    for year in YEARS:
        prices = flexagg.read_prices(folder / f"dk-{year}.csv", "DK1")
        first_day, last_day = dt.date(year, 3, 1), dt.date(year, 5, 31)
        days = days_to_draw(dt.date(year, 1, 1), last_day, SESSIONS_A_DAY)
        sessions = Sessions.joined(
            list(draw_from_records(norway(records), days, SESSIONS_A_DAY, 0))
        )
        replay = partial(
            flexagg.replay,
            sessions_frame(sessions),
            prices,
            "group",
            first_day=first_day,
            last_day=last_day,
            lot_kw=10,
            jobs=1,
        )
        rows += rows_for(year, prices, lambda run=replay, **forecast: run(**forecast).record)
    publish(PAGE, "replay", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
