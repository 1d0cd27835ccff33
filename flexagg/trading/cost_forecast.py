"""What a day's purchase may cost: it is cleared at the prices of each past day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flexagg.forecast.scenarios import PriceScenarios
from flexagg.market.settlement import cost_eur, imbalance_eur
from flexagg.model.arrays import Floats
from flexagg.model.time_grid import local_time
from flexagg.trading.day import TradingDay
from flexagg.trading.dispatch import planned_starts

BAD_DAY_QUANTILE = 0.95


@dataclass(frozen=True, eq=False)
class CostForecast:
    trading: TradingDay
    history: PriceScenarios
    bought_kw: Floats
    """By past day and slot."""
    costs_eur: Floats
    """By past day, with imbalance at the market's spread, and any tariff."""
    need_kwh: float
    """What the vehicles draw on this day."""

    @classmethod
    def of(cls, trading: TradingDay, history: PriceScenarios) -> "CostForecast":
        rules, spots = trading.rules, history.spot_eur_mwh[:, : trading.slots]
        tariff = (history.total_eur_mwh - history.spot_eur_mwh)[0, : trading.slots]
        outcomes, costs_eur = [trading.cleared(spot) for spot in spots], []
        loads_kw: dict[tuple[int | None, ...], Floats] = {}
        for outcome, spot in zip(outcomes, spots, strict=True):
            if (blocks := tuple(outcome.accepted.values())) not in loads_kw:
                parts = [
                    trading.part_of(c.day, c.offers.load_kw(planned_starts(trading, c, outcome)))
                    for c in trading.cohorts
                ]
                loads_kw[blocks] = np.sum(parts, axis=0)
            load_kw = loads_kw[blocks]
            extra_eur = imbalance_eur(load_kw - outcome.bought_kw, spot, rules)
            costs_eur.append(outcome.cost_eur + extra_eur + cost_eur(load_kw, tariff, rules))
        bought_kw = np.array([outcome.bought_kw for outcome in outcomes])
        return cls(trading, history, bought_kw, np.array(costs_eur), load_kw.sum() * rules.slot_h)

    def summary(self) -> dict[str, Any]:
        """Energies, the expected cost, and the cost that one past day in twenty exceeds."""
        trading, mwh_per_kw = self.trading, self.trading.rules.slot_h / 1000
        orders: list[dict[str, Any]] = [
            {
                "order": o.name,
                "blocks": len(o.blocks_kw),
                "vehicles": o.vehicles,
                "energy_mwh": o.blocks_kw[0].sum() * mwh_per_kw,
            }
            for o in trading.orders
        ]
        curve_mwh, today = trading.curve_kw.sum() * mwh_per_kw, trading.today
        return {
            "date": str(trading.day),
            "planned_on": self.history.description,
            "orders": orders,
            "curve_mwh": curve_mwh,
            "energy_mwh": curve_mwh + sum(order["energy_mwh"] for order in orders),
            "need_mwh": self.need_kwh / 1000,
            "next_day_mwh": today.offers.load_kw(today.bid.plan)[trading.slots :].sum()
            * mwh_per_kw,
            "expected_cost_eur": self.history.weights @ self.costs_eur,
            "bad_day_cost_eur": float(self._quantile(self.costs_eur, BAD_DAY_QUANTILE)),
        }

    def by_slot(self) -> pd.DataFrame:
        """By local start: the curve order, and the mean and 90% range of price and purchase."""
        trading = self.trading
        columns = {"curve_mw": trading.curve_kw / 1000}
        for name, values in (
            ("price_eur_mwh", self.history.spot_eur_mwh[:, : trading.slots]),
            ("purchase_mw", self.bought_kw / 1000),
        ):
            columns[name] = self.history.weights @ values
            columns[f"low_{name}"] = self._quantile(values, 1 - BAD_DAY_QUANTILE)
            columns[f"high_{name}"] = self._quantile(values, BAD_DAY_QUANTILE)
        starts = [local_time(moment, trading.rules.timezone) for moment in trading.edges_utc[:-1]]
        return pd.DataFrame(columns, index=pd.DatetimeIndex(starts))

    def _quantile(self, values: Floats, share: float) -> Floats:
        weights = self.history.weights
        return np.asarray(np.quantile(values, share, 0, method="inverted_cdf", weights=weights))
