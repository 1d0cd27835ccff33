"""The time of a year's backtest of all strategies, for 40,000 vehicles on all cores.

Run from the checkout: python -m benchmarks.backtest
"""

import time

import pandas as pd

import flexagg
from benchmarks.docs import publish
from flexagg.market.rules import MARKETS
from flexagg.model.prices import synthetic_prices


def main() -> None:
    fleet, rows = flexagg.generate_fleet(40_000, 0), []
    for name, rules in MARKETS.items():
        began = time.perf_counter()
        flexagg.backtest(fleet, "all", synthetic_prices(), rules)
        rows.append({"market": name, "time_s": time.perf_counter() - began})
    publish("results/performance.md", "backtest", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
