"""What a day that is traded on sessions costs, as far as is known at a dispatch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexagg.formats.schedules import Runs
from flexagg.market.settlement import Position
from flexagg.model.arrays import Floats
from flexagg.model.market_data import SlotPrices
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import TimeGrid
from flexagg.store.live_ledger import LiveBid
from flexagg.trading.intraday import MadeTrades


def planned_load(parts: Sequence[Runs], bid: LiveBid, grid: TimeGrid) -> tuple[Floats, Floats]:
    """Return the load of these runs, and the tariff that it pays in each slot."""
    if (tariff := bid.tariff) is None:
        return sum((part.schedule.load_kw(grid) for part in parts), np.zeros(grid.slots)), np.zeros(
            grid.slots
        )
    tariffs_eur_mwh = tariff.rows_on_grid(grid, bid.site_timezone, bid.purchase.day)
    loads_kw = np.zeros(tariffs_eur_mwh.shape)
    for part in parts:
        rows = tariff.rows_of(part.sessions.keys_of_sites())[part.schedule.session]
        for row in np.unique(rows):
            loads_kw[row] += part.schedule.take(rows == row).load_kw(grid)
    return loads_kw.sum(axis=0), np.average(tariffs_eur_mwh, axis=0, weights=loads_kw + 1e-12)


def traded(
    position: Position, made: MadeTrades, spot: PriceSeries | None, tariff_eur_mwh: Floats
) -> tuple[Position, SlotPrices]:
    """Return a day's position with its intraday trades, and its prices. Unknown ones are NaN."""
    grid, spread = position.grid, made.spread_eur_mwh or 0
    spot_eur_mwh = (
        spot.means(grid.starts_utc, grid.slot_minutes) if spot else np.full(grid.slots, np.nan)
    )
    prices = SlotPrices(
        spot_eur_mwh, tariff_eur_mwh, None, (spot_eur_mwh + spread, spot_eur_mwh - spread)
    )
    intraday_kw, paid_eur = (
        made.by_slot(grid, made.power_kw),
        float(made.cost_eur(grid, prices).sum()),
    )
    return replace(position, intraday_kw=intraday_kw, intraday_paid_eur=paid_eur), prices
