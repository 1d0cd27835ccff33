"""What a replay scores: which days and sessions, at which prices."""

import datetime as dt
import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.prices import MIN_SCENARIOS
from flexagg.forecast.sessions import SessionHistory
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.market_data import MarketData, SlotPrices
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.statements import MAX_STAY_S, are_known
from flexagg.model.time_grid import HOUR_S, ONE_DAY, TimeGrid, local_time, time_text
from flexagg.scheduling import Needs

WARM_UP_DAYS = 8
"""By default a replay starts when each weekday has been seen once before its auction."""
LAST_STAY_DAYS = 2
"""By default a replay ends this long before the prices do, so that its last stays have prices."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ScoredDays:
    """The sessions that arrive from `first_day` to the end of `last_day`, until the last has left."""

    first_day: dt.date
    last_day: dt.date
    arrivals: SessionHistory
    grid: TimeGrid
    """Whole delivery days, from the first to that of the last departure or later."""
    market_data: MarketData
    rules: MarketRules
    settings: DispatchSettings
    """These are the references' settings. They have no margin."""
    sites: Sites

    @classmethod
    def of(
        cls,
        records: SessionHistory,
        first_day: dt.date,
        last_day: dt.date,
        market_data: MarketData,
        config: Config,
        sites: Sites,
        *,
        is_traded: bool = False,
    ) -> "ScoredDays":
        """Choose the sessions. A stay that outlasts the prices is cut, if it can still be served.

        Unless drivers are known or the days were really traded, the grid goes on for as long as a plan
        can last, or the price forecasts do. Otherwise the last true departure would decide which
        auctions are bid in.
        """
        rules, settings = config.market, config.dispatch.changed(margin_minutes=0)
        market_data = replace(market_data, intraday_spread_eur_mwh=settings.intraday_spread_eur_mwh)
        if last_day < first_day:
            raise InputError(f"`last_day={last_day}` is before `first_day={first_day}`. Swap them.")
        sessions = records.sessions.take(
            slice(records.rows_of(first_day).start, records.rows_of(last_day).stop)
        )
        if len(sessions) == 0:
            raise InputError(
                f"No session arrives from {first_day} to {last_day}. {records.span_text}"
            )
        days = (last_day - first_day).days + 1
        # These two name any price or tariff that is missing.
        market_data.on_grid(rules.delivery_days(first_day, days), sessions.timezone)
        if market_data.tariff and market_data.tariff.sites:
            market_data.tariff.rows_of(sessions.keys_of_sites())
        end_utc = last_departure_utc = sessions.departure_utc.max()
        if not (is_traded or are_known(records.sessions, settings)):
            end_utc = max(end_utc, sessions.arrival_utc.max() + MAX_STAY_S)
        while (grid := rules.delivery_days(first_day, days)).end_utc < end_utc:
            later, tariff = rules.delivery_days(first_day + days * ONE_DAY), market_data.tariff
            if not market_data.covers(later) or (
                tariff and not tariff.covers(later, sessions.timezone)
            ):
                if grid.end_utc < last_departure_utc:
                    sessions = _cut_to_prices(sessions, grid)
                break
            if grid.end_utc >= last_departure_utc and any(
                forecast.gaps(later.start_utc, later.end_utc) for forecast in market_data.forecasts
            ):
                break
            days += 1
        arrivals = replace(records, sessions=sessions)
        scored = cls(first_day, last_day, arrivals, grid, market_data, rules, settings, sites)
        if market_data.co2:
            market_data.co2.require_cover(*scored.load_span_utc, grid.timezone)
        return scored

    @property
    def load_span_utc(self) -> tuple[int, int]:
        """The time in which anything can be drawn: up to the end of the last departure's day."""
        last = local_time(int(np.ceil(self.sessions.departure_utc.max())) - 1, self.grid.timezone)
        end_utc = self.rules.delivery_days(max(last.date(), self.last_day)).end_utc
        return self.grid.start_utc, min(end_utc, self.grid.end_utc)

    @property
    def sessions(self) -> Sessions:
        return self.arrivals.sessions

    @cached_property
    def days(self) -> list[dt.date]:
        """The delivery days of the grid."""
        last = local_time(self.grid.end_utc - 1, self.grid.timezone).date()
        return [self.first_day + n * ONE_DAY for n in range((last - self.first_day).days + 1)]

    @property
    def auctions(self) -> list[TimeGrid]:
        """The time that each of those days' auctions delivers."""
        return [self.rules.delivery_days(day) for day in self.days]

    @cached_property
    def prices(self) -> SlotPrices:
        return self.market_data.on_grid(self.grid, self.sessions.timezone)

    @cached_property
    def tariffs_eur_mwh(self) -> Floats:
        """The price in each slot (columns) of each distinct tariff (rows)."""
        if (tariff := self.market_data.tariff) is None:
            return np.zeros((1, self.grid.slots))
        return tariff.rows_on_grid(self.grid, self.sessions.timezone)

    def by_tariff(self, rows: Ints) -> list[tuple[Mask, Floats]]:
        """Return which of the sessions in these rows have each tariff, and that tariff's prices."""
        tariff = self.market_data.tariff
        if tariff is None or not tariff.sites:
            return [(np.ones(len(rows), bool), self.tariffs_eur_mwh[0])]
        tariff_rows = tariff.rows_of(self.sessions.take(rows).keys_of_sites())
        return [(tariff_rows == row, self.tariffs_eur_mwh[row]) for row in np.unique(tariff_rows)]

    def needs_of(self, day: dt.date) -> Needs:
        return Needs.of(self.arrivals.of_day(day), self.settings)

    def day_numbers(self, rows: Ints) -> Ints:
        """Return the position among `days` of the day on which each of these sessions arrives."""
        return np.searchsorted(self._first_rows, rows, "right") - 1

    @cached_property
    def _first_rows(self) -> Ints:
        return np.array([self.arrivals.rows_of(day).start for day in self.days])

    def slots_of(self, day: dt.date) -> slice:
        """Return the slots of the grid that a delivery day has."""
        day_grid = self.rules.delivery_days(day)
        return slice(self.grid.slot_at(day_grid.start_utc), self.grid.slot_at(day_grid.end_utc))


