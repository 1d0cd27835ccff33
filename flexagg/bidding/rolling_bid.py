"""Bid for sessions that are not known in advance.

One auction buys all that is not drawn before its day: for the sessions that are plugged in, for
those that are still expected before midnight, and for the day's own forecast. What it leaves to a
later day joins the next auction. The unbroken sessions form one cohort, so any strategy can bid for
them. Sessions that may pause, or are behind a limit that can bind, are bid for by their load. Those whose
departure or need is learned are bid for by the load that their plans are expected to draw.
"""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from flexagg.bidding.auction import needs_prices
from flexagg.bidding.cohort import Cohort
from flexagg.bidding.day_bid import DayBid, bid_for_cohorts
from flexagg.bidding.expected_load_bid import UncertainSessions, bid_by_expected_load
from flexagg.bidding.load_bid import LoadBid, bid_by_load, plugged_in_kw, scaled_limits
from flexagg.bidding.unbroken_windows import narrowed_to_runs
from flexagg.bidding.usual_loads import usual_loads_kw
from flexagg.config import Config
from flexagg.forecast.drivers import Beliefs
from flexagg.forecast.prices import PriceScenarios, scenarios_for_auction
from flexagg.market.price_limits import price_limit_eur_mwh
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats, Mask
from flexagg.model.market_data import MarketData
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import DAY_S, HOUR_S, TimeGrid
from flexagg.scheduling import (
    DEADLINE_MARGINS_S,
    LARGE_SITE_KW,
    Needs,
    SlotCosts,
    Surcharges,
    mean_tariff,
)
from flexagg.strategies.baselines import TIMER_H
from flexagg.strategies.registry import Strategy
from flexagg.verify.schedules import capacity_faults
from flexagg.verify.terms import block_faults, order_count_faults, price_and_volume_faults
from flexagg.verify.verdict import require_no_faults

BID_DAYS = 3
"""A bid weighs its delivery day against the next two. A longer stay can wait again tomorrow.

It was chosen by judgement: three days hold a weekend's stay, and each more enlarges every program.
"""


@dataclass(frozen=True, eq=False)
class ExpectedPrices:
    """The prices that a bid expected for its delivery day and the days after."""

    grid: TimeGrid
    price_eur_mwh: Floats
    """Spot and the sessions' mean tariff together, with the marginal impact of later days' arrivals."""
    tariff_eur_mwh: Floats
    """The sessions' mean tariff."""
    surcharges: Surcharges
    response: Floats | None = None
    """How each price (columns) moves with a surprise in each slot of the delivery day (rows).

    It is only worked out for intraday trading, which can act on it.
    """

    def given(self, spot_eur_mwh: Floats | None) -> Floats:
        """Return the expected prices, updated by the delivery day's spot prices if those are out."""
        if spot_eur_mwh is None:
            return self.price_eur_mwh
        slots = len(spot_eur_mwh)
        day_eur_mwh, expected = spot_eur_mwh + self.tariff_eur_mwh[:slots], self.price_eur_mwh
        if self.response is not None:
            expected = expected + (day_eur_mwh - expected[:slots]) @ self.response
        return np.append(day_eur_mwh, expected[slots:])


