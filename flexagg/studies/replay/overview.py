"""The views of one strategy's days that the report shows: months, worst days and a week."""

import datetime as dt
from dataclasses import dataclass

import pandas as pd

from flexagg.studies.replay.results import Replay
from flexagg.studies.savings import percent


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
        shares = map(percent, table["saving_eur"], table["optimal_saving_eur"])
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