def _cut_to_prices(sessions: Sessions, grid: TimeGrid) -> Sessions:
    outlasting = sessions.take(np.flatnonzero(sessions.departure_utc > grid.end_utc))
    end = time_text(grid.end_utc, grid.timezone)
    if unserved := int(
        (outlasting.arrival_utc + HOUR_S * outlasting.min_stay_h > grid.end_utc).sum()
    ):
        raise InputError(
            f"The prices or the tariff end at {end}, and {unserved:,} sessions cannot be served by "
            "then. Add the next days', with more `prices=`, or give an earlier `last_day=`."
        )
    log.warning(
        "the prices or the tariff end at %s, so the stays that last longer are cut there (%s of them).",
        end,
        f"{len(outlasting):,}",
    )
    return replace(sessions, departure_utc=np.minimum(sessions.departure_utc, grid.end_utc))


def days_to_replay(
    records: SessionHistory,
    market_data: MarketData,
    rules: MarketRules,
    first_day: dt.date | None,
    last_day: dt.date | None,
    needs_history: bool,
) -> tuple[dt.date, dt.date]:
    """Return the days that were asked for; by default all that sessions and prices allow.

    Parameters
    ----------
    records, market_data, rules
        The sessions, the prices, and the market whose time zone counts the days.
    first_day, last_day
        The first and the last day of arrival, where they were asked for.
    needs_history
        Whether the sessions are forecast from the records, which then need a warm-up.
    """
    priced, (first_arrival, last_arrival) = market_data.spot.days(rules.timezone), records.span
    ready = first_arrival + WARM_UP_DAYS * ONE_DAY * needs_history
    if first_day and first_day < ready:
        log.warning(
            "the sessions start on %s, so the first days' forecasts have little or nothing to go "
            "on. Start on %s, or give earlier sessions.",
            *(first_arrival, ready),
        )
    first = first_day or max(ready, priced[0] + (MIN_SCENARIOS + 1) * ONE_DAY)
    last = last_day or min(last_arrival, priced[-1] - LAST_STAY_DAYS * ONE_DAY)
    if last < first and not (first_day and last_day):
        raise InputError(
            f"No day can be replayed. {records.span_text} The prices run from {priced[0]} to "
            f"{priced[-1]}. A first day needs {WARM_UP_DAYS} days of sessions and "
            f"{MIN_SCENARIOS + 1} of prices before it. `import_records(shift_to=D)` moves records "
            "onto other prices."
        )
    return first, last
