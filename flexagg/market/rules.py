"""The rules of a day-ahead market, and the presets "paper" and "nordpool"."""

import datetime as dt
import math
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from flexagg.compat.names import keeps_released_names
from flexagg.model.arrays import Floats
from flexagg.model.clock_bands import quarter_means, read_bands
from flexagg.model.settings import MAX_EUR_MWH, Section
from flexagg.model.time_grid import (
    DANISH_TIME,
    HOUR_S,
    QUARTERS_PER_DAY,
    TimeGrid,
    is_timezone,
    midnight_utc,
)

MAX_ORDER_SPAN_H = 48
"""The upper limit on the settings for an order's duration and flexibility."""
IMPACT_UNIT_KW = 100_000
"""The setting `impact` is the price's rise for this much load, which is 100 MW."""


@keeps_released_names
class MarketRules(Section):
    """The orders that a day-ahead market accepts, and what it charges for imbalance.

    The defaults are those of the paper's section 2.2. `MARKETS` holds the presets, and `changed`
    returns a modified copy.

    Parameters
    ----------
    slot_minutes : {60, 30, 15}, default 60
        The market time unit. [min]
    lot_kw : float, default 100
        Volumes must be whole multiples of this. [kW]
    deviation_kw : float, default 5
        How far the members' load may be from a flexible order's volume in any slot, at most half a
        lot. The paper calls it `e`. [kW]
    max_orders : int, default 5
        The maximum number of flexible orders in one auction.
    max_duration_h : float, default 23
        The maximum duration of a flexible order. The paper calls it `ppt`. [h]
    min_flexibility_h : float, default 1
        The minimum time between a flexible order's earliest and latest start. The paper calls it
        `tft`. [h]
    max_groups : int, default 1
        The maximum number of exclusive groups in one auction.
    max_blocks_per_group : int, default 24
        The maximum number of blocks in one exclusive group.
    max_blocks : int, optional
        The maximum number of blocks in one auction, over all groups.
    flexible_as_groups : bool, default False
        Whether a flexible order is submitted, and counted, as a group with one block per start.
    zero_periods : bool, default True
        Whether a block may have zero volume in a slot between its first and its last.
    max_order_mw : float, optional
        The maximum volume of an order or a block in any slot. [MW]
    one_day_orders : bool, default False
        Whether each auction covers a single day. A night then takes two auctions, and no order may
        cross midnight.
    plan_in_lots : bool, default False
        Whether the fixed plan is bought in whole lots too. The rounding error becomes imbalance.
    price_floor_eur_mwh, price_cap_eur_mwh : float, default -500 and 4000
        The range of an order's price limit. [EUR/MWh]
    price_tick_eur_mwh : float, optional
        Price limits must be whole multiples of this. [EUR/MWh]
    imbalance_spread_eur_mwh : float, default 7.4
        Without imbalance prices, a shortage is bought this far above spot, and a surplus is sold
        this far below. The default is fitted to the paper's 0.46 EUR for 62 kWh. [EUR/MWh]
    timezone : str, default "Europe/Copenhagen"
        The IANA time zone of the delivery days, which may differ from the fleet's.
    impact : float or str, default 0
        How much the fleet raises a slot's price. It is a number, or bands of the market's clock hours
        such as "17-21=2.4,21-17=0.6", outside which it is 0. [EUR/MWh per 100 MW]
    """

    slot_minutes: int = 60
    lot_kw: float = Field(default=100, ge=0.001, le=1e9)
    deviation_kw: float = Field(default=5, ge=0, le=1e9)
    max_orders: int = Field(default=5, ge=1, le=1000)
    max_duration_h: float = Field(default=23, ge=1, le=MAX_ORDER_SPAN_H)
    min_flexibility_h: float = Field(default=1, gt=0, le=MAX_ORDER_SPAN_H)
    max_groups: int = Field(default=1, ge=1, le=100)
    max_blocks_per_group: int = Field(default=24, ge=1, le=1000)
    max_blocks: int | None = Field(default=None, ge=1, le=10**6)
    flexible_as_groups: bool = False
    zero_periods: bool = True
    max_order_mw: float | None = Field(default=None, gt=0, le=1e9)
    one_day_orders: bool = False
    plan_in_lots: bool = False
    price_floor_eur_mwh: float = Field(default=-500, ge=-MAX_EUR_MWH, le=MAX_EUR_MWH)
    price_cap_eur_mwh: float = Field(default=4000, ge=-MAX_EUR_MWH, le=MAX_EUR_MWH)
    price_tick_eur_mwh: float | None = Field(default=None, ge=1e-6, le=MAX_EUR_MWH)
    imbalance_spread_eur_mwh: float = Field(default=7.4, ge=0, le=MAX_EUR_MWH)
    timezone: str = DANISH_TIME
    impact: float | str = 0.0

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

    @field_validator("impact", mode="before")
    @classmethod
    def _slope_or_bands(cls, given: Any) -> float | str:
        try:
            impact = given.strip() if isinstance(given, str) and "=" in given else float(given)
        except (TypeError, ValueError):
            raise ValueError("must be a number such as 0.6, or bands such as 17-21=2.4") from None
        slopes = _impact_by_quarter(impact)
        if not 0 <= slopes.min() <= slopes.max() <= MAX_EUR_MWH:
            raise ValueError(f"a slope must be from 0 to {MAX_EUR_MWH:,.0f} EUR/MWh per 100 MW")
        return impact if slopes.any() else 0.0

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
        """The length of a slot. [h]"""
        return self.slot_minutes / 60

    @property
    def max_duration_slots(self) -> int:
        """`max_duration_h`, rounded down to whole slots."""
        return math.floor(self.max_duration_h / self.slot_h)

    @property
    def min_flexibility_slots(self) -> int:
        """`min_flexibility_h`, rounded up to whole slots."""
        return math.ceil(self.min_flexibility_h / self.slot_h)

    @property
    def max_order_kw(self) -> float:
        """`max_order_mw` in kW, or infinity if there is no maximum."""
        return 1000 * (self.max_order_mw or math.inf)

    def impact_on(self, grid: TimeGrid) -> Floats:
        """Return how much each kW of the fleet raises the price in each slot. [EUR/MWh per kW]"""
        if isinstance(self.impact, float):
            return np.full(grid.slots, self.impact / IMPACT_UNIT_KW)
        by_slot = _impact_by_quarter(self.impact)[grid.clock_quarters(grid.timezone)]
        return np.asarray(by_slot.mean(axis=1) / IMPACT_UNIT_KW)

    def impact_slopes(self, day: dt.date | None, slots: int) -> Floats:
        """Return the price impact in each slot of a strategy's horizon.

        A slot's price is the spot price plus its slope times the fleet's load.

        Parameters
        ----------
        day : datetime.date or None
            The day that begins with slot 0, which is `context.day`.
        slots : int
            The number of slots, which is `offers.horizon_slots`.

        Returns
        -------
        ndarray
            The slope in each slot. [EUR/MWh per kW]

        Examples
        --------
        >>> MarketRules(impact="1-2=2").impact_slopes(None, 3).tolist()
        [0.0, 2e-05, 0.0]
        """
        return self.impact_on(replace(self.delivery_days(day), slots=slots))

    def blocks_per_order(self, orders: int) -> int:
        """Return the maximum number of blocks per group if `orders` groups share one auction."""
        limit = self.max_blocks_per_group
        return min(limit, self.max_blocks // orders) if self.max_blocks else limit

    def delivery_days(self, first_day: dt.date | None, days: int = 1) -> TimeGrid:
        """Return the time grid of consecutive delivery days.

        Parameters
        ----------
        first_day : datetime.date or None
            The first delivery day. With `None`, every day has 24 hours.
        days : int, default 1
            The number of days.

        Returns
        -------
        TimeGrid
            The market's slots, from midnight to midnight in its time zone.
        """
        return TimeGrid.of_days(first_day, days, self.slot_minutes, self.timezone)

    def gate_closure_utc(self, day: dt.date) -> int:
        """Return when the auction for a day closes: 12 hours before that day. [s since 1970]"""
        return midnight_utc(day, self.timezone) - 12 * HOUR_S

    def results_utc(self, day: dt.date) -> int:
        """Return when a day's prices count as published: an hour after closure. [s since 1970]"""
        return self.gate_closure_utc(day) + HOUR_S

    def midnights(self, day: dt.date | None) -> tuple[int, int]:
        """Return the slots at which a delivery day and the next one end.

        Parameters
        ----------
        day : datetime.date or None
            The day that begins with slot 0. With `None`, both days have 24 hours.

        Returns
        -------
        tuple of (int, int)
            The number of slots in the first day, and in both days together.

        Examples
        --------
        >>> MarketRules().midnights(dt.date(2025, 10, 25))
        (24, 49)
        """
        return self.delivery_days(day, 1).slots, self.delivery_days(day, 2).slots

    def clocks_change(self, day: dt.date) -> bool:
        """Return whether the clocks change on this delivery day or the next."""
        return self.midnights(day) != self.midnights(None)


def _impact_by_quarter(impact: float | str) -> Floats:
    """Return the slope in each quarter-hour of the day."""
    if isinstance(impact, str):
        return quarter_means(np.nan_to_num(read_bands(impact, "in bands of clock hours", "SLOPE")))
    return np.full(QUARTERS_PER_DAY, impact)


MARKETS = {
    "paper": MarketRules(),
    # docs/trading-day.md gives the source of each rule, and marks those that are unconfirmed.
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
"""The preset rules by name: the market of the paper, and Nord Pool's day-ahead auction."""


EXCHANGE_LOT_KW = MARKETS["nordpool"].lot_kw


def is_netting_only(rules: MarketRules) -> bool:
    """Return whether the rules allow volumes that are not whole lots of the exchange.

    Such volumes can be netted in a larger portfolio, but not sent.

    >>> [is_netting_only(MARKETS["nordpool"].changed(lot_kw=kw)) for kw in (10, 100, 150, 200)]
    [True, False, True, False]
    """
    return rules.lot_kw % EXCHANGE_LOT_KW != 0 or not rules.plan_in_lots


def market_name(rules: MarketRules) -> str:
    """Return the name of the preset that the rules are based on, and say if they differ from it.

    A different lot, deviation, imbalance spread or price impact does not count as a difference.

    >>> market_name(MARKETS["nordpool"].changed(lot_kw=10)), market_name(MarketRules(max_orders=1))
    ('nordpool', 'paper, with changed rules')
    """
    name = "nordpool" if rules.one_day_orders else "paper"
    ignored = {"lot_kw", "deviation_kw", "imbalance_spread_eur_mwh", "impact"}
    is_preset = rules.model_dump(exclude=ignored) == MARKETS[name].model_dump(exclude=ignored)
    return name if is_preset else f"{name}, with changed rules"
