"""Bid for sessions by their load alone: those that may pause, and those behind a limit that binds.

A strategy gives each vehicle a start, and knows nothing of sites. Here a block is instead the load
that the linear program gives for one scenario's prices, so the sites can take every block.

1. Each session's energy is split between the delivery day and the later ones, on expected prices.
2. The sessions are cut into groups. Two that compete for a limit are in the same group, since the
   auction combines the groups' blocks freely.
3. Each group's blocks are chosen as `group` chooses them.
"""

from dataclasses import dataclass, replace

import numpy as np

from flexagg.forecast.scenarios import PriceScenarios
from flexagg.forecast.sessions import are_chance_samples
from flexagg.market.orders import in_whole_lots
from flexagg.market.position import whole_lots_kw
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Ints
from flexagg.model.needs import Needs
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import HOUR_S, TimeGrid
from flexagg.strategies.group import MIN_GROUP_LOT_SLOTS, best_blocks
from flexagg.trading.planning.flow import Network, cells_of
from flexagg.trading.state import LoadBid, LoadGroup

USABLE_SHARES = (0.65, 0.8, 1.0)
"""The vehicles that really come to small sites fill them less evenly than a sample does. So the bid
counts on the first of these shares of their limits that still serves nearly all."""
MANY_SESSIONS = 200
"""For more sessions than this, an hour in which neither a price nor a limit changes is one cell."""
SAMPLED_SESSIONS = 200
"""A large group's candidates are first narrowed down on bundles with about this many sessions."""
CANDIDATES, SAMPLED_CANDIDATES = 40, 100
"""This many of the likeliest scenarios give a candidate block each, as do the expected prices."""


def bid_by_load(
    needs: Needs,
    sites: Sites,
    days: TimeGrid,
    scenarios: PriceScenarios,
    rules: MarketRules,
    max_groups: int,
) -> LoadBid:
    """Return groups for the first of these `days`, and a fixed plan for the sessions in none."""
    day = rules.delivery_days(days.first_day)
    is_sampled = sites.limit_sites and are_chance_samples(needs.site_keys).sum() > len(needs) / 2
    for usable in USABLE_SHARES if is_sampled else (1,):
        usable_sites = replace(
            sites, own_kw=usable * sites.own_kw, other_kw=usable * sites.other_kw
        )
        program = _Program.of(needs, usable_sites, days, scenarios.total_eur_mwh, day.slots)
        flow = program.network.solved(program.cheapest_first(scenarios.expected_eur_mwh))
        if flow.lacking_kws <= 0.02 * program.network.energy_kws.sum():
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
    bundles = _bundles(today, sites, day)
    for part in _parts(today, bundles, day, rules, max(max_groups, 1)):
        own = today.take(part)
        if max_groups and (group := _group(own, bundles[part], sites, day, on_day, rules)):
            groups.append(group)
        else:
            fixed = _Program.of(own, sites, day, on_day.total_eur_mwh, day.slots)
            fixed_kw += fixed.load_kw(on_day.expected_eur_mwh)
    later_kwh = float(variables_kws[~is_today].sum()) / HOUR_S
    return LoadBid(groups, fixed_kw, later_kwh, lacking_kwh=flow.lacking_kws / HOUR_S)


@dataclass(frozen=True, eq=False)
class _Program:
    """The linear program for some sessions on a grid, and the slot at which each of its cells starts."""

    grid: TimeGrid
    first_slots: Ints
    network: Network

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
        network = Network.of(needs, limits.rows, edges_utc, limits_kw[:, first_slots])
        return cls(grid, first_slots, network)

    def cheapest_first(self, price_eur_mwh: Floats) -> Ints:
        return np.argsort(price_eur_mwh[self.first_slots], kind="stable")

    def load_kw(self, price_eur_mwh: Floats) -> Floats:
        """Return the cheapest load in each slot at these prices."""
        slots = np.diff(self.first_slots, append=self.grid.slots)
        drawn_kws = self.network.solved(self.cheapest_first(price_eur_mwh)).drawn_kws
        return np.repeat(drawn_kws / (slots * self.grid.slot_s), slots)


