"""Test the paper's claims that one strategy comes first or last."""

import pandas as pd

from flexagg.studies.paper.published import Rank


def leads(rank: Rank, by_fleet: pd.DataFrame) -> "pd.Series[float]":
    """Return each fleet's lead of the strategy over the rival whose mean comes nearest.

    `by_fleet` has a row for each fleet, and a column for each measure and strategy. The mean lead
    is above zero exactly if the strategy's mean has the claimed place.
    """
    own, rivals = _signed(rank, by_fleet)
    return own - rivals[rivals.mean().fillna(-float("inf")).idxmax()]


def fleets_holding(rank: Rank, by_fleet: pd.DataFrame) -> int:
    """Count the fleets in which the strategy is ahead of all its rivals. A tie does not count."""
    own, rivals = _signed(rank, by_fleet)
    return int((own > rivals.max(axis=1) + 1e-9).sum())


def _signed(rank: Rank, by_fleet: pd.DataFrame) -> "tuple[pd.Series[float], pd.DataFrame]":
    """Return the strategy's values and its rivals', with a sign that makes the highest first."""
    values = pd.DataFrame({name: rank.sign * by_fleet[rank.measure, name] for name in rank.among})
    return values[rank.strategy], values.drop(columns=rank.strategy)
