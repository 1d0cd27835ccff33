"""A replay's results: by slot, by day and in all."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.market.settlement import PARTS
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import TimeGrid
from flexagg.studies.savings import (
    REFERENCES,
    bound_eur,
    by_day,
    co2_totals,
    percent,
    saving_parts,
    totals,
)

SPREADS_EUR_MWH = (3, 7.4, 15)
"""The savings are also shown at these spreads: the default, and about half and twice that."""
SHORT_KWH = 2
"""A session counts in `short_sessions_pct` if it gets more than this less than at plug-in."""
_SAVINGS = ("saving_eur", "saving_low_eur", "saving_high_eur")
_SUMMED = (
    *PARTS,
    "energy_kwh",
    "intraday_kwh",
    "imbalance_kwh",
    "imbalance_beyond_spot_eur",
    "impact_eur",
    "peak_fee_eur",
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
    """The sessions that each strategy leaves short, by their stays, a limit or a wrong belief."""
    sites: pd.DataFrame | None
    """The `site_table`, if there are limits."""
    optimum: str
    """This says in words what `optimal` is."""
    changes_per_session: Mapping[str, float]
    baselines: tuple[str, ...]
    """The strategies whose orders were not held to the flatness rule."""
    vehicle_years: float
    """The time that the vehicles were in the fleet, or NaN if the sessions name none."""
    spot_eur_mwh: Floats
    tariff_eur_mwh: Floats
    """Where sites have tariffs of their own, this is their mean by energy."""
    site_timezone: str
    noticeably_short: Mapping[str, int]
    """How many sessions each strategy leaves over `SHORT_KWH` short of what plug-in gives them."""
    optimal_gap_pct: float
    """With a price impact, the true optimum may cost this much less than `optimal`."""
    has_timer: bool
    """Whether `timer` is among the strategies and charges by the clock, as it cannot for learned drivers."""

    def by_day(self, column: str) -> pd.DataFrame:
        """Return one column of `daily`, with dates down and strategies across."""
        return by_day(self.daily, column)

    def summary(self) -> pd.DataFrame:
        """Return the totals for each strategy. Intervals are of 95%.

        The saving on the tariff is the driver's, and the rest of the saving is the supplier's.
        """
        # Savings are for equal energies, so plug-in's cost less a saving need not be the real cost.
        plug_in_eur = self.daily["date"].map(self.by_day("cost_eur")["plug_in"])
        like_for_like = self.daily.assign(cost_eur=plug_in_eur - self.daily["saving_eur"])
        table = totals(like_for_like, self.last_day).assign(cost_eur=self.by_day("cost_eur").sum())
        sums = self.daily.groupby("strategy")[list(_SUMMED)].sum().loc[table.index]
        parts = saving_parts(
            self.by_day("saving_eur"),
            self.by_day("driver_saving_eur"),
            self.last_day,
            has_timer=self.has_timer,
        )
        co2 = co2_totals(self.daily)
        table = table.join([parts, co2])
        per_vehicle = [*_SAVINGS, *parts, *co2.filter(like="saving")]
        columns: dict[str, Any] = {
            "imbalance_pct": list(map(percent, sums["imbalance_kwh"], sums["energy_kwh"])),
            "intraday_pct": list(map(percent, sums["intraday_kwh"], sums["energy_kwh"])),
            "peak_kw": self.by_day("peak_kw").max(),
            "unserved_kwh": [float(self.short[name]["unserved_kwh"].sum()) for name in table.index],
            "short_sessions": [len(self.short[name]) for name in table.index],
            "short_sessions_pct": 100 * pd.Series(self.noticeably_short) / self.sessions,
            **{
                f"{name}_per_vehicle_year": table[name] / self.vehicle_years for name in per_vehicle
            },
            "plan_changes_per_session": pd.Series(self.changes_per_session, dtype=float),
            "flatness_waived": table.index.isin(self.baselines),
        }
        return table.join(sums).assign(**columns)

    def shares_at_spreads(self, spread_eur_mwh: float) -> pd.DataFrame:
        """Return each strategy's share had the same intraday trades met other spreads than this."""
        sums = self.daily.groupby("strategy", sort=False)[["saving_eur", "intraday_kwh"]].sum()
        traded = sums.drop(list(REFERENCES))
        optimal_eur = bound_eur(sums["saving_eur"]["optimal"], self.daily["peak_fee_eur"])
        savings_eur = {
            f"{other:g}": traded["saving_eur"]
            - (other - spread_eur_mwh) * traded["intraday_kwh"] / 1000
            for other in SPREADS_EUR_MWH
        }
        has_share = self.by_day("cost_eur")["plug_in"].sum() > 0
        return pd.DataFrame(savings_eur).map(percent, whole=optimal_eur * has_share)

    def by_slot(self, strategy: str) -> pd.DataFrame:
        """Return the prices and a strategy's `slots`, by their starts on the site's clock."""
        prices = {"spot_eur_mwh": self.spot_eur_mwh, "tariff_eur_mwh": self.tariff_eur_mwh}
        table = pd.DataFrame(
            prices | self.slots(strategy), self.grid.local_starts(self.site_timezone)
        )
        return table.drop(columns="time_utc")

    def slots(self, strategy: str) -> dict[str, Any]:
        """Return the columns of a strategy's `slots.csv`."""
        moments = self.grid.starts_utc.astype("datetime64[s]")
        return {
            "time_utc": np.datetime_as_string(moments, timezone="UTC").astype(object),
            "day_ahead_kw": self.day_ahead_kw.get(strategy, self.loads_kw[strategy]),
            "intraday_kw": self.intraday_kw.get(strategy, np.zeros(self.grid.slots)),
            "load_kw": self.loads_kw[strategy],
        }


