"""Bid for the sessions whose departure or need is learned, by the load that their plans will draw.

Dispatch is simulated from the auction's close on, once for each of the likeliest price scenarios. Each
simulation gives an expected load, which allows for the vehicles that charge at once because they may leave,
and for those that are gone or full before their plans end. These loads are the candidates for the blocks
of one exclusive group. The plans follow the prices more than the purchase, so the blocks are chosen such
that the one that the auction accepts is nearest to the load.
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
from flexagg.scheduling import Needs, PlanningOrder, SlotCosts, schedule_sessions
from flexagg.strategies.group import best_blocks

SIMULATED_SESSIONS, SIMULATED_SCENARIOS = 300, 24
"""At most this many sessions are simulated, in this many scenarios. Both were chosen by judgement, and trade
time against noise in the blocks."""
SHRINKAGE = 0.3
"""Each candidate is moved this far towards the mean load. On the Norwegian records of September and October
2024, that left 0.3 points less imbalance than 0 did."""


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
        schedule_sessions(
            self.needs, self.past, order, costs, Sites(), settings, beliefs=self.beliefs
        )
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
    """Plan one delivery day's purchase for these sessions.

    Parameters
    ----------
    sessions : UncertainSessions
        The real and the forecast sessions, with the beliefs about them at the auction's close.
    outlook : tuple of TimeGrid and array of float, or None
        The prices that dispatch plans on before the day, in EUR/MWh.
    days : TimeGrid
        The delivery day, followed by the days to which energy can be put off.
    scenarios : PriceScenarios
        The prices on `days`, in EUR/MWh.
    rules : MarketRules
        The market's rules, with the number of blocks that these sessions may use.
    settings : DispatchSettings
        The rules on runs, and the shortfall cost.
    in_groups : bool
        Whether to make an exclusive group. Otherwise the mean load is bought at any price.

    Returns
    -------
    LoadBid
        The group or the fixed load, and the energy that is left to later auctions.
    """
    if not sessions.expected_needs.energy_kwh.any():
        return LoadBid()
    day, likeliest = rules.delivery_days(days.first_day), scenarios.likeliest(SIMULATED_SCENARIOS)
    loads_kw = _simulated_loads_kw(sessions, outlook, days, day.slots, likeliest, settings)
    mean_kw = likeliest.weights @ loads_kw
    later_kwh = float(mean_kw[day.slots :].sum() * day.slot_h)
    mean_kw, loads_kw = mean_kw[: day.slots], loads_kw[:, : day.slots]
    if in_groups:
        # The auction prefers a larger block, so all must hold the same energy.
        candidates_kw = np.vstack([mean_kw, SHRINKAGE * mean_kw + (1 - SHRINKAGE) * loads_kw])
        candidates_kw *= mean_kw.sum() / candidates_kw.sum(axis=1, keepdims=True).clip(min=1e-9)
        on_day = PriceScenarios(likeliest.spot_eur_mwh[:, : day.slots], likeliest.weights)
        blocks = best_blocks(candidates_kw, on_day, rules, drawn_kw=loads_kw)
        if 0 < blocks.volumes_kw.max(initial=0) <= rules.max_order_kw:
            group = LoadGroup(
                blocks.volumes_kw, candidates_kw[blocks.candidates], len(sessions.needs)
            )
            return LoadBid([group], later_kwh=later_kwh)
    return LoadBid([], mean_kw, later_kwh)


def _simulated_loads_kw(
    sessions: UncertainSessions,
    outlook: tuple[TimeGrid, Floats] | None,
    days: TimeGrid,
    day_slots: int,
    scenarios: PriceScenarios,
    settings: DispatchSettings,
) -> Floats:
    """Return the expected load on `days` (columns) in each scenario (rows).

    Dispatch will know the delivery day's prices, and only expect the later ones. A scenario gives the
    day's shape but not its level, which would move energy between days in a way that no block can follow.
    """
    sample, expected_eur_mwh = sessions.sample(SIMULATED_SESSIONS), scenarios.expected_eur_mwh
    grid = days.extended_back_to(
        min(days.start_utc, outlook[0].start_utc if outlook else days.start_utc)
    )
    first = grid.slot_at(days.start_utc)
    price_eur_mwh = grid.values_from(*outlook, np.nan) if outlook else np.full(grid.slots, np.nan)
    price_eur_mwh[first:] = expected_eur_mwh
    price_eur_mwh[np.isnan(price_eur_mwh)] = expected_eur_mwh.mean()
    loads_kw = []
    for day_eur_mwh in scenarios.total_eur_mwh[:, :day_slots]:
        level_eur_mwh = expected_eur_mwh[:day_slots].mean() - day_eur_mwh.mean()
        price_eur_mwh[first : first + day_slots] = day_eur_mwh + level_eur_mwh
        loads_kw.append(sample.load_kw(grid, price_eur_mwh, settings)[first:])
    return np.array(loads_kw)
