"""Bid for the sessions whose departure or need is learned, by the load that their plans will draw.

Dispatch is simulated from the auction's close on, once for each of the likeliest price scenarios. Each
simulation gives an expected load, which allows for the vehicles that charge at once because they may leave,
and for those that are gone or full before their plans end. These loads are the candidates for the blocks
of an exclusive group for each stretch of the day that has load. The plans follow the prices more than the
purchase, so the blocks are chosen such that the one that the auction accepts is nearest to the load.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexagg.bidding.load_bid import SWEEPS_WITH_IMPACT, LoadBid, LoadGroup
from flexagg.forecast.drivers import Beliefs
from flexagg.forecast.prices import PriceScenarios
from flexagg.forecast.sessions import systematic_sample
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import Needs, PlanningOrder, SlotCosts, expected_load_kw, schedule_sessions
from flexagg.strategies.group import best_blocks

SIMULATED_SESSIONS, SIMULATED_SCENARIOS = 300, 24
"""At most this many sessions are simulated, in this many scenarios. Both were chosen by judgement, and trade
time against noise in the blocks."""
SHRINKAGE = 0.25
"""Each candidate is moved this far towards the mean load, so that it has no gap. On the Norwegian records of
results/drivers.md, values from 0.1 to 0.35 gave the same share to within a quarter of a point."""
CUTS_H = (8, 17)
"""The night, the day and the evening get groups of their own, so that the auction cannot move energy between
them as the plans would not. On the same records, that gained half a point of the share."""


@dataclass(frozen=True, eq=False)
class UncertainSessions:
    """Sessions that each have a belief, and their present plans."""

    needs: Needs
    plans: Schedule
    beliefs: Beliefs

    @classmethod
    def of(cls, needs: Needs, plans: Schedule, beliefs: Beliefs) -> "UncertainSessions":
        """Return those of the sessions that have one of these beliefs."""
        runs = plans.of_sessions(np.isin(np.arange(len(needs)), beliefs.rows))
        return cls(needs.take(beliefs.rows), runs, replace(beliefs, rows=np.arange(len(beliefs))))

    @cached_property
    def expected_needs(self) -> Needs:
        """The needs, with the further energy that each is expected to want."""
        return replace(self.needs, duration_s=self.beliefs.charging_s())

    def sample(self, size: int) -> "UncertainSessions":
        """Return a systematic sample by arrival, whose powers are scaled up to the same expected energy."""
        if len(self.needs) <= size:
            return self
        by_arrival = np.argsort(self.needs.arrival_utc, kind="stable")
        energy_kwh = self.expected_needs.energy_kwh
        rows, represented_kwh = systematic_sample(by_arrival, energy_kwh, size)
        chosen = UncertainSessions.of(self.needs, self.plans, self.beliefs.take(rows))
        factors = represented_kwh / energy_kwh[rows]
        return replace(
            chosen,
            needs=replace(chosen.needs, power_kw=chosen.needs.power_kw * factors),
            plans=replace(
                chosen.plans, power_kw=chosen.plans.power_kw * factors[chosen.plans.session]
            ),
        )


def bid_by_expected_load(
    sessions: UncertainSessions,
    outlook: SlotCosts | None,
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
    outlook : SlotCosts or None
        The costs that dispatch plans on before the day, with the position that it follows until then.
    days : TimeGrid
        The delivery day, followed by the days to which energy can be put off.
    scenarios : PriceScenarios
        The prices on `days`, in EUR/MWh.
    rules : MarketRules
        The market's rules, with the number of groups that these sessions may use.
    settings : DispatchSettings
        The rules on runs, and the shortfall cost.
    in_groups : bool
        Whether to make exclusive groups. Otherwise the mean load is bought at any price.

    Returns
    -------
    LoadBid
        The groups, the fixed load, and the energy that is left to later auctions.
    """
    if not sessions.expected_needs.energy_kwh.any():
        return LoadBid()
    day, likeliest = rules.delivery_days(days.first_day), scenarios.likeliest(SIMULATED_SCENARIOS)
    loads_kw = _simulated_loads_kw(sessions, outlook, days, day.slots, likeliest, rules, settings)
    mean_kw = likeliest.weights @ loads_kw
    later_kwh = float(mean_kw[day.slots :].sum() * day.slot_h)
    mean_kw, loads_kw = mean_kw[: day.slots], loads_kw[:, : day.slots]
    stretches = _stretches(mean_kw, rules)[: rules.max_groups * in_groups]
    if rules.max_blocks and stretches:
        blocks_each = min(max(rules.max_blocks // len(stretches), 1), rules.max_blocks_per_group)
        rules = rules.model_copy(update={"max_blocks_per_group": blocks_each})
    on_day = PriceScenarios(likeliest.spot_eur_mwh[:, : day.slots], likeliest.weights)
    groups, fixed_kw = [], mean_kw.copy()
    for slots in stretches:
        is_inside = np.zeros(day.slots, bool)
        is_inside[slots] = True
        if group := _group(loads_kw * is_inside, on_day, day, rules, len(sessions.needs)):
            groups.append(group)
            fixed_kw[slots] = 0
    return LoadBid(groups, fixed_kw, later_kwh)


def _stretches(load_kw: Floats, rules: MarketRules) -> list[slice]:
    """Return the stretches of slots in which a load fills a lot, from the one with the most energy.

    A block may have no gap, so one that spanned two stretches would buy a lot in every slot between.
    """
    changes = np.flatnonzero(np.diff(load_kw >= rules.lot_kw)) + 1
    edges = sorted(
        {0, len(load_kw), *changes.tolist(), *(round(hour / rules.slot_h) for hour in CUTS_H)}
    )
    stretches = [
        slice(*pair) for pair in itertools.pairwise(edges) if load_kw[pair[0]] >= rules.lot_kw
    ]
    return sorted(stretches, key=lambda slots: -load_kw[slots].sum())


def _group(
    loads_kw: Floats, scenarios: PriceScenarios, day: TimeGrid, rules: MarketRules, sessions: int
) -> LoadGroup | None:
    """Return the group for the load in each scenario (rows), unless it exceeds the largest order."""
    mean_kw = scenarios.weights @ loads_kw
    candidates_kw = np.vstack([mean_kw, SHRINKAGE * mean_kw + (1 - SHRINKAGE) * loads_kw])
    # The auction prefers a larger block, so all must hold the same energy.
    candidates_kw *= mean_kw.sum() / candidates_kw.sum(axis=1, keepdims=True)
    blocks = best_blocks(candidates_kw, scenarios, rules.impact_on(day), rules, drawn_kw=loads_kw)
    if not 0 < blocks.volumes_kw.max(initial=0) <= rules.max_order_kw:
        return None
    return LoadGroup(blocks.volumes_kw, candidates_kw[blocks.candidates], sessions)


def _simulated_loads_kw(
    sessions: UncertainSessions,
    outlook: SlotCosts | None,
    days: TimeGrid,
    day_slots: int,
    scenarios: PriceScenarios,
    rules: MarketRules,
    settings: DispatchSettings,
) -> Floats:
    """Return the expected load on `days` (columns) in each scenario (rows).

    Dispatch will know the delivery day's prices, and only expect the later ones. A scenario gives the
    day's shape but not its level, which would move energy between days in a way that no block can follow.
    """
    sample, expected_eur_mwh = sessions.sample(SIMULATED_SESSIONS), scenarios.expected_eur_mwh
    outlook = outlook or SlotCosts.at_prices(days, expected_eur_mwh)
    grid = days.extended_back_to(min(days.start_utc, outlook.grid.start_utc))
    first, beliefs = grid.slot_at(days.start_utc), sample.beliefs
    price_eur_mwh, position_kw, penalty_eur_mwh, planned_kw = (
        grid.values_from(outlook.grid, values)
        for values in (
            outlook.price_eur_mwh,
            outlook.position_kw,
            outlook.penalty_eur_mwh,
            outlook.load_kw,
        )
    )
    price_eur_mwh[first:], penalty_eur_mwh[first:] = expected_eur_mwh, 0
    planned_kw[first:] = expected_load_kw(sample.plans, len(beliefs), beliefs, grid)[first:]
    slopes, loads_kw = rules.impact_on(grid), []
    sweeps = SWEEPS_WITH_IMPACT if slopes.any() else 1
    order = PlanningOrder(np.tile(beliefs.rows, sweeps), np.tile(beliefs.from_utc, sweeps))
    for day_eur_mwh in scenarios.total_eur_mwh[:, :day_slots]:
        level_eur_mwh = expected_eur_mwh[:day_slots].mean() - day_eur_mwh.mean()
        price_eur_mwh[first : first + day_slots] = day_eur_mwh + level_eur_mwh
        costs = SlotCosts(
            grid,
            price_eur_mwh,
            position_kw,
            penalty_eur_mwh,
            outlook.smoothing_kw,
            planned_kw.copy(),
            slopes,
        )
        schedule_sessions(
            sample.needs, sample.plans, order, costs, Sites(), settings, True, beliefs=beliefs
        )
        loads_kw.append(costs.load_kw[first:].clip(min=0))
    return np.array(loads_kw)
