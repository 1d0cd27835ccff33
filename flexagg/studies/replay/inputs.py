"""Set a replay up from its inputs, under any settings. `replay` and `sweep` both start here."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flexagg.config import Config
from flexagg.forecast.sessions import Calendar, SessionForecaster, SessionHistory
from flexagg.model.fleet_settings import FleetSettings
from flexagg.model.generation import draw_absent
from flexagg.model.market_data import MarketData
from flexagg.model.sites import Sites
from flexagg.model.time_grid import ONE_DAY
from flexagg.studies.replay.loop import ReplayLoop
from flexagg.studies.replay.setup import ScoredDays
from flexagg.trading.policy import Trader


@dataclass(frozen=True, eq=False)
class ReplayInputs:
    """What a replay is given besides its sessions and its settings."""

    first_day: dt.date
    last_day: dt.date
    market_data: MarketData
    sites: Sites
    """The sites that have a limit of their own. The other limits are settings."""
    calendar: Calendar
    user_forecast: SessionHistory | None

    def loop(
        self, records: SessionHistory, config: Config, traders: Sequence[Trader]
    ) -> ReplayLoop:
        """Return the replay of these sessions, ready to be traded."""
        records = self._without_absent(
            replace(records, timezone=config.market.timezone), config.fleet
        )
        sites = replace(self.sites, timezone=records.sessions.timezone)
        sites = sites.at_voltage(config.dispatch.chargers.voltage)
        sites = sites.with_limits(config.limits.site_limit, config.limits.portfolio_limit)
        scored = ScoredDays.of(
            records, self.first_day, self.last_day, self.market_data, config, sites
        )
        forecaster = SessionForecaster(
            records,
            self.calendar,
            self.last_day,
            self.user_forecast,
            sites.has_site_limits,
            config.dispatch,
        )
        return ReplayLoop(scored, forecaster, traders)

    def _without_absent(self, records: SessionHistory, fleet: FleetSettings) -> SessionHistory:
        """Leave out those who stay away on the scored days.

        The days before stay whole, so the forecast expects everyone until it has seen otherwise.
        """
        if not fleet.absent:
            return records
        comes = np.ones(len(records.sessions), bool)
        for number in range((self.last_day - self.first_day).days + 1):
            rows = records.rows_of(day := self.first_day + number * ONE_DAY)
            comes[rows.start + draw_absent(rows.stop - rows.start, fleet, day)] = False
        return replace(records, sessions=records.sessions.take(np.flatnonzero(comes)))
