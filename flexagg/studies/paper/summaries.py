"""Average the study's runs, which have a row for each fleet and strategy, into tables."""

import pandas as pd

from flexagg.strategies.paper.start_alignment import BASELINES
from flexagg.studies.paper.published import paper_value


def by_size(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return the mean and standard deviation over seeds, for each strategy and fleet size.

    If the paper gives a mean over all sizes for any strategy, the column `paper_mean` has it.
    """
    values = runs.dropna(subset=[measure]).groupby(["strategy", "vehicles"], sort=False)[measure]
    table = pd.DataFrame({measure: values.mean(), "sd": values.std()}).reset_index()
    papers = pd.Series([paper_value(f"{measure}.{name}") for name in table["strategy"]])
    return table.assign(paper_mean=papers) if papers.notna().any() else table


def profile_lengths(runs: pd.DataFrame) -> pd.DataFrame:
    """Return `by_size` of the orders' mean length, both plain and weighted by their energy."""
    weighted = by_size(runs, "profile_length_by_energy_h").rename(columns={"sd": "sd_by_energy"})
    return by_size(runs, "profile_length_h").merge(weighted, on=["strategy", "vehicles"])


def headline(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the three main measures beside the paper's, for its heuristics and any plugin."""
    names = [name for name in runs["strategy"].unique() if name not in ("plug_in", *BASELINES)]
    table = pd.DataFrame({"strategy": names})
    for measure in ("cost_reduction_pct", "participation_pct", "traded_energy_pct"):
        table[measure] = table["strategy"].map(runs.groupby("strategy")[measure].mean())
        table[f"paper_{measure}"] = [paper_value(f"{measure}.{name}") for name in names]
    return table


def size_table(runs: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return means with sizes down and strategies across. The last row is for all fleets."""
    known = runs.dropna(subset=[measure])
    both = pd.concat([known.astype({"vehicles": str}), known.assign(vehicles="all")])
    table = both.pivot_table(measure, "vehicles", "strategy", sort=False)
    return table.rename_axis(columns=None).reset_index()


def cost_breakdown(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the parts of each strategy's cost, as means over the fleets of the largest size."""
    columns = [
        "members",
        "orders_eur",
        "imbalance_kwh",
        "imbalance_eur",
        "remainder_eur",
        "cost_eur",
        "cost_reduction_pct",
    ]
    largest = runs[runs["vehicles"] == runs["vehicles"].max()]
    return pd.DataFrame(largest.groupby("strategy", sort=False)[columns].mean()).reset_index()


def median_fleet(runs: pd.DataFrame) -> tuple[int, int]:
    """Return the size and seed of the fleet that stands for all, where a figure shows only one.

    Among the fleets of the largest size, it has DP's median cost reduction. Of two middle fleets
    it is the one with the lower reduction, and a tie goes to the lower seed.
    """
    largest = runs[(runs["vehicles"] == runs["vehicles"].max()) & (runs["strategy"] == "dp")]
    middle = largest.sort_values(["cost_reduction_pct", "seed"]).iloc[(len(largest) - 1) // 2]
    return int(middle["vehicles"]), int(middle["seed"])
