"""One replay of the study in results/replay/README.md: its sessions, its prices, and its rows of results."""

import datetime as dt
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.api.generate import generate_fleet
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.sessions import session_forecaster, tradable
from flexagg.api.inputs.settings import trading_config
from flexagg.forecast.sessions import SessionHistory
from flexagg.formats.records import read_records
from flexagg.formats.records.common import RecordOptions
from flexagg.model.generation import day_seed, days_to_draw, draw_from_records, label_as_drawn
from flexagg.model.market_data import MarketData
from flexagg.model.sessions import DRAWN, Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import (
    DANISH_TIME,
    HOUR_S,
    QUARTERS_PER_DAY,
    from_clock,
    midnight_clock_s,
)
from flexagg.studies.replay.accounts import settle_accounts
from flexagg.studies.replay.loop import ReplayLoop
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.savings import REFERENCES
from flexagg.trading.policy import find_traders

NORWAY_DRAWN, PAPER, NORWAY_RECORDED, ACN = "Norway drawn", "Paper's", "Norway recorded", "ACN"
DEPOT = "Depot"
SUMMARY = Path(__file__).parent.parent / "results" / "replay" / "summary.csv"
RECORDED_YEAR = 2019
LAST_DAYS = {(2026, "DK1"): dt.date(2026, 6, 20), (2024, "DK2"): dt.date(2024, 12, 24)}
"""These cases end a week before their prices do. DK2 has no imbalance prices for January 2025."""


@dataclass(frozen=True)
class Case:
    """February to December of a year, for one fleet in one zone."""

    sessions: str
    year: int = 2024
    zone: str = "DK1"
    strategies: str = "spot,group"
    size: int = 5000
    """The sessions a day, where they are drawn."""
    lot_kw: float = 100
    following_eur_mwh: float = DispatchSettings().following_eur_mwh
    margin_minutes: float = 0
    zero_periods: bool = False

    def rows(self, prices: Path, records: Path) -> pd.DataFrame:
        """Trade once, and settle both at the spread and at the real imbalance prices."""
        real = self.price_files(prices).market_data()
        loop = self.loop(self.all_sessions(records), replace(real, balancing=None))
        scored, accounts, tables = loop.scored, loop.traded_accounts(), []
        at_real = replace(scored, market_data=replace(scored.market_data, balancing=real.balancing))
        for settled, scored_days in {"spread": scored, "real": at_real}.items():
            replay = settle_accounts(scored_days, accounts)
            table = replay.summary().assign(daily_sd_eur=replay.by_day("saving_eur").std())
            tables.append(table.drop(list(REFERENCES)).reset_index().assign(settled=settled))
        errors = loop.forecaster.score(scored.first_day, scored.last_day, scored.rules)
        return pd.concat(tables).assign(**asdict(self), count=len(scored.sessions), **errors)

    @property
    def last_day(self) -> dt.date:
        return LAST_DAYS.get((self.year, self.zone), dt.date(self.year, 12, 31))

    def loop(
        self,
        sessions: Sessions,
        market_data: MarketData,
        days: tuple[dt.date, dt.date] | None = None,
        site_limit_kw: float = np.inf,
        impact: float = 0,
        **settings: object,
    ) -> ReplayLoop:
        """Return the replay of these sessions. The `settings` are those of the section `dispatch`."""
        config = trading_config({"lot_kw": self.lot_kw, "margin": self.margin_minutes})
        dispatch = config.dispatch.changed(following_eur_mwh=self.following_eur_mwh, **settings)
        config = config.changed(
            dispatch=dispatch,
            market=config.market.changed(zero_periods=self.zero_periods, impact=impact),
        )
        first, last = days or (dt.date(self.year, 2, 1), self.last_day)
        history = SessionHistory(sessions.by_arrival(), config.market.timezone)
        sites = Sites(
            default_kw=np.full(QUARTERS_PER_DAY, site_limit_kw), timezone=sessions.timezone
        )
        holidays = "US" if self.sessions == ACN else None
        scored = ScoredDays.of(history, first, last, market_data, config, sites)
        forecaster = session_forecaster(
            history, {"holidays": holidays}, last, dispatch, config.market, sites
        )
        return ReplayLoop(scored, forecaster, find_traders(self.strategies, config))

    def price_files(self, folder: Path) -> PriceFiles:
        """Return the files of the year, and of the next for the last stays."""
        years = [self.year] if (self.year, self.zone) in LAST_DAYS else [self.year, self.year + 1]

        def named(ending: str) -> list[Path]:
            paths = [folder / f"dk-{y}{kind}{ending}.csv" for y in years for kind in ("", "-15min")]
            return [path for path in paths if path.exists()]

        return PriceFiles(list(map(str, named(""))), self.zone, balancing=named("-imbalance"))

    def all_sessions(self, folder: Path) -> Sessions:
        """Return the case's sessions, with those of earlier days as the forecast's history."""
        days = days_to_draw(dt.date(self.year - 1, 12, 1), self.last_day, self.size)
        if self.sessions == DEPOT:
            return depot(days, self.size)
        if self.sessions == NORWAY_DRAWN:
            return Sessions.joined(list(draw_from_records(norway(folder), days, self.size, 0)))
        if self.sessions == PAPER:
            fleets = {day: generate_fleet(self.size, day_seed(0, day)) for day in days}
            return Sessions.joined(
                [
                    label_as_drawn(
                        Sessions.of_fleet(fleet, day, DANISH_TIME, clock_hours=True), day
                    )
                    for day, fleet in fleets.items()
                ]
            )
        recorded = norway(folder) if self.sessions == NORWAY_RECORDED else acn(folder)
        weeks = round((dt.date(self.year, 2, 1) - dt.date(RECORDED_YEAR, 2, 1)).days / 7)
        return recorded.moved_by(7 * weeks).with_origin(f"moved {7 * weeks} days")


