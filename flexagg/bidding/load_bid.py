"""Bid for sessions by their load alone: those that may pause, and those behind a limit that binds.

A strategy gives each vehicle a start, and knows nothing of sites. Here a block is instead the load
that the linear program gives for one scenario's prices, so the sites can take every block.

1. Each session's energy is split between the delivery day and the later ones, on expected prices.
2. The sessions are cut into parts. Two that compete for a limit are in the same part, since the
   auction combines the groups' blocks freely.
3. The groups and their blocks are chosen as `group` chooses them, on a sample of the sessions.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from flexagg.forecast.prices import PriceScenarios
from flexagg.forecast.sessions import are_chance_samples
from flexagg.market.orders import ExclusiveGroup
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import whole_lots_kw
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import HOUR_S, TimeGrid
from flexagg.scheduling import FlowNetwork, Needs, stay_intervals
from flexagg.strategies.group import best_blocks, best_groups, parts_by_time

USABLE_SHARES = (0.65, 0.8, 1.0)
"""The vehicles that really come to small sites fill them less evenly than a sample does. So the bid
counts on the first of these shares of their limits that still serves nearly all."""
MANY_SESSIONS = 200
"""For more sessions than this, an hour in which neither a price nor a limit changes is one cell."""
CUTS = 3
"""Each part needs a linear program for each candidate, so there are fewer than `group` has."""
SAMPLED_SESSIONS = 120
"""A large part's candidates are worked out on bundles with about this many sessions."""
CANDIDATES, SAMPLED_CANDIDATES = 40, 100
"""This many of the likeliest scenarios give a candidate block each, as do the expected prices."""


@dataclass(frozen=True, eq=False)
class LoadGroup:
    """An exclusive group for sessions that are planned by their load, and not by their starts."""

    volumes_kw: Floats
    """What each block (rows) buys in each slot of the delivery day."""
    loads_kw: Floats
    """What the sessions draw under each block."""
    sessions: int
    name: str = ""
    price_limit_eur_mwh: float = np.nan

    def as_order(self) -> ExclusiveGroup:
        none, no_starts = np.empty(0, np.int64), np.empty((len(self.volumes_kw), 0), np.int64)
        return ExclusiveGroup(
            self.volumes_kw, none, none, no_starts, self.name, self.price_limit_eur_mwh
        )


@dataclass(frozen=True, eq=False)
class LoadBid:
    """What is bought beside the cohorts' bids, as `load_bid` explains."""

    groups: list[LoadGroup] = field(default_factory=list)
    fixed_kw: Floats | float = 0.0
    """The load that has a fixed plan. Runs that started before the day are part of it."""
    later_kwh: float = 0.0
    """The energy that is left to later auctions."""
    capacity_kw: Floats | float = np.inf
    """The most that the sites can take."""
    unserved_kwh: float = 0.0
    """The energy that is expected not to fit under their limits."""


def bid_by_load(
    needs: Needs,
    sites: Sites,
    days: TimeGrid,
    scenarios: PriceScenarios,
    rules: MarketRules,
    *,
    in_groups: bool,
) -> LoadBid:
    """Return groups for the first of these `days`, and a fixed plan for the sessions in none."""
    day = rules.delivery_days(days.first_day)
    is_sampled = sites.limit_sites and are_chance_samples(needs.site_keys).sum() > len(needs) / 2
    for usable in USABLE_SHARES if is_sampled else (1,):
        usable_sites = replace(
            sites, own_kw=usable * sites.own_kw, other_kw=usable * sites.other_kw
        )
        program = _Program.of(needs, usable_sites, days, scenarios.total_eur_mwh, day.slots)
        flow = program.network.solve(program.cheapest_first(scenarios.expected_eur_mwh))
        if flow.unserved_kws <= 0.02 * program.network.energy_kws.sum():
            break
    sites = usable_sites
    (session, cell), variables_kws = program.network.variables, flow.variables_kws
    is_today = program.first_slots[cell] < day.slots
    today_kws = np.bincount(session, variables_kws * is_today, len(needs))
    today = replace(needs, duration_s=np.rint(today_kws / needs.power_kw).astype(np.int64))
    today = today.take(today.duration_s > 0)

    spot_eur_mwh = scenarios.spot_eur_mwh[:, : day.slots]
    tariff_eur_mwh = (scenarios.tariff_eur_mwh + np.zeros(days.slots))[: day.slots]
    on_day = replace(scenarios, spot_eur_mwh=spot_eur_mwh, tariff_eur_mwh=tariff_eur_mwh)
    groups, fixed_kw = [], np.zeros(day.slots)
    no_blocks = np.empty((0, day.slots))
    parts = _groups(today, sites, day, on_day, rules) if in_groups else [(today, no_blocks)]
    for own, candidates in parts:
        if len(candidates) and (group := _group(own, candidates, sites, day, on_day, rules)):
            groups.append(group)
        elif len(own):
            fixed = _Program.of(own, sites, day, on_day.total_eur_mwh, day.slots)
            fixed_kw += fixed.load_kw(on_day.expected_eur_mwh)
    later_kwh = float(variables_kws[~is_today].sum()) / HOUR_S
    return LoadBid(groups, fixed_kw, later_kwh, unserved_kwh=flow.unserved_kws / HOUR_S)