def rolling_bid(
    needs: Needs,
    plans: Schedule,
    beliefs: Beliefs,
    outlook: SlotCosts | None,
    sites: Sites,
    day: dt.date,
    site_timezone: str,
    known: MarketData,
    strategy: Strategy,
    config: Config,
) -> tuple[DayBid, ExpectedPrices]:
    """Return the verified bid for a delivery day, and the prices that it expects.

    Parameters
    ----------
    needs, plans
        All sessions that may charge on the day, real and forecast, and their present plans. What
        the plans draw before the day is not bought again.
    beliefs
        The distributions of those whose departure or need is uncertain.
    outlook
        The costs that dispatch plans on before the day, if it has begun.
    sites
        The limits in kW, which no combination of the blocks may pass.
    day, site_timezone
        The delivery day, and the time zone of the tariff's hours.
    known
        The market data as `MarketData.known_for_auction` cuts it for the day.
    strategy, config
        The strategy that makes the orders, and its settings and market rules.
    """
    rules, grid = config.market, config.market.delivery_days(day, BID_DAYS)
    uncertain = UncertainSessions.of(needs, plans, beliefs)
    is_certain = ~np.isin(np.arange(len(needs)), beliefs.rows)
    needs, under_way, runs_under_way = _remaining_needs(
        needs.take(is_certain), plans.of_sessions(is_certain), grid.start_utc
    )
    by_load = needs.pauses | _are_behind_binding_limits(needs, sites, grid, rules)
    cohort = Cohort(day, grid, _as_sessions(needs.take(~by_load & ~under_way), grid, site_timezone))
    everyone = Needs.joined([needs, uncertain.expected_needs])
    scenarios = scenarios_for_auction(known, day, grid, config.strategy, site_timezone)
    tariff_eur_mwh, surcharges = mean_tariff(known.tariff, everyone, grid, site_timezone, day)
    scenarios = replace(scenarios, tariff_eur_mwh=tariff_eur_mwh)
    slopes = rules.impact_on(grid) * needs_prices(strategy, config.strategy)
    load_needs = needs.take(by_load)
    parts = [needs.take(~by_load), load_needs, uncertain.expected_needs]
    loads_kw = usual_loads_kw(parts, grid, scenarios.expected_eur_mwh, slopes, config.dispatch)
    for_cohort, for_load, for_uncertain = (
        scenarios.beside(np.delete(loads_kw, part, axis=0).sum(axis=0), slopes)
        for part in range(len(parts))
    )

    cohort_config, load_groups = config, 0
    by_load_kwh = needs.energy_kwh[by_load].sum()
    uncertain_kwh = uncertain.expected_needs.energy_kwh.sum()
    if (by_load.any() or uncertain_kwh) and strategy.can_pause and strategy.places_orders:
        load_groups = _groups_by_load(by_load_kwh + uncertain_kwh, cohort.sessions, rules)
        if load_groups < rules.max_groups:
            cohort_rules = _rules_for(rules.max_groups - load_groups, rules)
            cohort_config = config.model_copy(update={"market": cohort_rules})
    bid = bid_for_cohorts(cohort, None, known, strategy, cohort_config, rolling=for_cohort)

    uncertain_groups = 0
    if uncertain_kwh:
        uncertain_groups = round(load_groups * uncertain_kwh / (by_load_kwh + uncertain_kwh))
    load_bid = LoadBid()
    if by_load.any():
        prices, load_rules = for_load, rules
        if not needs_prices(strategy, config.strategy):
            prices, load_rules = _timer_prices(grid), rules.changed(impact=0)
        groups = load_groups - uncertain_groups
        load_bid = _load_bid(load_needs, sites, grid, prices, groups, load_rules, config.dispatch)
    if len(beliefs):
        load_bid += bid_by_expected_load(
            uncertain,
            outlook,
            grid,
            for_uncertain,
            _rules_for(uncertain_groups, rules),
            config.dispatch,
            in_groups=uncertain_groups > 0,
        )
    limit_eur_mwh = price_limit_eur_mwh(config.strategy.price_limit_eur_mwh, rules)
    named = [
        replace(
            group, name=f"{strategy.name.upper()}-LOAD-{number}", price_limit_eur_mwh=limit_eur_mwh
        )
        for number, group in enumerate(load_bid.groups, start=1)
    ]
    started_kw = runs_under_way.take(~by_load[runs_under_way.session]).load_kw(bid.grid)
    load_bid = replace(
        load_bid,
        groups=named,
        fixed_kw=load_bid.fixed_kw + started_kw,
        capacity_kw=sites.by_slot(everyone.site_keys, bid.grid).capacity_kw(),
    )
    bid = replace(bid, by_load=load_bid)
    _verify(bid, rules)

    trades_intraday = config.dispatch.intraday_spread_eur_mwh is not None
    response = scenarios.response(bid.grid.slots) if trades_intraday else None
    price_eur_mwh = scenarios.beside(loads_kw[-1], slopes).expected_eur_mwh
    return bid, ExpectedPrices(grid, price_eur_mwh, tariff_eur_mwh, surcharges, response)


