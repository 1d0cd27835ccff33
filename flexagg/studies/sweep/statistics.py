"""Means over a sweep's fleets, and differences between strategies on the same fleets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from flexagg.model.arrays import Floats

MEASURES = ("cost_reduction_pct", "share_of_optimal_pct", "participation_pct", "traded_energy_pct")
ROUND_OFF = 1e-9


def means(runs: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Return a row for each setting, strategy and measure, with its mean over the fleets.

    `low` to `high` is the mean's 95% interval by Student's t. It needs two fleets. A fleet that
    has no value, because its plug-in cost is not positive, is not counted in `fleets`.
    """
    long = runs.melt([*keys, "strategy"], list(MEASURES), "measure")
    values = long.astype({"value": float}).groupby([*keys, "strategy", "measure"], sort=False)[
        "value"
    ]
    table = pd.DataFrame({"fleets": values.count(), "mean": values.mean(), "sd": values.std()})
    half_width = stdtrit(table["fleets"] - 1, 0.975) * table["sd"] / np.sqrt(table["fleets"])
    return table.assign(
        low=table["mean"] - half_width, high=table["mean"] + half_width
    ).reset_index()


def paired_differences(runs: pd.DataFrame, keys: Sequence[str], against: str) -> pd.DataFrame:
    """Return the `means` of each other strategy's lead over `against`, fleet by fleet, in points.

    `p_value` is that of the two-sided paired t-test. `p_holm` corrects it, by Holm's method, for
    the number of comparisons that are made of that measure.
    """
    is_reference, fleet = runs["strategy"] == against, [*keys, "seed"]
    others = runs[~is_reference].reset_index(drop=True)
    reference = others[fleet].merge(runs[is_reference], on=fleet, how="left")
    leads = (others[list(MEASURES)] - reference[list(MEASURES)]).astype(float)
    table = means(others.assign(**leads.mask(leads.abs() < ROUND_OFF, 0.0)), keys)
    t_values = (table["mean"].abs() / (table["sd"] / np.sqrt(table["fleets"]))).mask(
        table["mean"] == 0, 0
    )
    table["p_value"] = 2 * stdtr(table["fleets"] - 1, -t_values)
    table["p_holm"] = table.groupby("measure")["p_value"].transform(lambda p: _holm(p.to_numpy()))
    table.insert(len(keys) + 1, "against", against)
    return table


def _holm(p_values: Floats) -> Floats:
    """Correct p-values for their number. NaN stands for no test.

    >>> _holm(np.array([0.04, np.nan, 0.01, 0.03])).round(2).tolist()
    [0.06, nan, 0.03, 0.06]
    """
    ascending = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    corrected = p_values.copy()
    scaled = p_values[ascending] * np.arange(len(ascending), 0, -1)
    corrected[ascending] = np.maximum.accumulate(scaled).clip(max=1)
    return corrected
