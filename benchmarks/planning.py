"""The time of one price-aware bid against the numbers of vehicles and classes, and of a backtest.

Run from the checkout: python -m benchmarks.planning
"""

import datetime as dt
import statistics
import time

import pandas as pd

import flexagg
from benchmarks.docs import publish
from flexagg.offers import make_offers
from flexagg.strategies.classes import classes_of
from flexagg.synthetic import synthetic_prices


def main() -> None:
    prices, rows = synthetic_prices(), []
    for minutes in (60, 15):
        for size in (4_000, 40_000, 400_000):
            fleet, rules = (
                flexagg.generate_fleet(size, 0),
                flexagg.MarketRules(slot_minutes=minutes),
            )
            classes = len(classes_of(make_offers(fleet, minutes)).offers)
            row: dict[str, float] = {"slot_minutes": minutes, "vehicles": size, "classes": classes}
            for name in ("fit", "group"):
                seconds = []
                for month in range(7, 12):
                    began = time.perf_counter()
                    flexagg.aggregate(
                        fleet, name, rules, prices=prices, day=dt.date(2001, month, 1)
                    )
                    seconds.append(time.perf_counter() - began)
                row[f"{name}_s"] = statistics.median(seconds)
            rows.append(row)
    publish("performance.md", "planning", pd.DataFrame(rows))
    began = time.perf_counter()
    flexagg.backtest(flexagg.generate_fleet(40_000, 0), "all", prices)
    print(f"A year's backtest of all strategies: {time.perf_counter() - began:.0f} s")


if __name__ == "__main__":
    main()
