"""Bid for the sessions that may pause or are behind a binding limit, by their total load.

A strategy gives each vehicle a start, and knows nothing of sites. Here each block is instead the optimum of
the linear program in `scheduling.FlowNetwork` at one scenario's prices, so the sites can take every block.

1. Each session's energy is split between the delivery day and the later days, at the expected prices.
2. The sessions are cut into *parts*. Those that compete for a limit form a *cluster*, which stays in one
   part, since the auction may accept any combination of the groups' blocks.
3. The parts are joined into exclusive groups, and their blocks are chosen, as the strategy `group` does it.
   That uses a sample of the sessions. The chosen blocks are then computed for all of them.

With a price impact, each interval sells its energy in tiers of rising marginal price, and each part is
planned beside the load of the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from flexagg.forecast.prices import PriceScenarios
from flexagg.forecast.sessions import are_undersampled_sites
from flexagg.market.orders import ExclusiveGroup
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import floor_to_lots_kw
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import HOUR_S, TimeGrid
from flexagg.scheduling import FlowNetwork, FlowSolution, Needs, stay_intervals
from flexagg.strategies.group import (
    best_blocks,
    best_candidates,
    best_groups,
    partition_by_charging_time,
)

USABLE_SHARES = (0.65, 0.8, 1.0)
"""The vehicles that really come to small sites fill them less evenly than a thinned forecast does. So the bid
counts on the first of these shares of the limits that leaves at most `MAX_UNSERVED_SHARE` unserved."""
MAX_UNSERVED_SHARE = 0.02
"""This and those shares were chosen by judgement. Lower shares buy less in the cheapest slots, and higher
ones buy energy there that the sites then cannot take."""
MAX_EXACT_SESSIONS = 200
"""For more sessions than this, the slots of an hour are merged where neither a price nor a limit changes.
The value was chosen by judgement. Merging makes the program up to four times smaller, but a few sessions
could not draw the flat load that it assumes."""
PART_CUTS = 3
"""The number of cuts for `partition_by_charging_time`. It was chosen by judgement, below that of
`group`, since each part needs a linear program for each candidate."""
SAMPLED_SESSIONS = 120
"""To choose the groups, a large part is represented by whole clusters with about this many sessions. The
value was chosen by judgement, and trades time against noise in that choice."""
MIN_SAMPLED_CLUSTERS = 10
"""That sample keeps at least this many clusters. The value was chosen by judgement."""
CANDIDATES, CANDIDATES_IF_LARGE = 40, 100
"""This many of the likeliest scenarios each give a candidate block, as do the expected prices. The second
number applies above `MAX_EXACT_SESSIONS` clusters, where sampling makes a candidate cheap. Both were chosen
by judgement. For the pausing depot of results/limits.md in October 2024, 10, 40 and 100 candidates cost 2.29,
2.27 and 2.27% more than the bound."""
IMPACT_TIERS = 48
"""The number of equal tiers up to the most that the sessions could draw in an interval. It was chosen by
judgement: a fleet seldom uses more than a third of them, and more take longer."""
SWEEPS_WITH_IMPACT = 2
"""Loads that are coupled by the price are planned in turn this often, so that the first sees the last."""


@dataclass(frozen=True, eq=False)
class LoadGroup:
    """An exclusive group whose blocks are loads, and do not fix any vehicle's start.

    Attributes
    ----------
    volumes_kw : 2-D array of float
        What each block (rows) buys in each slot of the delivery day (columns), in kW and whole lots.
    loads_kw : 2-D array of float
        What the sessions are expected to draw if that block is accepted, in kW.
    sessions : int
        The number of sessions in the group.
    name : str
        The name of the order.
    price_limit_eur_mwh : float
        The order's price limit, in EUR/MWh. The caller sets this and the name.
    """

    volumes_kw: Floats
    loads_kw: Floats
    sessions: int
    name: str = ""
    price_limit_eur_mwh: float = np.nan

    def as_order(self) -> ExclusiveGroup:
        """Return the group as an order without members."""
        none, no_starts = np.empty(0, np.int64), np.empty((len(self.volumes_kw), 0), np.int64)
        return ExclusiveGroup(
            self.volumes_kw, none, none, no_starts, self.name, self.price_limit_eur_mwh
        )


@dataclass(frozen=True, eq=False)
class LoadBid:
    """The part of a day's purchase that is planned by load. The default is an empty one.

    Attributes
    ----------
    groups : list of LoadGroup
        The exclusive groups.
    fixed_kw : array of float
        The load outside the groups in each slot of the delivery day, in kW. It is bought at any price.
        The caller adds the runs that started before the day.
    later_kwh : float
        The energy that is left to later auctions, in kWh.
    capacity_kw : array of float
        The most that the sites can take in each slot, in kW. The caller sets it.
    unserved_kwh : float
        The energy that is expected not to fit under the limits, in kWh.
    """

    groups: list[LoadGroup] = field(default_factory=list)
    fixed_kw: Floats | float = 0.0
    later_kwh: float = 0.0
    capacity_kw: Floats | float = np.inf
    unserved_kwh: float = 0.0

    def __add__(self, other: "LoadBid") -> "LoadBid":
        """Return the bid for the sessions of both."""
        return LoadBid(
            [*self.groups, *other.groups],
            self.fixed_kw + other.fixed_kw,
            self.later_kwh + other.later_kwh,
            unserved_kwh=self.unserved_kwh + other.unserved_kwh,
        )


def bid_by_load(
    needs: Needs,
    sites: Sites,
    days: TimeGrid,
    scenarios: PriceScenarios,
    rules: MarketRules,
    *,
    in_groups: bool,
) -> LoadBid:
    """Plan one delivery day's purchase for these sessions.

    Parameters
    ----------
    needs : Needs
        What the sessions have still to draw.
    sites : Sites
        Their limits.
    days : TimeGrid
        The delivery day, followed by the days to which energy can be put off.
    scenarios : PriceScenarios
        The prices on `days`, in EUR/MWh.
    rules : MarketRules
        The market's rules, with the number of groups that these sessions may use.
    in_groups : bool
        Whether to make exclusive groups. Otherwise all sessions get a fixed plan at the expected prices.

    Returns
    -------
    LoadBid
        The groups, and the fixed plan of the sessions that are in none.
    """
    day = rules.delivery_days(days.first_day)
    are_undersampled = (
        sites.has_site_limits and are_undersampled_sites(needs.site_keys).sum() > len(needs) / 2
    )
    for share in USABLE_SHARES if are_undersampled else (1,):
        usable_sites = scaled_limits(sites, share)
        program = _Program.of(needs, usable_sites, days, scenarios, rules)
        flow = program.solve(scenarios.expected_eur_mwh)
        if flow.unserved_kws <= MAX_UNSERVED_SHARE * program.network.energy_kws.sum():
            break
    sites = usable_sites
    (session, interval), variables_kws = program.network.variables, flow.variables_kws
    is_today = program.first_slots[interval] < day.slots
    today_kws = np.bincount(session, variables_kws * is_today, len(needs))
    today = replace(needs, duration_s=np.rint(today_kws / needs.power_kw).astype(np.int64))
    today = today.take(today.duration_s > 0)

    spot_eur_mwh = scenarios.spot_eur_mwh[:, : day.slots]
    tariff_eur_mwh = (scenarios.tariff_eur_mwh + np.zeros(days.slots))[: day.slots]
    on_day = replace(scenarios, spot_eur_mwh=spot_eur_mwh, tariff_eur_mwh=tariff_eur_mwh)
    groups, fixed_kw = [], np.zeros(day.slots)
    whole = [(today, np.empty((0, day.slots)), on_day)]
    parts = _split_into_groups(today, sites, day, on_day, rules) if in_groups else whole
    for members, candidates, prices in parts:
        if len(candidates) and (
            group := _load_group(members, candidates, sites, day, prices, rules)
        ):
            groups.append(group)
        elif len(members):
            fixed = _Program.of(members, sites, day, prices, rules)
            fixed_kw += fixed.load_kw(prices.expected_eur_mwh)
    later_kwh = float(variables_kws[~is_today].sum()) / HOUR_S
    return LoadBid(groups, fixed_kw, later_kwh, unserved_kwh=flow.unserved_kws / HOUR_S)


@dataclass(frozen=True, eq=False)
class _Program:
    """A flow network whose intervals are one or more slots of a grid. Each starts at one of `first_slots`."""

    grid: TimeGrid
    first_slots: Ints
    network: FlowNetwork
    slopes: Floats
    """The price impact in each slot of the grid. [EUR/MWh per kW]"""

    @classmethod
    def of(
        cls,
        needs: Needs,
        sites: Sites,
        grid: TimeGrid,
        scenarios: PriceScenarios,
        rules: MarketRules,
        lot_kw: float | None = None,
        *,
        always_merge: bool = False,
    ) -> "_Program":
        """Build the program. No interval spans a change of a price or a limit, or the day's end.

        With a `lot_kw`, the total load keeps to the whole lots that the sites can take. `always_merge`
        merges slots even for fewer than `MAX_EXACT_SESSIONS`.
        """
        limits = sites.by_slot(needs.site_keys, grid)
        limits_kw = limits.in_slots_kw()
        if lot_kw:
            capacity_kw = floor_to_lots_kw(limits.capacity_kw(), lot_kw)
            reachable_kw = np.minimum(plugged_in_kw(needs, limits.rows, grid), limits_kw)
            if (reachable_kw[PORTFOLIO + 1 :].sum(axis=0) > capacity_kw).any():
                limits_kw[PORTFOLIO] = capacity_kw
        slopes, midnight = rules.impact_on(grid), rules.delivery_days(grid.first_day).slots
        by_slot = np.vstack([scenarios.total_eur_mwh, limits_kw, slopes])
        changes = np.append(True, (by_slot[:, 1:] != by_slot[:, :-1]).any(axis=0))
        changes |= len(needs) <= MAX_EXACT_SESSIONS and not always_merge
        changes |= (grid.starts_utc % HOUR_S == 0) | (np.arange(grid.slots) == midnight)
        first_slots = np.flatnonzero(changes)
        edges_utc = np.append(grid.starts_utc[first_slots], grid.end_utc)
        limits_kw = limits_kw[:, first_slots]
        if slopes.any():  # The tiers are then shares of the portfolio's supply.
            plugged_kw = plugged_in_kw(needs, limits.rows, grid)[PORTFOLIO]
            most_kw = np.maximum.reduceat(plugged_kw, first_slots)
            limits_kw[PORTFOLIO] = np.minimum(limits_kw[PORTFOLIO], most_kw)
        network = FlowNetwork.of(needs, limits.rows, edges_utc, limits_kw)
        return cls(grid, first_slots, network, slopes)

    def solve(self, price_eur_mwh: Floats) -> FlowSolution:
        """Return the cheapest flow at these prices and the price impact."""
        tiers = IMPACT_TIERS if self.slopes.any() else 1
        tier_kws = self.network.supply_kws / tiers
        tier_kw = tier_kws.sum(axis=1) / (self._slot_counts * self.grid.slot_s)
        rise_eur_mwh = np.outer(self.slopes[self.first_slots] * tier_kw, 2 * np.arange(tiers) + 1)
        marginal_eur_mwh = price_eur_mwh[self.first_slots, None] + rise_eur_mwh
        return self.network.solve(np.argsort(marginal_eur_mwh, None, "stable") // tiers, tier_kws)

    def load_kw(self, price_eur_mwh: Floats) -> Floats:
        """Return the load of that flow in each slot."""
        slots = self._slot_counts
        return np.repeat(self.solve(price_eur_mwh).drawn_kws / (slots * self.grid.slot_s), slots)

    @cached_property
    def _slot_counts(self) -> Ints:
        return np.diff(self.first_slots, append=self.grid.slots)


def scaled_limits(sites: Sites, share: float) -> Sites:
    """Return the sites with this share of their own limits. The portfolio's limit stays."""
    return replace(
        sites, per_site_kw=share * sites.per_site_kw, default_kw=share * sites.default_kw
    )


