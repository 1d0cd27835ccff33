"""A replay's results: by slot, by day and in all."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import DAY_S, TimeGrid
from flexagg.studies.savings import REFERENCES, by_day, percent, totals

YEAR_S = 365.25 * DAY_S
MIN_SPAN_S = 27.5 * DAY_S
"""Four weeks, even if the clocks change in them."""
SPREADS_EUR_MWH = (3, 7.4, 15)
_SUMMED = (
    "spot_eur",
    "intraday_eur",
    "imbalance_eur",
    "tariff_eur",
    "energy_kwh",
    "intraday_kwh",
    "imbalance_kwh",
)


@dataclass(frozen=True, eq=False)
class Replay:
    """The outcome of days that were replayed, or really traded."""

    grid: TimeGrid
    last_day: dt.date
    """The last day of arrivals. The grid goes on until they have left."""
    daily: pd.DataFrame
    """A row for each `date` and `strategy`, as `accounts` explains."""
    loads_kw: Mapping[str, Floats]
    day_ahead_kw: Mapping[str, Floats]
    """What each strategy bought. The references buy their loads."""
    intraday_kw: Mapping[str, Floats]
    sessions: int
    short: Mapping[str, pd.DataFrame]
    """The sessions that each strategy leaves short, by their stays or by a limit."""
    sites: pd.DataFrame | None
    """The `site_table`, if there are limits."""
    optimum: str
    """This says in words what `optimal` is."""
    changes_per_session: Mapping[str, float]
    baselines: tuple[str, ...]
    """The strategies whose orders were not held to the flatness rule."""
    vehicle_years: float
    """The time that the vehicles were in the fleet, or NaN if the sessions name none."""

    def by_day(self, column: str) -> pd.DataFrame:
        """Return one column of `daily`, with dates down and strategies across."""
        return by_day(self.daily, column)

    def summary(self) -> pd.DataFrame:
        """Return the totals for each strategy. The interval of its share is of 95%."""
        # Savings are for equal energies, so plug-in's cost less a saving need not be the real cost.
        plug_in_eur = self.daily["date"].map(self.by_day("cost_eur")["plug_in"])
        like_for_like = self.daily.assign(cost_eur=plug_in_eur - self.daily["saving_eur"])
        table = totals(like_for_like, self.last_day).assign(cost_eur=self.by_day("cost_eur").sum())
        sums = self.daily.groupby("strategy")[list(_SUMMED)].sum().loc[table.index]
        columns: dict[str, Any] = {
            "imbalance_pct": list(map(percent, sums["imbalance_kwh"], sums["energy_kwh"])),
            "intraday_pct": list(map(percent, sums["intraday_kwh"], sums["energy_kwh"])),
            "peak_kw": self.by_day("peak_kw").max(),
            "unserved_kwh": [float(self.short[name]["unserved_kwh"].sum()) for name in table.index],
            "short_sessions": [len(self.short[name]) for name in table.index],
            "saving_eur_per_vehicle_year": table["saving_eur"] / self.vehicle_years,
            "plan_changes_per_session": pd.Series(self.changes_per_session, dtype=float),
            "flatness_waived": table.index.isin(self.baselines),
        }
        return table.join(sums).assign(**columns)

    def shares_at_spreads(self, spread_eur_mwh: float) -> pd.DataFrame:
        """Return each strategy's share had the same intraday trades met other spreads than this."""
        sums = self.daily.groupby("strategy", sort=False)[["saving_eur", "intraday_kwh"]].sum()
        own, optimal_eur = sums.drop(list(REFERENCES)), sums["saving_eur"]["optimal"]
        savings_eur = {
            f"{other:g}": own["saving_eur"] - (other - spread_eur_mwh) * own["intraday_kwh"] / 1000
            for other in SPREADS_EUR_MWH
        }
        has_share = self.by_day("cost_eur")["plug_in"].sum() > 0
        return pd.DataFrame(savings_eur).map(percent, whole=optimal_eur * has_share)

    def slots(self, strategy: str) -> dict[str, Any]:
        """Return the columns of a strategy's `slots.csv`."""
        moments = self.grid.starts_utc.astype("datetime64[s]")
        return {
            "time_utc": np.datetime_as_string(moments, timezone="UTC").astype(object),
            "day_ahead_kw": self.day_ahead_kw.get(strategy, self.loads_kw[strategy]),
            "intraday_kw": self.intraday_kw.get(strategy, np.zeros(self.grid.slots)),
            "load_kw": self.loads_kw[strategy],
        }


def vehicle_years(sessions: Sessions, start_utc: int, end_utc: int) -> float:
    """Return the years that the vehicles of a span's sessions were in the fleet, or else NaN.

    A vehicle counts from one of its usual gaps between arrivals before its first, to one after its
    last. One that came once counts throughout. Sessions without a name are taken to be of vehicles
    that use as much energy as the others. A short span misses the vehicles that seldom come, so
    it has no answer.
    """
    if sessions.vehicles is None or end_utc - start_utc < MIN_SPAN_S:
        return np.nan
    named = sessions.vehicles != ""
    if (named_kwh := sessions.energy_kwh[named].sum()) == 0:
        return np.nan
    arrivals = pd.Series(sessions.arrival_utc[named]).groupby(sessions.vehicles[named])
    first_utc, last_utc = arrivals.min(), arrivals.max()
    gap_s = ((last_utc - first_utc) / (arrivals.size() - 1)).fillna(end_utc - start_utc)
    in_fleet_s = (last_utc + gap_s).clip(upper=end_utc) - (first_utc - gap_s).clip(lower=start_utc)
    return float(in_fleet_s.sum() / YEAR_S * sessions.energy_kwh.sum() / named_kwh)
