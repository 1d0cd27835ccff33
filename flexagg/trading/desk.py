"""The state of trading for sessions that are not known in advance."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np

from flexagg.market.position import Position
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.open_runs import OpenRuns
from flexagg.model.time_grid import TimeGrid, local_time
from flexagg.trading.placing import UNPLACED, SlotCosts

FORECAST = -1
"""The number of a session that is only expected."""


@dataclass(frozen=True, eq=False)
class Expectation:
    """What a bid expected: its day's sessions, and the prices of that day and the next few."""

    runs: OpenRuns
    grid: TimeGrid
    price_eur_mwh: Floats
    """Spot and tariff together."""


@dataclass(frozen=True, eq=False)
class AuctionResult:
    """What dispatch learns from an auction. One that was missed has an empty position."""

    position: Position
    price_eur_mwh: Floats | None
    """The day's spot and tariff together, if they are known."""
    expectation: Expectation | None


@dataclass(eq=False)
class Desk:
    """The sessions that are still to charge, real and expected, and what is bought for them.

    The arrays by session have the same order. The steps `receive` and `dispatch` change a desk.
    """

    now_utc: int
    """Everything before this moment stands."""
    grid: TimeGrid
    """The delivery days that are cleared, from today on, and some that are not."""
    bought_until_utc: int
    position_kw: Floats
    price_eur_mwh: Floats
    """Spot and tariff together: as cleared, or as expected, or NaN."""
    runs: OpenRuns = field(default_factory=OpenRuns.none)
    numbers: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Each session's number with the caller, or `FORECAST`."""
    starts_utc: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    costs: SlotCosts | None = None
    """What arrivals are placed against. It is `None` until a new result has been planned on."""
    replanned_utc: int = 0
    newest_day_utc: int | None = None
    """The start of the last day whose auction's result is known."""

    @classmethod
    def opening_on(cls, first_day: TimeGrid) -> "Desk":
        """Return the desk before its first auction."""
        nothing = np.zeros(first_day.slots)
        return cls(0, first_day, first_day.start_utc, nothing, nothing + np.nan)

    @property
    def is_forecast(self) -> Mask:
        return np.asarray(self.numbers == FORECAST)

    @property
    def next_delivery_day(self) -> dt.date:
        """The first day whose auction's result is not yet known."""
        return local_time(self.bought_until_utc, self.grid.timezone).date()

    def add(self, runs: OpenRuns, numbers: Ints) -> Ints:
        """Add sessions that have no start yet, and return their positions."""
        positions = len(self.runs) + np.arange(len(runs))
        self.runs = OpenRuns.joined([self.runs, runs])
        self.numbers = np.append(self.numbers, numbers)
        self.starts_utc = np.append(self.starts_utc, np.full(len(runs), UNPLACED))
        return positions

    def keep(self, kept: Mask) -> None:
        """Forget the other sessions."""
        self.runs = self.runs.take(kept)
        self.numbers, self.starts_utc = self.numbers[kept], self.starts_utc[kept]