def plugged_in_kw(needs: Needs, rows: Ints, grid: TimeGrid) -> Floats:
    """Return the load that would result if every session drew its full power throughout its stay.

    Parameters
    ----------
    needs : Needs
        The sessions. Each counts in every slot that it touches before its deadline.
    rows : array of int
        The row of each session's site, as in `SlotLimits`.
    grid : TimeGrid
        The slots.

    Returns
    -------
    2-D array of float
        The power of the portfolio (row 0) and of each site in each slot (columns), in kW.
    """
    first, counts = stay_intervals(needs, grid.edges_utc)
    changes_kw = np.zeros((rows.max(initial=0) + 1, grid.slots + 1))
    np.add.at(changes_kw, (rows, first), needs.power_kw)
    np.add.at(changes_kw, (rows, first + counts), -needs.power_kw)
    changes_kw[PORTFOLIO] = changes_kw.sum(axis=0)
    return changes_kw.cumsum(axis=1)[:, :-1]


def _overlap_clusters(needs: Needs, sites: Sites, day: TimeGrid) -> Ints:
    """Return each session's cluster: those behind its limit whose stays overlap, directly or in a chain."""
    first, counts = stay_intervals(needs, day.edges_utc)
    limit = sites.by_slot(needs.site_keys, day).rows * (not sites.has_portfolio_limit)
    # Each session without a limit gets a number of its own, and so is a cluster by itself.
    limit = np.where(sites.are_limited(needs.site_keys), limit, -1 - np.arange(len(needs)))
    begin = limit * (day.slots + 1) + first
    by_start = np.argsort(begin, kind="stable")
    latest_end = np.maximum.accumulate((begin + counts)[by_start])
    cluster = np.empty(len(needs), np.int64)
    cluster[by_start] = np.cumsum(begin[by_start] >= np.append(-(2**62), latest_end[:-1])) - 1
    return cluster