@dataclass(frozen=True, eq=False)
class Overview:
    replay: Replay
    strategy: str

    def days(self) -> pd.DataFrame:
        """Return each day's energy, saving and cost of imbalance, beside the optimum's saving."""
        columns = ("energy_kwh", "saving_eur", "imbalance_beyond_spot_eur")
        table = pd.DataFrame({name: self.replay.by_day(name)[self.strategy] for name in columns})
        return table.assign(optimal_saving_eur=self.replay.by_day("saving_eur")["optimal"])

    def months(self) -> pd.DataFrame:
        """Add the days up by month. Those that only finish the last stays count with the last month."""
        days, last_day = self.days(), self.replay.last_day
        months = pd.PeriodIndex([min(day, last_day) for day in days.index], freq="M", name="month")
        table = days.assign(days=days.index <= last_day).groupby(months).sum()
        fees_eur = self.replay.daily["peak_fee_eur"]
        bounds_eur = (bound_eur(saving_eur, fees_eur) for saving_eur in table["optimal_saving_eur"])
        shares = map(percent, table["saving_eur"], bounds_eur)
        return table.assign(share_of_optimal_pct=list(shares))

    def worst_days(self, count: int) -> pd.DataFrame:
        days = self.days()
        return days[days.index <= self.replay.last_day].nsmallest(count, "saving_eur")

    def typical_week(self) -> pd.DataFrame:
        """Return the hours of the week from a Monday whose saving is the median; or of the first days."""
        saving_eur, week = self.days()["saving_eur"], dt.timedelta(6)
        mondays = [
            day
            for day in saving_eur.index
            if day.weekday() == 0 and day + week <= self.replay.last_day
        ]
        mondays.sort(key=lambda day: saving_eur.loc[day : day + week].sum())
        first = mondays[(len(mondays) - 1) // 2] if mondays else saving_eur.index[0]
        slots = self.replay.by_slot(self.strategy).assign(
            plug_in_kw=self.replay.loads_kw["plug_in"]
        )
        slots["bought_kw"] = slots["day_ahead_kw"] + slots["intraday_kw"]
        dates = pd.DatetimeIndex(slots.index).date
        return pd.DataFrame(slots[(dates >= first) & (dates <= first + week)].resample("h").mean())
