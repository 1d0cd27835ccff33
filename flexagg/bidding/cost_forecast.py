"""What a day's purchase may cost: it is cleared and settled at the prices of each scenario."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.bidding.day_bid import DayBid
from flexagg.forecast.prices import PriceScenarios
from flexagg.market.purchase import Outcome
from flexagg.market.settlement import settle
from flexagg.model.arrays import Floats
from flexagg.model.market_data import SlotPrices
from flexagg.model.time_grid import local_time

BAD_DAY_QUANTILE = 0.95
"""A bad day's cost is the one that one scenario in twenty exceeds."""


@dataclass(frozen=True, eq=False)
class CostForecast:
    """A purchase under each price scenario, if the forecast sessions come."""

    day_bid: DayBid
    scenarios: PriceScenarios
    """They are on the grid of the delivery day."""
    bought_kw: Floats
    """One row for each scenario, and one column for each slot."""
    costs_eur: pd.DataFrame
    """One row for each scenario, with the columns of `Costs.parts_eur`."""
    need_kwh: float
    """What the sessions draw on this day."""
    peaks_kw: Floats

    @classmethod
    def of(cls, day_bid: DayBid, scenarios: PriceScenarios) -> "CostForecast":
        """Clear and settle a bid under each scenario, whose prices are on the delivery day's grid."""
        bought_kw, costs = [], []
        load_kw_by_blocks: dict[tuple[int | None, ...], Floats] = {}
        for spot_eur_mwh in scenarios.spot_eur_mwh:
            outcome = day_bid.purchase.cleared(spot_eur_mwh)
            if (blocks := tuple(outcome.accepted.values())) not in load_kw_by_blocks:
                load_kw_by_blocks[blocks] = _planned_load_kw(day_bid, outcome)
            prices = SlotPrices(spot_eur_mwh, scenarios.tariff_eur_mwh)
            costs.append(settle(outcome.position, load_kw_by_blocks[blocks], prices, day_bid.rules))
            bought_kw.append(outcome.position.day_ahead_kw)
        costs_eur = pd.DataFrame([scenario.parts_eur() for scenario in costs])
        return cls(
            day_bid,
            scenarios,
            np.array(bought_kw),
            costs_eur,
            costs[-1].energy_kwh,
            np.array([scenario.peak_kw for scenario in costs]),
        )

    def summary(self) -> dict[str, Any]:
        """Return the energies, the expected costs, and the cost that one day in twenty exceeds."""
        day_bid, today = self.day_bid, self.day_bid.today
        mwh_per_kw = day_bid.grid.slot_h / 1000
        members = {
            order.name: len(order.members)
            for cohort_bid in day_bid.cohort_bids
            for order in cohort_bid.bid.orders
        }
        members |= {group.name: group.sessions for group in day_bid.by_load.groups}
        orders: list[dict[str, Any]] = [
            {
                "order": order.name,
                "blocks": len(order.blocks_kw),
                "vehicles": members[order.name],
                "energy_mwh": order.blocks_kw[0].sum() * mwh_per_kw,
            }
            for order in day_bid.purchase.orders
        ]
        curve_mwh = day_bid.purchase.curve_kw.sum() * mwh_per_kw
        next_day_kw = today.cohort.offers.load_kw(today.bid.plan)[day_bid.grid.slots :]
        totals_eur = self.costs_eur["cost_eur"].to_numpy()
        return {
            "date": str(day_bid.day),
            "planned_on": self.scenarios.description,
            "orders": orders,
            "curve_mwh": curve_mwh,
            "energy_mwh": curve_mwh + sum(order["energy_mwh"] for order in orders),
            "need_mwh": self.need_kwh / 1000,
            "next_day_mwh": next_day_kw.sum() * mwh_per_kw + day_bid.by_load.later_kwh / 1000,
            **{
                f"expected_{part}": self.scenarios.weights @ by_scenario.to_numpy()
                for part, by_scenario in self.costs_eur.items()
            },
            "expected_peak_kw": self.scenarios.weights @ self.peaks_kw,
            "expected_unserved_kwh": today.cohort.whole_fleet.shortfall_kwh.sum()
            + day_bid.by_load.unserved_kwh,
            "bad_day_cost_eur": float(self._quantile(totals_eur, BAD_DAY_QUANTILE)),
            "flatness_waived": day_bid.flatness_waived,
        }

    def by_slot(self) -> pd.DataFrame:
        """Return the curve order, and the mean and 90% range of price and purchase, by local time."""
        grid = self.day_bid.grid
        columns = {"curve_mw": self.day_bid.purchase.curve_kw / 1000}
        for name, values in (
            ("price_eur_mwh", self.scenarios.spot_eur_mwh),
            ("purchase_mw", self.bought_kw / 1000),
        ):
            columns[name] = self.scenarios.weights @ values
            columns[f"low_{name}"] = self._quantile(values, 1 - BAD_DAY_QUANTILE)
            columns[f"high_{name}"] = self._quantile(values, BAD_DAY_QUANTILE)
        starts = [local_time(moment, grid.timezone) for moment in grid.starts_utc.tolist()]
        return pd.DataFrame(columns, index=pd.DatetimeIndex(starts))

    def _quantile(self, values: Floats, share: float) -> Floats:
        weights = self.scenarios.weights
        return np.asarray(np.quantile(values, share, 0, method="inverted_cdf", weights=weights))


def _planned_load_kw(day_bid: DayBid, outcome: Outcome) -> Floats:
    """Return what the expected sessions draw in each slot if they follow the bid."""
    loads_kw = [
        day_bid.grid.values_from(
            cohort_bid.cohort.grid, cohort_bid.cohort.offers.load_kw(cohort_bid.starts(outcome))
        )
        for cohort_bid in day_bid.cohort_bids
    ]
    loads_kw += [
        group.loads_kw[outcome.accepted[group.name] or 0] for group in day_bid.by_load.groups
    ]
    return np.asarray(np.sum(loads_kw, axis=0) + day_bid.by_load.fixed_kw)
