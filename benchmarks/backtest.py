"""The time of a year's backtest of the strategies for trading, for 40,000 vehicles on all cores.

Run from the checkout: python -m benchmarks.backtest
"""

import time

import pandas as pd

import flexagg
from benchmarks.docs import publish
from flexagg.market.rules import MARKETS
from flexagg.model.prices import synthetic_prices
from flexagg.strategies.registry import BUILT_IN

NAMES = [name for name in BUILT_IN if name != "max_energy"]


def main() -> None:
    fleet, rows = flexagg.generate_fleet(40_000, 0), []
    for name, rules in MARKETS.items():
        began = time.perf_counter()
        flexagg.backtest(fleet, NAMES, synthetic_prices(), rules)
        rows.append({"market": name, "time_s": time.perf_counter() - began})
    publish("results/performance.md", "backtest", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