def depot(days: list[dt.date], vans: int) -> Sessions:
    """Return vans of 11 kW and 25 to 60 kWh. They come from 16:00 to 19:00, and leave 05:30 to 07:30."""
    random, count = np.random.default_rng(0), len(days) * vans
    midnights_s = np.repeat(list(map(midnight_clock_s, days)), vans)
    arrival_utc, departure_utc = (
        from_clock(
            np.rint(midnights_s + HOUR_S * random.uniform(first_h, last_h, count)), DANISH_TIME
        )
        for first_h, last_h in ((16, 19), (29.5, 31.5))
    )
    ids, energy_kwh = np.arange(count).astype(str).astype(object), random.uniform(25, 60, count)
    return Sessions(
        ids, arrival_utc, departure_utc, energy_kwh, np.full(count, 11.0), DANISH_TIME, origin=DRAWN
    )


def norway(folder: Path) -> Sessions:
    """Return the Norwegian records, each with its user's estimated power or else 3.7 kW.

    As in `flexagg import`, a power is raised to what the record proves.
    """
    path = folder / "norway-2024-sessions.csv"
    records = tradable(read_records(path, RecordOptions()).usable, path)
    users = pd.read_csv(folder / "norway-2024-user-predictions.csv", sep=";", decimal=",")
    estimated_kw = users.set_index("user_id")["charging_power"].reindex(records.vehicles)
    proven_kw = records.energy_kwh * HOUR_S / (records.departure_utc - records.arrival_utc)
    return replace(records, power_kw=np.maximum(estimated_kw.fillna(3.7).to_numpy(), proven_kw))


def jpl(folder: Path) -> Sessions:
    """Return JPL's records with their statements, at 6.6 kW and as if their clock times were Danish."""
    path = folder / "acn-stated-jpl.csv"
    return tradable(read_records(path, RecordOptions(6.6, DANISH_TIME)).usable, path)


def acn(folder: Path) -> Sessions:
    """Return the Californian workplaces' records at 6.6 kW, as if their clock times were Danish."""
    path = folder / "acn-2018-2021-sessions.csv"
    options = RecordOptions(
        6.6,
        DANISH_TIME,
        arrival_column="plug_in",
        departure_column="plug_out",
        energy_column="energy_kwh",
    )
    return tradable(read_records(path, options).usable, path)