def _remaining_needs(needs: Needs, plans: Schedule, start_utc: int) -> tuple[Needs, Mask, Schedule]:
    """Return the needs from a moment on, a mask of the unbroken runs then under way, and those runs."""
    drawn_kwh = plans.between(0, start_utc).by_session_kwh(len(needs))
    under_way = ~needs.pauses & (drawn_kwh > 0)
    runs, deadline_utc = plans.take(under_way[plans.session]), needs.deadline_utc.copy()
    deadline_utc[runs.session] = runs.end_utc
    duration_s = needs.duration_s - np.rint(drawn_kwh / needs.power_kw * HOUR_S).astype(np.int64)
    remaining = replace(needs, deadline_utc=deadline_utc, duration_s=duration_s.clip(min=0))
    return remaining, under_way, runs


def _load_bid(
    needs: Needs,
    sites: Sites,
    grid: TimeGrid,
    prices: PriceScenarios,
    groups: int,
    rules: MarketRules,
    settings: DispatchSettings,
) -> LoadBid:
    """Bid by load for those of the sessions that can draw on the grid, in at most so many groups."""
    can_draw = (needs.duration_s > 0) & (needs.min_power_kw <= sites.highest_kw(needs.site_keys))
    needs = needs.take(can_draw & (needs.deadline_utc > grid.start_utc))
    limits_kw = sites.highest_kw(needs.site_keys)
    is_large = np.isfinite(limits_kw) & (limits_kw >= LARGE_SITE_KW)
    needs = _with_deadline_margins(needs, is_large)
    if (are_runs := is_large & ~needs.pauses).any():
        # Runs at full power leave half a vehicle's power of a limit unused, on average.
        unused_share = np.average(
            are_runs * np.minimum(needs.power_kw / limits_kw, 1) / 2, weights=needs.energy_kwh
        )
        sites = scaled_limits(sites, 1 - float(unused_share))
        needs = narrowed_to_runs(needs, are_runs, sites, grid, prices.expected_eur_mwh, settings)
    return bid_by_load(needs, sites, grid, prices, _rules_for(groups, rules), in_groups=groups > 0)


def _are_behind_binding_limits(
    needs: Needs, sites: Sites, grid: TimeGrid, rules: MarketRules
) -> Mask:
    """Return a mask of the sessions whose limit a strategy's plans, or their rounding, could pass."""
    are_limited = sites.are_limited(needs.site_keys)
    if not (are_limited & ~needs.pauses).any():
        return are_limited
    limits = sites.by_slot(needs.site_keys, grid)
    binds = (plugged_in_kw(needs, limits.rows, grid) - limits.in_slots_kw()).max(axis=1) > 0
    is_bound = binds[limits.rows]
    rounding_kw = (2 * max(rules.max_groups, rules.max_orders) + 1) * rules.lot_kw
    lowest_kw = limits.limits_kw.min(axis=1)
    if (
        needs.power_kw.sum() + rounding_kw > lowest_kw[PORTFOLIO]
        or needs.power_kw[~is_bound].sum() + rounding_kw
        > lowest_kw[np.unique(limits.rows[~is_bound])].sum()
    ):
        return are_limited
    return np.asarray(is_bound)


