"""Score one setting of a sweep by a replay."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.config import Config
from flexagg.forecast.sessions import SessionHistory
from flexagg.model.generation import RecordedFleets, days_to_draw, draw_sessions
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import ONE_DAY
from flexagg.studies.replay.accounts import settle_accounts
from flexagg.studies.replay.inputs import ReplayInputs
from flexagg.studies.replay.loop import ReplayLoop
from flexagg.studies.replay.setup import WARM_UP_DAYS
from flexagg.trading.policy import Trader, find_traders


@dataclass(frozen=True, eq=False)
class SweptReplay:
    """What the replays of all settings share."""

    inputs: ReplayInputs
    traders: Sequence[Trader]
    """The traders under any one setting. They carry their strategies to workers that lack a plugin."""
    records: SessionHistory | None
    """The sessions, or `None` if each setting draws its own."""

    def loop(self, config: Config, recorded: RecordedFleets) -> ReplayLoop:
        """Return the replay under these settings, ready to be traded."""
        inputs = self.inputs
        records = self.records or drawn_history(config, inputs.first_day, inputs.last_day, recorded)
        traders = [
            Trader.of(trader.strategy, config)
            if trader.name == trader.strategy.name
            else find_traders(trader.name, config)[0]
            for trader in self.traders
        ]
        return inputs.loop(records, config, traders)

    def summary(self, config: Config, recorded: RecordedFleets) -> pd.DataFrame:
        """Replay all days under these settings, and return `Replay.summary`."""
        loop = self.loop(config, recorded)
        return settle_accounts(loop.scored, loop.traded_accounts()).summary()


def drawn_history(
    config: Config, first_day: dt.date, last_day: dt.date, recorded: RecordedFleets
) -> SessionHistory:
    """Draw the configured fleet's sessions for these days, and for the forecast's warm-up before them."""
    days = days_to_draw(first_day - WARM_UP_DAYS * ONE_DAY, last_day, config.fleet.size)
    timezone = config.market.timezone
    sessions = Sessions.joined(list(draw_sessions(config.fleet, days, timezone, recorded)))
    # The times are rounded as in `sessions.csv`, so that `generate` and `replay` give the same figures.
    stated_utc = sessions.stated_departure_utc
    sessions = replace(
        sessions,
        arrival_utc=np.floor(sessions.arrival_utc),
        departure_utc=np.ceil(sessions.departure_utc),
        stated_departure_utc=None if stated_utc is None else np.ceil(stated_utc),
    )
    return SessionHistory(sessions.by_arrival(), timezone, "the drawn fleet")
