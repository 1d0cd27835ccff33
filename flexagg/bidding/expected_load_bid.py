"""Bid for the sessions whose departure or need is learned, by the load that their plans will draw.

Dispatch is simulated from the auction's close on, once for each of the likeliest price scenarios. Each
simulation gives an expected load, which allows for the vehicles that charge at once because they may leave,
and for those that are gone or full before their plans end. These loads are the candidates for the blocks.
"""

from dataclasses import dataclass, replace

import numpy as np

from flexagg.bidding.load_bid import LoadBid, LoadGroup
from flexagg.forecast.drivers import Beliefs
from flexagg.forecast.prices import PriceScenarios
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import Needs, PlanningOrder, SlotCosts, expected_load_kw, schedule_sessions
from flexagg.strategies.group import best_blocks

SIMULATED_SESSIONS, SIMULATED_SCENARIOS = 300, 24
"""At most this many sessions are simulated, in this many scenarios."""
MODE = "blocks"


@dataclass(frozen=True, eq=False)
class UncertainSessions:
    """Sessions that each have a belief, with what their plans have allowed before it."""

    needs: Needs
    past: Schedule
    beliefs: Beliefs

    @classmethod
    def of(cls, needs: Needs, plans: Schedule, beliefs: Beliefs) -> "UncertainSessions":
        """Return those of the sessions that have one of these beliefs."""
        runs = plans.of_sessions(np.isin(np.arange(len(needs)), beliefs.rows))
        past = runs.between(0, beliefs.from_utc[runs.session])
        return cls(needs.take(beliefs.rows), past, replace(beliefs, rows=np.arange(len(beliefs))))

    @property
    def expected_needs(self) -> Needs:
        """The needs, with the further energy that each is expected to want."""
        return replace(self.needs, duration_s=self.beliefs.charging_s())

    def sample(self, size: int) -> "UncertainSessions":
        """Return a systematic sample by arrival, whose powers are scaled up to the same expected energy."""
        if len(self.needs) <= size:
            return self
        by_arrival = np.argsort(self.needs.arrival_utc, kind="stable")
        energy_kwh = self.expected_needs.energy_kwh
        cumulative_kwh = energy_kwh[by_arrival].cumsum()
        step_kwh = cumulative_kwh[-1] / size
        picked = by_arrival[np.searchsorted(cumulative_kwh, step_kwh * (np.arange(size) + 0.5))]
        rows, times = np.unique(picked, return_counts=True)
        chosen = UncertainSessions.of(self.needs, self.past, self.beliefs.take(rows))
        factors = times * step_kwh / energy_kwh[rows]
        return replace(
            chosen,
            needs=replace(chosen.needs, power_kw=chosen.needs.power_kw * factors),
            past=replace(chosen.past, power_kw=chosen.past.power_kw * factors[chosen.past.session]),
        )

    def load_kw(self, grid: TimeGrid, price_eur_mwh: Floats, settings: DispatchSettings) -> Floats:
        """Return the load that is expected if each session takes its best plan at these prices."""
        order = PlanningOrder(self.beliefs.rows, self.beliefs.from_utc)
        costs = SlotCosts.at_prices(grid, price_eur_mwh)
        schedule_sessions(self.needs, self.past, order, costs, Sites(), settings, beliefs=self.beliefs)
        return costs.load_kw.clip(min=0)


def bid_by_expected_load(
    sessions: UncertainSessions,
    outlook: tuple[TimeGrid, Floats] | None,
    days: TimeGrid,
    scenarios: PriceScenarios,
    rules: MarketRules,
    settings: DispatchSettings,
    *,
    in_groups: bool,
) -> LoadBid:
    if not sessions.expected_needs.energy_kwh.any():
        return LoadBid()
    day, sample = rules.delivery_days(days.first_day), sessions.sample(SIMULATED_SESSIONS)
    grid = days.extended_back_to(min(outlook[0].start_utc, days.start_utc) if outlook else days.start_utc)
    first = grid.slot_at(day.start_utc)
    today = slice(first, first + day.slots)
    price_eur_mwh = grid.values_from(*outlook, np.nan) if outlook else np.full(grid.slots, np.nan)
    price_eur_mwh[first:] = scenarios.expected_eur_mwh
    price_eur_mwh[np.isnan(price_eur_mwh)] = scenarios.expected_eur_mwh.mean()
    likeliest, loads_kw = scenarios.likeliest(SIMULATED_SCENARIOS), []
    for scenario_eur_mwh in likeliest.total_eur_mwh:
        price_eur_mwh[today] = scenario_eur_mwh[: day.slots]
        price_eur_mwh[today.stop:] = scenarios.expected_eur_mwh[day.slots:]
        if SHIFT:
            # level
            price_eur_mwh[today] += SHIFT*(scenarios.expected_eur_mwh[:day.slots].mean() - scenario_eur_mwh[:day.slots].mean())
        loads_kw.append(sample.load_kw(grid, price_eur_mwh, settings))
    loads_kw = np.array(loads_kw)
    mean_kw = likeliest.weights @ loads_kw
    later_kwh = float(mean_kw[today.stop :].sum() * day.slot_h)
    mean_kw, loads_kw = mean_kw[today], loads_kw[:, today]
    if not in_groups or MODE == "mean":
        return LoadBid([], mean_kw, later_kwh)
    loads_kw = np.vstack([mean_kw, MIX * mean_kw + (1 - MIX) * loads_kw])
    loads_kw *= mean_kw.sum() / loads_kw.sum(axis=1, keepdims=True).clip(min=1e-9)
    tariff_eur_mwh = (scenarios.tariff_eur_mwh + np.zeros(days.slots))[: day.slots]
    on_day = replace(scenarios, spot_eur_mwh=scenarios.spot_eur_mwh[:, : day.slots], tariff_eur_mwh=tariff_eur_mwh)
    blocks = best_blocks(loads_kw, on_day, rules)
    if not 0 < blocks.volumes_kw.max(initial=0) <= rules.max_order_kw:
        return LoadBid([], mean_kw, later_kwh)
    return LoadBid([LoadGroup(blocks.volumes_kw, loads_kw[blocks.candidates], len(sessions.needs))], 0.0, later_kwh)
MIX=0.0
SHIFT=0
