"""The keys that the summaries of a replay and of a backtest share, from which `Findings` are worded."""

import datetime as dt
from dataclasses import asdict
from typing import Any

import pandas as pd

from flexagg.model.market_data import MarketData
from flexagg.model.time_grid import time_text
from flexagg.report.formatting import Currency
from flexagg.studies.savings import higher_saving, reported_strategy


def result_record(
    daily: pd.DataFrame,
    days: tuple[dt.date, dt.date],
    span_utc: tuple[int, int],
    market_data: MarketData,
    currency: Currency,
) -> dict[str, Any]:
    """Return those keys.

    Parameters
    ----------
    daily
        The results by `date` and `strategy`.
    days, span_utc
        The first and the last day of arrival, and the time in which their sessions can charge.
    market_data, currency
        The prices, and the currency in which amounts are shown. The record's own are in EUR.
    """
    name, co2 = reported_strategy(daily["strategy"].unique()), market_data.co2
    higher = higher_saving(daily, name, days[1])
    return {
        "from": str(days[0]),
        "to": str(days[1]),
        "tariff": market_data.tariff and market_data.tariff.description,
        "imbalance_prices": market_data.balancing and market_data.balancing[0].source,
        "reported_strategy": name,
        "higher_saving": higher and asdict(higher),
        "currency": asdict(currency),
        "co2": co2
        and {
            "source": co2.series.source,
            "basis": "average, not marginal",
            "interpolated": [
                {"from": time_text(start_utc, "UTC"), "to": time_text(end_utc, "UTC")}
                for start_utc, end_utc in co2.interpolated_between(*span_utc)
            ],
        },
    }