def _with_deadline_margins(needs: Needs, is_large: Mask) -> Needs:
    """Return the needs with the earlier deadlines that dispatch aims for behind a large limit."""
    laxity_s = (needs.deadline_utc - needs.arrival_utc - needs.duration_s).clip(min=0)
    margin_s = np.minimum(DEADLINE_MARGINS_S[0], laxity_s // 2)
    return replace(needs, deadline_utc=needs.deadline_utc - is_large * margin_s)


def _groups_by_load(energy_kwh: float, cohort: Sessions, rules: MarketRules) -> int:
    """Return how many of the auction's groups go to the bid by load, by its share of the energy."""
    if len(cohort) == 0:
        return rules.max_groups
    share = energy_kwh / (energy_kwh + cohort.energy_kwh.sum())
    return min(max(round(float(share) * rules.max_groups), 1), rules.max_groups - 1)


def _rules_for(groups: int, rules: MarketRules) -> MarketRules:
    """Return the rules for so many of an auction's groups, with their share of its blocks."""
    if groups == 0:
        return rules
    blocks = rules.max_blocks and max(rules.max_blocks * groups // rules.max_groups, 1)
    return rules.model_copy(update={"max_groups": groups, "max_blocks": blocks})


def _timer_prices(grid: TimeGrid) -> PriceScenarios:
    """Return pseudo-prices for a strategy that reads none: each slot's distance from the timer's hour.

    The later of two nights is a little cheaper, as for `timer`.
    """
    since_s = grid.starts_utc + grid.slot_s / 2 - grid.start_utc - TIMER_H * HOUR_S
    away_s = np.abs((since_s + DAY_S / 2) % DAY_S - DAY_S / 2)
    return PriceScenarios((away_s - since_s / DAY_S)[None], np.ones(1))


def _verify(bid: DayBid, rules: MarketRules) -> None:
    """Verify the groups of the bid by load, and all orders together. The cohort's are verified already."""
    orders, purchase = [group.as_order() for group in bid.by_load.groups], bid.purchase
    faults = list(order_count_faults([*bid.today.bid.orders, *orders], rules))
    for order in orders:
        faults += [*block_faults(order, rules), *price_and_volume_faults(order, rules)]
    capacity_kw = bid.by_load.capacity_kw + np.zeros(bid.grid.slots)
    faults += capacity_faults(
        [order.blocks_kw for order in purchase.orders], purchase.curve_kw, capacity_kw
    )
    require_no_faults(f"The purchase for {bid.day}", faults)


def _as_sessions(runs: Needs, grid: TimeGrid, timezone: str) -> Sessions:
    """Return unbroken runs as sessions on a grid, each lasting whole slots where its stay allows that.

    Strategies plan in whole slots. Runs are sorted by length, and rounded up or down in turn so
    that the energy adds up. Their load then has the shape of runs that end inside a slot.
    """
    arrival_utc = np.maximum(runs.arrival_utc, grid.start_utc)
    stay_s = np.minimum(runs.deadline_utc, grid.end_utc) - arrival_utc
    whole_slots, rest_s = np.divmod(runs.duration_s, grid.slot_s)
    by_length = np.lexsort((runs.deadline_utc, whole_slots))
    rounded_up = np.empty(len(runs), dtype=np.int64)
    rounded_up[by_length] = np.diff(np.rint(np.cumsum(rest_s[by_length]) / grid.slot_s), prepend=0)
    duration_s = (whole_slots + rounded_up) * grid.slot_s
    duration_s = np.minimum(
        np.where(runs.duration_s + grid.slot_s > stay_s, runs.duration_s, duration_s), stay_s
    )
    kept = np.flatnonzero(duration_s > 0)
    return Sessions(
        np.array(list(map(str, kept.tolist())), dtype=object),
        arrival_utc[kept].astype(np.float64),
        (arrival_utc + stay_s)[kept].astype(np.float64),
        (runs.power_kw * duration_s / HOUR_S)[kept],
        runs.power_kw[kept],
        timezone,
    )
