"""What a backtest is run on."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexagg.config import Config
from flexagg.market.orders import Order
from flexagg.market.settlement import Costs
from flexagg.model.arrays import Ints
from flexagg.model.fleet import Fleet
from flexagg.model.market_data import MarketData
from flexagg.model.time_grid import HOUR_S, TimeGrid, fleet_timezone, midnight_utc
from flexagg.strategies.registry import Strategy
from flexagg.studies.period import period_grid
from flexagg.trading.cohort import AUCTIONS

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class BacktestSetup:
    fleet: Fleet
    strategies: tuple[Strategy, ...]
    market_data: MarketData
    config: Config
    absent_share: float

    @property
    def site_timezone(self) -> str:
        """The zone of the fleet's hours when it is traded."""
        zone, rules = self.market_data.spot.zone, self.config.market
        return fleet_timezone(self.fleet.timezone, zone, rules.timezone)

    def priced_grid(self, day: dt.date) -> TimeGrid:
        """Return the time for which a day's arrivals need prices."""
        rules = self.config.market
        if not rules.one_day_orders:
            return period_grid(day, rules.slot_minutes, rules.timezone)
        # A clock change can move an arrival by an hour.
        first_arrival_s = max(self.fleet.arrival_h.min(initial=24) - 1, 0) * HOUR_S
        first_arrival_utc = midnight_utc(day, self.site_timezone) + first_arrival_s
        return rules.delivery_days(day, AUCTIONS).reaching_back_to(first_arrival_utc)

    def unserved_kwh(self, day: dt.date) -> float:
        """Return the energy that does not fit in the stays of those who come on a day."""
        return float(np.delete(self.fleet.shortfall_kwh, self.absent(day)).sum())

    def absent(self, day: dt.date) -> Ints:
        """Return the vehicles that stay away on a day. They are the same for every strategy."""
        random, size = (
            np.random.default_rng([self.config.fleet.seed, day.toordinal()]),
            len(self.fleet),
        )
        return random.choice(size, round(self.absent_share * size), replace=False)


def cost_row(
    arrival_day: dt.date,
    strategy: str,
    costs: Costs,
    orders: Sequence[Order] = (),
    ordered_kwh: float = 0,
    *,
    flat: bool = True,
) -> Row:
    """Return a row for `Backtest.of`: costs that one day's arrivals cause under one strategy."""
    return {
        "date": arrival_day,
        "strategy": strategy,
        **costs.parts_eur(),
        "imbalance_kwh": costs.imbalance_kwh,
        "energy_kwh": costs.energy_kwh,
        "members": sum(len(order.members) for order in orders),
        "ordered_kwh": float(ordered_kwh),
        "imbalance_beyond_spot_eur": costs.imbalance_beyond_spot_eur,
        "peak_kw": costs.peak_kw,
        "flatness_waived": bool(orders) and not flat,
    }
