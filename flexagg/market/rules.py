"""What a market accepts, and what it charges for imbalance."""

import datetime as dt
import math
from typing import Self

from pydantic import Field, field_validator, model_validator

from flexagg.compat.names import keeps_released_names
from flexagg.model.settings import MAX_EUR_MWH, Section
from flexagg.model.time_grid import DANISH_TIME, HOUR_S, TimeGrid, is_timezone, midnight_utc

MAX_ORDER_SPAN_H = 48
"""No market may ask for, or allow, a longer duration or flexibility than this."""


@keeps_released_names
class MarketRules(Section):
    """The rules of a day-ahead market. The defaults are the paper's (its section 2.2)."""

    slot_minutes: int = 60
    """The length of the market's time unit."""
    lot_kw: float = Field(default=100, ge=0.001, le=1e9)
    """Volumes are whole multiples of this."""
    deviation_kw: float = Field(default=5, ge=0, le=1e9)
    """How far the members' load may be from a flexible order's volume in a slot (`e`)."""
    max_orders: int = Field(default=5, ge=1, le=1000)
    """The most flexible orders that one auction takes."""
    max_duration_h: float = Field(default=23, ge=1, le=MAX_ORDER_SPAN_H)
    """The longest that a flexible order may last (the paper's `ppt`)."""
    min_flexibility_h: float = Field(default=1, gt=0, le=MAX_ORDER_SPAN_H)
    """The shortest time from a flexible order's earliest start to its latest (`tft`)."""
    max_groups: int = Field(default=1, ge=1, le=100)
    """The most exclusive groups that one auction takes."""
    max_blocks_per_group: int = Field(default=24, ge=1, le=1000)
    """The most blocks that one exclusive group may hold."""
    max_blocks: int | None = Field(default=None, ge=1, le=10**6)
    """The most blocks that one auction takes, over all groups."""
    flexible_as_groups: bool = False
    """A flexible order is sent as a group with one block for each start, and counts as one."""
    zero_periods: bool = True
    """A block may buy nothing in a slot between its first and its last."""
    max_order_mw: float | None = Field(default=None, gt=0, le=1e9)
    """The most that an order or a block buys in a slot."""
    one_day_orders: bool = False
    """Each auction delivers one day, so a night takes two, and no order crosses midnight."""
    plan_in_lots: bool = False
    """The fixed plan is bought in whole lots too. What that rounds off is imbalance."""
    price_floor_eur_mwh: float = Field(default=-500, ge=-MAX_EUR_MWH, le=MAX_EUR_MWH)
    """The lowest price limit that an order may have."""
    price_cap_eur_mwh: float = Field(default=4000, ge=-MAX_EUR_MWH, le=MAX_EUR_MWH)
    """The highest price limit that an order may have."""
    price_tick_eur_mwh: float | None = Field(default=None, ge=1e-6, le=MAX_EUR_MWH)
    """Price limits are whole multiples of this."""
    imbalance_spread_eur_mwh: float = Field(default=7.4, ge=0, le=MAX_EUR_MWH)
    """A shortage is bought this far above spot, and a surplus sold this far below."""
    timezone: str = DANISH_TIME
    """The zone of the auction's delivery days, wherever the fleet is."""

    @field_validator("slot_minutes")
    @classmethod
    def _known_slot(cls, minutes: int) -> int:
        if minutes not in (60, 30, 15):
            raise ValueError("must be 60, 30 or 15")
        return minutes

    @field_validator("timezone")
    @classmethod
    def _known_timezone(cls, name: str) -> str:
        if not is_timezone(name):
            raise ValueError("not a time zone; write one such as Europe/Copenhagen")
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.deviation_kw > self.lot_kw / 2:
            raise ValueError("deviation_kw must be at most half of lot_kw; lower it")
        if self.price_floor_eur_mwh >= self.price_cap_eur_mwh:
            raise ValueError("price_floor_eur_mwh must be below price_cap_eur_mwh")
        if self.max_order_kw < self.lot_kw:
            raise ValueError("max_order_mw must be at least one lot; raise it")
        if self.flexible_as_groups and self.min_flexibility_slots >= self.blocks_per_order(1):
            raise ValueError(
                "a group has too few blocks for the starts of a flexible order; raise "
                "max_blocks_per_group and max_blocks, or lower min_flexibility_h"
            )
        return self

    @property
    def slot_h(self) -> float:
        return self.slot_minutes / 60

    @property
    def max_duration_slots(self) -> int:
        """`max_duration_h` in slots."""
        return math.floor(self.max_duration_h / self.slot_h)

    @property
    def min_flexibility_slots(self) -> int:
        """`min_flexibility_h` in slots."""
        return math.ceil(self.min_flexibility_h / self.slot_h)

    @property
    def max_order_kw(self) -> float:
        return 1000 * (self.max_order_mw or math.inf)

    def blocks_per_order(self, orders: int) -> int:
        """Return the blocks that each of this many groups in one auction can have."""
        limit = self.max_blocks_per_group
        return min(limit, self.max_blocks // orders) if self.max_blocks else limit

    def delivery_days(self, first_day: dt.date | None, days: int = 1) -> TimeGrid:
        """Return the grid of this many of the auction's days. Without a date each has 24 hours."""
        return TimeGrid.of_days(first_day, days, self.slot_minutes, self.timezone)

    def gate_closure_utc(self, day: dt.date) -> int:
        """Return the moment at which the auction for a delivery day closes: noon on the day before."""
        return midnight_utc(day, self.timezone) - 12 * HOUR_S

    def results_utc(self, day: dt.date) -> int:
        """Return the moment from which that auction's prices are taken to be out, an hour later."""
        return self.gate_closure_utc(day) + HOUR_S

    def midnights(self, day: dt.date | None) -> tuple[int, int]:
        """Return the slots at which this delivery day and the next end, counted from its start.

        >>> MarketRules().midnights(dt.date(2025, 10, 25))
        (24, 49)
        """
        return self.delivery_days(day, 1).slots, self.delivery_days(day, 2).slots

    def clocks_change(self, day: dt.date) -> bool:
        """Say whether this delivery day or the next is not 24 hours long."""
        return self.midnights(day) != self.midnights(None)


MARKETS = {
    "paper": MarketRules(),
    # docs/trading-day.md says which of these no source confirms.
    "nordpool": MarketRules(
        slot_minutes=15,
        max_groups=10,
        max_blocks=100,
        flexible_as_groups=True,
        zero_periods=False,
        max_order_mw=900,
        one_day_orders=True,
        plan_in_lots=True,
        price_floor_eur_mwh=-600,
        price_tick_eur_mwh=0.01,
    ),
}


def market_name(rules: MarketRules) -> str:
    """Name the preset that these rules are of. Other lots or another spread still count as it.

    >>> market_name(MARKETS["nordpool"].changed(lot_kw=10)), market_name(MarketRules(max_orders=1))
    ('nordpool', 'paper, with changed rules')
    """
    name = "nordpool" if rules.one_day_orders else "paper"
    terms = {"lot_kw", "deviation_kw", "imbalance_spread_eur_mwh"}
    is_preset = rules.model_dump(exclude=terms) == MARKETS[name].model_dump(exclude=terms)
    return name if is_preset else f"{name}, with changed rules"