@dataclass(frozen=True, eq=False)
class _Program:
    """The linear program for some sessions on a grid, and the slot at which each of its cells starts."""

    grid: TimeGrid
    first_slots: Ints
    network: FlowNetwork

    @classmethod
    def of(
        cls,
        needs: Needs,
        sites: Sites,
        grid: TimeGrid,
        prices_eur_mwh: Floats,
        midnight: int,
        lot_kw: float | None = None,
        *,
        is_rough: bool = False,
    ) -> "_Program":
        """With a `lot_kw`, the load keeps to the whole lots that the sites can take.

        One that `is_rough` joins slots however few its sessions are.
        """
        limits = sites.by_slot(needs.site_keys, grid)
        limits_kw = limits.in_slots_kw()
        if lot_kw:
            capacity_kw = whole_lots_kw(limits.capacity_kw(), lot_kw)
            reachable_kw = np.minimum(plugged_in_kw(needs, limits.rows, grid), limits_kw)
            if (reachable_kw[PORTFOLIO + 1 :].sum(axis=0) > capacity_kw).any():
                limits_kw[PORTFOLIO] = capacity_kw
        by_slot = np.vstack([prices_eur_mwh, limits_kw])
        changes = np.append(True, (by_slot[:, 1:] != by_slot[:, :-1]).any(axis=0))
        changes |= len(needs) <= MANY_SESSIONS and not is_rough
        changes |= (grid.starts_utc % HOUR_S == 0) | (np.arange(grid.slots) == midnight)
        first_slots = np.flatnonzero(changes)
        edges_utc = np.append(grid.starts_utc[first_slots], grid.end_utc)
        network = FlowNetwork.of(needs, limits.rows, edges_utc, limits_kw[:, first_slots])
        return cls(grid, first_slots, network)

    def cheapest_first(self, price_eur_mwh: Floats) -> Ints:
        return np.argsort(price_eur_mwh[self.first_slots], kind="stable")

    def load_kw(self, price_eur_mwh: Floats) -> Floats:
        """Return the cheapest load in each slot at these prices."""
        slots = np.diff(self.first_slots, append=self.grid.slots)
        drawn_kws = self.network.solve(self.cheapest_first(price_eur_mwh)).drawn_kws
        return np.repeat(drawn_kws / (slots * self.grid.slot_s), slots)


def plugged_in_kw(needs: Needs, rows: Ints, grid: TimeGrid) -> Floats:
    """Return the full power of those that are plugged in, for each row of the limits and each slot."""
    first, counts = stay_intervals(needs, grid.edges_utc)
    changes_kw = np.zeros((rows.max(initial=0) + 1, grid.slots + 1))
    np.add.at(changes_kw, (rows, first), needs.power_kw)
    np.add.at(changes_kw, (rows, first + counts), -needs.power_kw)
    changes_kw[PORTFOLIO] = changes_kw.sum(axis=0)
    return changes_kw.cumsum(axis=1)[:, :-1]


def _bundles(needs: Needs, sites: Sites, day: TimeGrid) -> Ints:
    """Number the sets of sessions behind one limit whose stays overlap, directly or through others."""
    first, counts = stay_intervals(needs, day.edges_utc)
    limit = sites.by_slot(needs.site_keys, day).rows * (not sites.limit_portfolio)
    limit = np.where(sites.are_limited(needs.site_keys), limit, -1 - np.arange(len(needs)))
    begin = limit * (day.slots + 1) + first
    lined_up = np.argsort(begin, kind="stable")
    reach = np.maximum.accumulate((begin + counts)[lined_up])
    bundle = np.empty(len(needs), np.int64)
    bundle[lined_up] = np.cumsum(begin[lined_up] >= np.append(-(2**62), reach[:-1])) - 1
    return bundle