def _split_into_groups(
    needs: Needs, sites: Sites, day: TimeGrid, scenarios: PriceScenarios, rules: MarketRules
) -> list[tuple[Needs, Floats, PriceScenarios]]:
    """Return each group's sessions, the prices that give its blocks, and the scenarios that it meets.

    Both are beside the other groups' load. A fixed plan has no prices for blocks.
    """
    if len(needs) == 0:
        return []
    cluster = _overlap_clusters(needs, sites, day)
    energy_kwh = np.bincount(cluster, needs.energy_kwh).astype(np.float64)
    cheapest_hour = (
        np.bincount(cluster, needs.energy_kwh * _cheapest_hour(needs, day, scenarios)) / energy_kwh
    )
    parts = [
        np.flatnonzero(np.isin(cluster, clusters))
        for clusters in partition_by_charging_time(cheapest_hour, energy_kwh, rules, PART_CUTS)
    ]
    is_large = len(energy_kwh) > MAX_EXACT_SESSIONS
    likeliest = scenarios.likeliest(CANDIDATES_IF_LARGE if is_large else CANDIDATES)
    candidates = np.array([scenarios.expected_eur_mwh, *likeliest.total_eur_mwh])

    slopes = rules.impact_on(day)

    def sampled(part: Ints) -> tuple[_Program, float]:
        """Return the program of a sample, and the factor from its load to the part's."""
        distinct = np.unique(cluster[part])
        stride = max(min(len(part) // SAMPLED_SESSIONS, len(distinct) // MIN_SAMPLED_CLUSTERS), 1)
        sample = needs.take(part[np.isin(cluster[part], distinct[::stride])])
        program = _Program.of(sample, sites, day, scenarios, rules, always_merge=True)
        scale = needs.energy_kwh[part].sum() / sample.energy_kwh.sum()
        return replace(program, slopes=scale * slopes), scale

    samples, loads_kw = list(map(sampled, parts)), np.zeros((len(parts), *candidates.shape))

    def beside_others(numbers: Sequence[int]) -> tuple[Floats, Floats]:
        """Return the other parts' load under each candidate, and the marginal prices that it leaves."""
        others_kw = np.delete(loads_kw, numbers, axis=0).sum(axis=0)
        return others_kw, candidates + 2 * slopes * others_kw

    for _ in range(SWEEPS_WITH_IMPACT if slopes.any() else 1):
        for number, (program, scale) in enumerate(samples):
            loads_kw[number] = [scale * program.load_kw(row) for row in beside_others([number])[1]]
    best, groups = best_candidates(loads_kw.sum(axis=0), scenarios, slopes), []
    for numbers, blocks in best_groups(loads_kw, scenarios, slopes, rules).items():
        members = needs.take(np.sort(np.concatenate([parts[n] for n in numbers])))
        others_kw, prices = beside_others(numbers)
        met = scenarios.beside(others_kw[best], slopes)
        groups.append((members, prices[blocks.candidates], met))
    return groups


def _cheapest_hour(needs: Needs, day: TimeGrid, scenarios: PriceScenarios) -> Floats:
    """Return the hour of the cheapest slot in each stay, as a mean over the likeliest scenarios."""
    first, counts = stay_intervals(needs, day.edges_utc)
    likeliest, slots = scenarios.likeliest(CANDIDATES), np.arange(day.slots)
    mean_slots = np.zeros((day.slots, day.slots))  # The indices are a stay's first and last slot.
    for start in np.unique(first.clip(max=day.slots - 1)):
        prices = likeliest.total_eur_mwh[:, start:]
        is_lowest_yet = prices == np.minimum.accumulate(prices, axis=1)
        cheapest = np.maximum.accumulate(is_lowest_yet * slots[start:], axis=1)
        mean_slots[start, start:] = likeliest.weights @ cheapest
    return np.asarray(mean_slots[first.clip(max=day.slots - 1), first + counts - 1] * day.slot_h)


def _load_group(
    needs: Needs,
    candidates: Floats,
    sites: Sites,
    day: TimeGrid,
    scenarios: PriceScenarios,
    rules: MarketRules,
) -> LoadGroup | None:
    """Return the group for these sessions, or `None` if they fill no block or exceed the largest order."""
    program = _Program.of(needs, sites, day, scenarios, rules, rules.lot_kw)
    loads_kw = np.array([program.load_kw(prices) for prices in candidates])
    can_fill = _can_take_a_lot(needs, sites, day, rules)
    blocks = best_blocks(loads_kw, scenarios, rules.impact_on(day), rules, can_fill)
    if not 0 < blocks.volumes_kw.max(initial=0) <= rules.max_order_kw:
        return None
    # Energy that does not fit under the limit in whole lots is still drawn, as imbalance.
    scale = needs.energy_kwh.sum() / (loads_kw[0].sum() * day.slot_h)
    return LoadGroup(blocks.volumes_kw, scale * loads_kw[blocks.candidates], len(needs))


def _can_take_a_lot(needs: Needs, sites: Sites, day: TimeGrid, rules: MarketRules) -> Mask | bool:
    """Return a mask of the slots in which the sites that these sessions occupy can together take a lot.

    No other group has a session at such a site in that slot, so its whole limit counts.
    """
    if not sites:
        return True
    limits = sites.by_slot(needs.site_keys, day)
    limits_kw = limits.in_slots_kw()
    in_use_kw = np.where(plugged_in_kw(needs, limits.rows, day) > 1e-6, limits_kw, 0)
    capacity_kw = np.minimum(in_use_kw[PORTFOLIO + 1 :].sum(axis=0), limits_kw[PORTFOLIO])
    return np.asarray(capacity_kw >= rules.lot_kw)