def plugged_in_kw(needs: Needs, rows: Ints, grid: TimeGrid) -> Floats:
    """Return the full power of those that are plugged in, for each row of the limits and each slot."""
    first, counts = cells_of(needs, grid.edges_utc)
    changes_kw = np.zeros((rows.max(initial=0) + 1, grid.slots + 1))
    np.add.at(changes_kw, (rows, first), needs.power_kw)
    np.add.at(changes_kw, (rows, first + counts), -needs.power_kw)
    changes_kw[PORTFOLIO] = changes_kw.sum(axis=0)
    return changes_kw.cumsum(axis=1)[:, :-1]


def _bundles(needs: Needs, sites: Sites, day: TimeGrid) -> Ints:
    """Number the sets of sessions behind one limit whose stays overlap, directly or through others."""
    first, counts = cells_of(needs, day.edges_utc)
    limit = sites.by_slot(needs.site_keys, day).rows * (not sites.limit_portfolio)
    limit = np.where(sites.are_limited(needs.site_keys), limit, -1 - np.arange(len(needs)))
    begin = limit * (day.slots + 1) + first
    lined_up = np.argsort(begin, kind="stable")
    reach = np.maximum.accumulate((begin + counts)[lined_up])
    bundle = np.empty(len(needs), np.int64)
    bundle[lined_up] = np.cumsum(begin[lined_up] >= np.append(-(2**62), reach[:-1])) - 1
    return bundle


def _parts(
    needs: Needs, bundle: Ints, day: TimeGrid, rules: MarketRules, max_parts: int
) -> list[Ints]:
    """Cut the bundles into parts of about equal energy, from the day's early ones to its late ones."""
    if len(needs) == 0:
        return []
    first, counts = cells_of(needs, day.edges_utc)
    energy_kwh = np.bincount(bundle, needs.energy_kwh)
    middle = np.bincount(bundle, needs.energy_kwh * (first + counts / 2)) / energy_kwh
    in_order = np.argsort(middle, kind="stable")
    lot_slots = energy_kwh.sum() / (rules.lot_kw * rules.slot_h)
    parts = int(np.clip(lot_slots // MIN_GROUP_LOT_SLOTS, 1, max_parts))
    share = (np.cumsum(energy_kwh[in_order]) - energy_kwh[in_order] / 2) / energy_kwh.sum()
    part = np.empty(len(energy_kwh), np.int64)
    part[in_order] = share * parts
    return [np.flatnonzero(part[bundle] == number) for number in np.unique(part)]


def _group(
    needs: Needs,
    bundle: Ints,
    sites: Sites,
    day: TimeGrid,
    scenarios: PriceScenarios,
    rules: MarketRules,
) -> LoadGroup | None:
    """Return the group for these sessions, unless they cannot fill a lot or exceed the largest order."""
    program = _Program.of(needs, sites, day, scenarios.total_eur_mwh, day.slots, rules.lot_kw)
    distinct, max_blocks = np.unique(bundle), rules.blocks_per_order(rules.max_groups)
    every = min(len(needs) // SAMPLED_SESSIONS, len(distinct) // 10)
    likeliest = scenarios.likeliest(SAMPLED_CANDIDATES if every > 1 else CANDIDATES)
    candidates = np.array([scenarios.expected_eur_mwh, *likeliest.total_eur_mwh])
    if every > 1:
        sample = needs.take(np.isin(bundle, distinct[::every]))
        quick = _Program.of(sample, sites, day, scenarios.total_eur_mwh, day.slots, is_rough=True)
        loads_kw = np.array([quick.load_kw(prices) for prices in candidates])
        candidates = candidates[best_blocks(loads_kw, loads_kw, scenarios, 0, max_blocks)]
    loads_kw = np.array([program.load_kw(prices) for prices in candidates])
    volumes_kw = in_whole_lots(loads_kw, rules.lot_kw)
    if loads_kw[0].sum() < rules.lot_kw or volumes_kw.max() > rules.max_order_kw:
        return None
    chosen = best_blocks(
        loads_kw, volumes_kw, scenarios, rules.imbalance_spread_eur_mwh, max_blocks
    )
    # What does not fit in whole lots under the limit is drawn all the same, as imbalance.
    scale = needs.energy_kwh.sum() / (loads_kw[0].sum() * day.slot_h)
    return LoadGroup(volumes_kw[chosen], scale * loads_kw[chosen], len(needs))