def _groups(
    needs: Needs, sites: Sites, day: TimeGrid, scenarios: PriceScenarios, rules: MarketRules
) -> list[tuple[Needs, Floats]]:
    """Return each group's sessions, and the prices that give its blocks. Some may have none."""
    if len(needs) == 0:
        return []
    bundle = _bundles(needs, sites, day)
    energy_kwh = np.bincount(bundle, needs.energy_kwh).astype(np.float64)
    usual_h = np.bincount(bundle, needs.energy_kwh * _usual_h(needs, day, scenarios)) / energy_kwh
    parts = [
        np.flatnonzero(np.isin(bundle, own))
        for own in parts_by_time(usual_h, energy_kwh, rules, CUTS)
    ]
    is_large = len(energy_kwh) > MANY_SESSIONS
    likeliest = scenarios.likeliest(SAMPLED_CANDIDATES if is_large else CANDIDATES)
    candidates = np.array([scenarios.expected_eur_mwh, *likeliest.total_eur_mwh])

    def sampled_loads_kw(part: Ints) -> Floats:
        distinct = np.unique(bundle[part])
        every = max(min(len(part) // SAMPLED_SESSIONS, len(distinct) // 10), 1)
        sample = needs.take(part[np.isin(bundle[part], distinct[::every])])
        quick = _Program.of(sample, sites, day, scenarios.total_eur_mwh, day.slots, is_rough=True)
        scale = needs.energy_kwh[part].sum() / sample.energy_kwh.sum()
        return np.array([scale * quick.load_kw(prices) for prices in candidates])

    groups = best_groups(np.array(list(map(sampled_loads_kw, parts))), scenarios, rules)
    return [
        (
            needs.take(np.sort(np.concatenate([parts[n] for n in own]))),
            candidates[blocks.candidates],
        )
        for own, blocks in groups.items()
    ]


def _usual_h(needs: Needs, day: TimeGrid, scenarios: PriceScenarios) -> Floats:
    """Return the hour of each stay's cheapest slot, as a mean over the likeliest scenarios."""
    first, counts = stay_intervals(needs, day.edges_utc)
    likeliest, slots = scenarios.likeliest(CANDIDATES), np.arange(day.slots)
    mean_slots = np.zeros((day.slots, day.slots))  # By a stay's first slot and its last.
    for start in np.unique(first.clip(max=day.slots - 1)):
        prices = likeliest.total_eur_mwh[:, start:]
        is_lowest_yet = prices == np.minimum.accumulate(prices, axis=1)
        cheapest = np.maximum.accumulate(is_lowest_yet * slots[start:], axis=1)
        mean_slots[start, start:] = likeliest.weights @ cheapest
    return np.asarray(mean_slots[first.clip(max=day.slots - 1), first + counts - 1] * day.slot_h)


def _group(
    needs: Needs,
    candidates: Floats,
    sites: Sites,
    day: TimeGrid,
    scenarios: PriceScenarios,
    rules: MarketRules,
) -> LoadGroup | None:
    """Return the group for these sessions, unless they make no block or exceed the largest order."""
    program = _Program.of(needs, sites, day, scenarios.total_eur_mwh, day.slots, rules.lot_kw)
    loads_kw = np.array([program.load_kw(prices) for prices in candidates])
    blocks = best_blocks(loads_kw, scenarios, rules, _can_take_a_lot(needs, sites, day, rules))
    if not 0 < blocks.volumes_kw.max(initial=0) <= rules.max_order_kw:
        return None
    # What does not fit in whole lots under the limit is drawn all the same, as imbalance.
    scale = needs.energy_kwh.sum() / (loads_kw[0].sum() * day.slot_h)
    return LoadGroup(blocks.volumes_kw, scale * loads_kw[blocks.candidates], len(needs))


def _can_take_a_lot(needs: Needs, sites: Sites, day: TimeGrid, rules: MarketRules) -> Mask | bool:
    """Say in which slots the sites at which any of these is plugged in have room for a lot.

    No other group has a session at such a site then.
    """
    if not sites:
        return True
    limits = sites.by_slot(needs.site_keys, day)
    limits_kw = limits.in_slots_kw()
    in_use_kw = np.where(plugged_in_kw(needs, limits.rows, day) > 1e-6, limits_kw, 0)
    room_kw = np.minimum(in_use_kw[PORTFOLIO + 1 :].sum(axis=0), limits_kw[PORTFOLIO])
    return np.asarray(room_kw >= rules.lot_kw)
