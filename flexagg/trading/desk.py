"""The state of trading for sessions that are not known in advance."""

import datetime as dt
from dataclasses import dataclass, field, replace

import numpy as np

from flexagg.market.settlement import Position
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.schedule import Schedule
from flexagg.model.sites import Sites
from flexagg.model.time_grid import HOUR_S, TimeGrid, local_time
from flexagg.scheduling import Needs, SlotCosts, Surcharges

FORECAST, UNBOOKED = -1, -2
"""The number of a session that is only expected, and of such a one that books no room under a limit."""


@dataclass(frozen=True, eq=False)
class Expectation:
    """What a bid expected: its day's sessions, and the prices of that day and the next few."""

    needs: Needs
    grid: TimeGrid
    price_eur_mwh: Floats
    """Spot and the sessions' mean tariff together."""
    tariff_eur_mwh: Floats
    surcharges: Surcharges
    response: Floats | None = None
    """How those prices move with a surprise in each slot of the day. Intraday trading needs it."""
    excess: float = np.inf
    """The forecast's `excess`."""

    def prices_after(self, spot_eur_mwh: Floats | None) -> Floats:
        """Return the prices that are expected once the day's own spot prices are out, if they are."""
        if spot_eur_mwh is None:
            return self.price_eur_mwh
        slots = len(spot_eur_mwh)
        day_eur_mwh, expected = spot_eur_mwh + self.tariff_eur_mwh[:slots], self.price_eur_mwh
        if self.response is not None:
            expected = expected + (day_eur_mwh - expected[:slots]) @ self.response
        return np.append(day_eur_mwh, expected[slots:])


@dataclass(frozen=True, eq=False)
class AuctionResult:
    """What dispatch learns from an auction. One that was missed has an empty position."""

    position: Position
    spot_eur_mwh: Floats | None
    """The day's prices, if they are known."""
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
    day_ahead_kw: Floats
    intraday_kw: Floats
    price_eur_mwh: Floats
    """Spot and tariff together: as cleared, or as expected, or NaN."""
    sites: Sites = field(default_factory=Sites)
    needs: Needs = field(default_factory=Needs.none)
    numbers: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """Each session's number with the caller, or `FORECAST` or `UNBOOKED`."""
    plans: Schedule = field(default_factory=Schedule.none)
    costs: SlotCosts | None = None
    """What arrivals are placed against. It is `None` until a new result has been planned on."""
    replanned_utc: int = 0
    newest_day_utc: int | None = None
    """The start of the last day whose auction's result is known."""
    traded_until_utc: int = 0
    """The slots before this moment have had their intraday trades."""
    limits_since_utc: int = 0
    """When the limits last changed."""
    forecast_excess: float = np.inf
    """The `excess` of the newest forecast."""
    surcharges: Surcharges = field(default_factory=Surcharges)

    @classmethod
    def opening_on(cls, first_day: TimeGrid, sites: Sites) -> "Desk":
        """Return the desk before its first auction."""
        nothing = np.zeros(first_day.slots)
        return cls(0, first_day, first_day.start_utc, nothing, nothing, nothing + np.nan, sites)

    @property
    def position_kw(self) -> Floats:
        return self.day_ahead_kw + self.intraday_kw

    @property
    def is_forecast(self) -> Mask:
        return np.asarray(self.numbers < 0)

    @property
    def next_delivery_day(self) -> dt.date:
        """The first day whose auction's result is not yet known."""
        return local_time(self.bought_until_utc, self.grid.timezone).date()

    def add(self, needs: Needs, numbers: Ints) -> Ints:
        """Add sessions that have no plan yet, and return their positions."""
        positions = len(self.needs) + np.arange(len(needs))
        self.needs = Needs.joined([self.needs, needs])
        self.numbers = np.append(self.numbers, numbers)
        return positions

    def keep(self, kept: Mask) -> None:
        """Forget the other sessions."""
        self.needs, self.numbers = self.needs.take(kept), self.numbers[kept]
        self.plans = self.plans.of_sessions(kept)

    def cut_plans(self, until_utc: Ints, now_utc: int, chosen: Mask) -> None:
        """End the chosen sessions' plans at their moments, and hold their needs to what still fits."""
        needs, plans = self.needs, self.plans
        self.plans = plans.between(0, np.where(chosen, until_utc, 2**62)[plans.session])
        drawn_kwh = self.plans.between(0, now_utc).by_session_kwh(len(needs))
        drawn_s = np.rint(drawn_kwh / needs.power_kw * HOUR_S).astype(np.int64)
        from_utc = np.maximum(needs.arrival_utc, now_utc)
        rest_s = (needs.duration_s - drawn_s).clip(0, (needs.departure_utc - from_utc).clip(min=0))
        deadline_utc = np.maximum(needs.deadline_utc, from_utc + rest_s).clip(
            max=needs.departure_utc
        )
        self.needs = replace(
            needs,
            duration_s=np.where(chosen, drawn_s + rest_s, needs.duration_s),
            deadline_utc=np.where(chosen, deadline_utc, needs.deadline_utc),
        )

    def spans_utc(self) -> tuple[Ints, Ints]:
        """Return when each session first draws, and from when it has no more to draw.

        One without a plan first draws at its departure, and one that is short may draw until then.
        """
        needs, plans = self.needs, self.plans
        first_utc, last_utc = needs.departure_utc.copy(), needs.arrival_utc.copy()
        np.minimum.at(first_utc, plans.session, plans.start_utc)
        np.maximum.at(last_utc, plans.session, plans.end_utc)
        is_short = plans.by_session_kwh(len(needs)) < needs.energy_kwh - needs.power_kw / HOUR_S
        return first_utc, np.where(is_short, needs.departure_utc, last_utc)
