"""Bid for the same fleet on each day of a price series. A bid sees only the prices before it.

Where each auction delivers one day, the fleet is announced to the trading loop, and follows its
bids. On the paper's market, whose one auction delivers a whole period, the study is repeated.
"""

import bisect
import datetime as dt
import hashlib
import itertools
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flexagg.bidding.auction import needs_prices
from flexagg.bidding.cohort import AUCTIONS, Cohort
from flexagg.bidding.whole_bid import verified_bid
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.prices import MIN_SCENARIOS
from flexagg.market.orders import Bid, Order
from flexagg.market.purchase import accepted_kw
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import (
    PARTS,
    Costs,
    Position,
    daily_peak_fees_eur,
    price_rise_eur_mwh,
    settle,
)
from flexagg.model.arrays import Floats, Ints
from flexagg.model.convex_optimum import convex_optimum
from flexagg.model.fleet import Fleet
from flexagg.model.generation import draw_absent
from flexagg.model.market_data import MarketData
from flexagg.model.offers import AWAY, Offers, make_offers
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import HOUR_S, ONE_DAY, TimeGrid, fleet_timezone, midnight_utc
from flexagg.strategies.context import Context
from flexagg.strategies.registry import Strategy, StrategyFunction
from flexagg.studies.evaluation import settle_all
from flexagg.studies.optimum import OfferPlanner
from flexagg.studies.period import (
    StudyPrices,
    context_for,
    period_auctions,
    period_days,
    period_grid,
)
from flexagg.studies.savings import (
    REFERENCES,
    bound_eur,
    by_day,
    co2_totals,
    percent,
    saving_parts,
    savings,
    totals,
)
from flexagg.studies.workers import Workers
from flexagg.trading.accounts import runs_of_day, verified_plans
from flexagg.trading.announced_fleet import AnnouncedFleet
from flexagg.trading.events import Terms
from flexagg.trading.follow_bid_policy import FollowBidPolicy
from flexagg.trading.loop import TradingLoop
from flexagg.trading.policy import Trader
from flexagg.trading.portfolio import Portfolio

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class BacktestSetup:
    """What a backtest is run on."""

    fleet: Fleet
    strategies: tuple[Strategy, ...]
    market_data: MarketData
    config: Config

    @property
    def site_timezone(self) -> str:
        """The zone of the fleet's hours when it is traded."""
        zone, rules = self.market_data.spot.zone, self.config.market
        return fleet_timezone(self.fleet.timezone, zone, rules.timezone)

    def priced_grid(self, day: dt.date) -> TimeGrid:
        """Return the time for which a day's arrivals need prices."""
        rules = self.config.market
        if not rules.one_day_orders:
            return period_grid(day, rules.slot_minutes, rules.timezone)
        # A clock change can move an arrival by an hour.
        first_arrival_s = max(self.fleet.arrival_h.min(initial=24) - 1, 0) * HOUR_S
        first_arrival_utc = midnight_utc(day, self.site_timezone) + first_arrival_s
        return rules.delivery_days(day, AUCTIONS).extended_back_to(first_arrival_utc)

    def unserved_kwh(self, day: dt.date) -> float:
        """Return the energy that does not fit in the stays of those who come on a day."""
        return float(np.delete(self.fleet.shortfall_kwh, self.absent(day)).sum())

    def absent(self, day: dt.date) -> Ints:
        """Return the vehicles that stay away on a day. They are the same for every strategy."""
        return draw_absent(len(self.fleet), self.config.fleet, day)


def cost_row(
    arrival_day: dt.date,
    strategy: str,
    costs: Costs,
    orders: Sequence[Order] = (),
    ordered_kwh: float = 0,
    *,
    flat: bool = True,
) -> Row:
    """Return a row for `Backtest.of`: costs that one day's arrivals cause under one strategy."""
    return {
        "date": arrival_day,
        "strategy": strategy,
        **costs.parts_eur(),
        "imbalance_kwh": costs.imbalance_kwh,
        "energy_kwh": costs.energy_kwh,
        "members": sum(len(order.members) for order in orders),
        "ordered_kwh": float(ordered_kwh),
        "imbalance_beyond_spot_eur": costs.imbalance_beyond_spot_eur,
        "impact_eur": costs.impact_eur,
        "peak_kw": costs.peak_kw,
        "peak_fee_eur": costs.peak_fee_eur,
        "flatness_waived": bool(orders) and not flat,
        **({} if costs.average_co2_kg is None else {"average_co2_kg": costs.average_co2_kg}),
    }


_AMOUNTS = [
    *("cost_eur", "imbalance_kwh", "energy_kwh"),
    *PARTS,
    *("members", "ordered_kwh", "imbalance_beyond_spot_eur", "impact_eur"),
]


@dataclass(frozen=True, eq=False)
class Backtest:
    """The outcome of a backtest."""

    daily: pd.DataFrame
    """A row for each strategy and `date` of arrival, with what that day's arrivals cost.

    It has `cost_eur` and its parts, `saving_eur`, `imbalance_kwh`, `energy_kwh`, `peak_kw`,
    `peak_fee_eur` and `unserved_kwh`; and the `members` of its orders, with the `ordered_kwh` that
    those bought. With a carbon intensity, it has `average_co2_kg` and `average_co2_saving_kg` too.
    """
    skipped: tuple[dt.date, ...]
    """The first days of the periods that lacked prices."""
    delivery_days: pd.DataFrame | None = None
    """Where each auction delivers one day, the same costs by that `date`, as `dispatch` has them."""
    baselines: tuple[str, ...] = ()
    """The strategies whose orders were not held to the flatness rule."""

    @classmethod
    def of(
        cls, rows: pd.DataFrame, skipped: tuple[dt.date, ...], unserved_kwh: Mapping[dt.date, float]
    ) -> "Backtest":
        """Add up the rows that `cost_row` makes. Each may also name its `delivery_day`."""
        names = [name for name in rows["strategy"].unique() if name not in REFERENCES]
        rank = {name: place for place, name in enumerate(["plug_in", *names, "optimal"])}

        def summed(dated: pd.DataFrame) -> pd.DataFrame:
            dated = dated.assign(rank=dated["strategy"].map(rank))
            days = dated.groupby(["date", "rank", "strategy"])
            sums = (
                days[[*_AMOUNTS, *rows.filter(["average_co2_kg"])]]
                .sum()
                .assign(peak_kw=days["peak_kw"].max(), peak_fee_eur=days["peak_fee_eur"].sum())
            )
            return sums.reset_index().drop(columns="rank")

        daily = summed(rows)
        plug_in_eur = daily.groupby("date")["cost_eur"].transform("first")
        daily.insert(3, "saving_eur", plug_in_eur - daily["cost_eur"])
        daily["unserved_kwh"] = daily["date"].map(unserved_kwh)
        if "average_co2_kg" in daily:
            plug_in_kg = daily.groupby("date")["average_co2_kg"].transform("first")
            daily["average_co2_saving_kg"] = plug_in_kg - daily["average_co2_kg"]
        delivery_days = None
        if "delivery_day" in rows:
            delivery_days = summed(rows.assign(date=rows["delivery_day"]).dropna(subset="date"))
        baselines = tuple(rows.loc[rows["flatness_waived"], "strategy"].unique())
        return cls(daily, skipped, delivery_days, baselines)

    def by_day(self, column: str) -> pd.DataFrame:
        """Return one column of `daily`, with dates down and strategies across."""
        return by_day(self.daily, column)

    def summary(self) -> pd.DataFrame:
        """Return the totals for each strategy. Percentages are ratios of sums; the interval is of 95%."""
        table = totals(self.daily)
        summed = [*PARTS, "imbalance_beyond_spot_eur", "unserved_kwh", "impact_eur"]
        table = table.assign(
            imbalance_mwh=self.by_day("imbalance_kwh").sum() / 1000,
            flatness_waived=table.index.isin(self.baselines),
            **{name: self.by_day(name).sum() for name in summed},
            peak_kw=self.by_day("peak_kw").max(),
            peak_fee_eur=self.by_day("peak_fee_eur").sum(),
        )
        tariff_eur, energy_kwh = self.by_day("tariff_eur"), self.by_day("energy_kwh").sum()
        parts = saving_parts(
            self.by_day("saving_eur"), tariff_eur.rsub(tariff_eur["plug_in"], axis=0)
        )
        imbalance_pct = list(map(percent, 1000 * table["imbalance_mwh"], energy_kwh))
        return table.join([parts, co2_totals(self.daily)]).assign(imbalance_pct=imbalance_pct)

    def monthly(self) -> pd.DataFrame:
        """Return cost, saving and their percentages, by month and strategy."""
        costs, fees_eur = self.by_day("cost_eur"), self.daily["peak_fee_eur"]
        return pd.DataFrame(
            {
                "month": month,
                "strategy": name,
                **savings(total[name], total["plug_in"], bound_eur(total["optimal"], fees_eur)),
            }
            for month, total in costs.groupby([f"{day:%Y-%m}" for day in costs.index])
            .sum()
            .iterrows()
            for name in costs.columns
        )


WARM_UP_PERIODS = MIN_SCENARIOS + 1
"""The period that starts the day before a bid's own is not over when the auction closes."""
DAYS_PER_TASK = 12
"""Each task trades one day more than it scores, so shorter tasks waste more. Chosen by judgement."""


def run_backtest(
    fleet: Fleet,
    strategies: Sequence[Strategy],
    market_data: MarketData,
    config: Config,
    workers: Workers,
    first_day: dt.date | None = None,
    last_day: dt.date | None = None,
) -> Backtest:
    """Bid, verify, clear and settle for the arrivals of every day after the warm-up, or of some.

    The share `config.fleet.absent` stays away. It is drawn anew for each day, after the bids are
    made. `plug_in` and `optimal` pay only for the vehicles that come.

    Parameters
    ----------
    fleet, strategies
        The sessions of every day, and the strategies that bid for them.
    market_data, config
        The prices, and the market's rules with the strategies' settings.
    workers
        The processes that share the days.
    first_day, last_day
        The first and the last day of arrival to score; by default all that the prices allow.
    """
    setup = BacktestSetup(fleet, tuple(strategies), market_data, config)
    scored, skipped = _scored_days(setup, first_day or dt.date.min, last_day or dt.date.max)
    if market_data.co2:
        for grid in map(setup.priced_grid, scored):
            market_data.co2.require_cover(grid.start_utc, grid.end_utc, grid.timezone)
    if config.market.one_day_orders:
        days = sorted({*scored, *(day + ONE_DAY for day in scored)})
        score = partial(trade_by_delivery_day, remembering_bids(setup), {*scored})
    else:
        days, score = scored, partial(score_by_period, setup, standing_bids(setup))
    # The first task is short, since the others wait for it.
    edges = [0, *range(2, len(days), DAYS_PER_TASK), len(days)]
    tasks = [partial(score, days[begin:end]) for begin, end in itertools.pairwise(edges)]
    if config.market.one_day_orders:
        tasks.insert(1, partial(_references, setup, scored))
    rows = pd.DataFrame(itertools.chain(*workers.run("Backtest", tasks)))
    if market_data.tariff and market_data.has_peak_fee:
        rows = _with_peak_fees(rows, market_data.tariff, scored)
    return Backtest.of(rows, skipped, {day: setup.unserved_kwh(day) for day in scored})


def _with_peak_fees(rows: pd.DataFrame, tariff: Tariff, scored: list[dt.date]) -> pd.DataFrame:
    """Add the peak fee to the rows, since a month's peak is known only when all its days are settled.

    The fleet is one site. A load counts for its delivery day where the rows name one, or for the last
    scored day before that. Each day's fee goes into the first row of its arrivals.
    """
    if "delivery_day" in rows:
        dates = rows["delivery_day"].fillna(rows["date"])
        peaks_kw = rows["delivery_peak_kw"].fillna(rows["peak_kw"])
    else:
        dates, peaks_kw = rows["date"], rows["peak_kw"]
    day_numbers = [max(bisect.bisect_right(scored, day) - 1, 0) for day in dates]
    fees_eur, fees_eur_kw = pd.Series(0.0, rows.index), tariff.peak_fees_eur_kw(scored)
    for name, by_day_kw in peaks_kw.groupby([rows["strategy"], day_numbers]).max().groupby(level=0):
        first_rows = (
            rows[rows["strategy"] == name].drop_duplicates("date").sort_values("date").index
        )
        fees_eur[first_rows] = daily_peak_fees_eur(scored, by_day_kw.to_numpy()[None], fees_eur_kw)
    return rows.assign(
        **{name: rows[name] + fees_eur for name in ("peak_fee_eur", "tariff_eur", "cost_eur")}
    )


def backtest_auctions(
    fleet: Fleet,
    market_data: MarketData,
    config: Config,
    first_day: dt.date | None,
    last_day: dt.date | None,
) -> list[TimeGrid]:
    """Return the time that each auction of `run_backtest` delivers."""
    setup = BacktestSetup(fleet, (), market_data, config)
    scored, _ = _scored_days(setup, first_day or dt.date.min, last_day or dt.date.max)
    return period_auctions(scored, config.market)


def _scored_days(
    setup: BacktestSetup, first_day: dt.date, last_day: dt.date
) -> tuple[list[dt.date], tuple[dt.date, ...]]:
    """Return the days after the warm-up that can be scored, and those that lack prices."""
    series, rules = setup.market_data.spot, setup.config.market
    every = series.days(rules.timezone)[:-1]
    complete = set(period_days(series, rules.timezone)[0])
    # A bid needs one past period at least; three days back is whole even across a clock change.
    history_days = setup.config.strategy.history_days
    ages = [age * ONE_DAY for age in range(min(3, history_days), history_days + 1)]
    asked = [day for day in every[WARM_UP_PERIODS:] if first_day <= day <= last_day]
    if every[WARM_UP_PERIODS:] and (not asked or dt.date.min < first_day < every[WARM_UP_PERIODS]):
        raise InputError(
            f"After its warm-up, {series.source} has the periods from {every[WARM_UP_PERIODS]} to "
            f"{every[-1]}. Give `first_day=` and `last_day=` among those, or more prices."
        )
    scored = [
        day
        for day in asked
        if setup.market_data.covers(setup.priced_grid(day))
        and any(day - age in complete for age in ages)
    ]
    if not scored:
        balancing = ", and balancing prices for it" if setup.market_data.balancing else ""
        raise InputError(
            f"{series.source} has no period to score: it holds {len(every)}, and the first "
            f"{WARM_UP_PERIODS} are warm-up. Give a file with a whole period after those{balancing}."
        )
    return scored, tuple(sorted({*asked} - {*scored}))


def standing_bids(setup: BacktestSetup) -> dict[str, Bid]:
    """Return the bids of the strategies that read no prices. Each serves for every period."""
    rules, context = setup.config.market, Context(setup.config.strategy)
    offers = make_offers(setup.fleet, rules.slot_minutes)
    return {
        strategy.name: verified_bid(strategy, setup.fleet, offers, rules, context)
        for strategy in setup.strategies
        if not needs_prices(strategy, context.settings)
    }


def score_by_period(
    setup: BacktestSetup, standing: Mapping[str, Bid], days: Sequence[dt.date]
) -> list[Row]:
    """Bid and settle for the periods that start on these days, each as a study of its own."""
    fleet, rules, data = setup.fleet, setup.config.market, setup.market_data
    offers = make_offers(fleet, rules.slot_minutes)
    prices, rows = StudyPrices.of(data), []
    for day in days:
        context = context_for(prices, day, rules, setup.config.strategy)
        bids = {
            strategy.name: standing.get(strategy.name)
            or verified_bid(strategy, fleet, offers, rules, context)
            for strategy in setup.strategies
        }
        # The peak fee is added once the month's peak is known.
        period = replace(prices.period(day, rules), peak_fee_eur_kw=0)
        if data.co2:
            period = replace(period, co2_g_kwh=data.co2.in_slots(setup.priced_grid(day)))
        settled = settle_all(bids, offers, rules, period, setup.absent(day))
        for name, settled_bid in settled.items():
            bid, ordered_kwh = (
                bids.get(name, Bid((), settled_bid.starts)),
                settled_bid.ordered_kw.sum() * rules.slot_h,
            )
            rows.append(
                cost_row(day, name, settled_bid.costs, bid.orders, ordered_kwh, flat=bid.flat)
            )
    return rows


def trade_by_delivery_day(
    setup: BacktestSetup, scored: Set[dt.date], days: Sequence[dt.date]
) -> list[Row]:
    """Trade these delivery days in the trading loop. The fleet arrives on those that are `scored`.

    Nothing is carried into a first scored day, and a day without arrivals follows the last, to serve
    those that waited. So every strategy delivers the same energy.
    """
    # Another task scores the day before these, and makes the same bids for it.
    lead_in = [days[0] - ONE_DAY] if days[0] - ONE_DAY in scored else []
    arrivals = {}
    for day in (*lead_in, *days):
        sessions = Sessions.of_fleet(setup.fleet, day, setup.site_timezone)
        arrivals[day] = sessions if day in scored else sessions.take(np.arange(0))
    config, rows = setup.config.changed(dispatch=DispatchSettings()), []
    opening = Portfolio(Terms(config, setup.market_data.tariff, setup.site_timezone))
    for strategy in setup.strategies:
        trader, source = Trader(strategy.name, strategy, config), AnnouncedFleet(arrivals)
        for day in arrivals:
            if day in lead_in or day - ONE_DAY not in scored:
                loop = TradingLoop(opening, FollowBidPolicy(), trader, source, setup.market_data)
            loop.trade_day(day)
            loop.finished.clear()
            if day not in lead_in:
                shares = _costs_by_cohort(setup, loop, day)
                rows += [{**row, "delivery_day": day} for row in shares if row["date"] in scored]
    return rows


def _costs_by_cohort(setup: BacktestSetup, loop: TradingLoop, day: dt.date) -> Iterator[Row]:
    """Settle a delivery day in one share for each cohort. The shares add up to the day's costs.

    A cohort's position is its load, less its part of each slot's net imbalance. That part is in
    proportion to what was planned and ordered for it.
    """
    portfolio, rules = loop.portfolio, setup.config.market
    outcome, cohort_bids = portfolio.day(day).outcome, portfolio.cohort_bids(day)
    assert outcome
    table, day_grid = verified_plans(portfolio, loop.policy), outcome.position.grid
    day_runs = runs_of_day(table, day_grid)
    grid = day_grid.extended_back_to(day_runs.start_utc.min(initial=day_grid.start_utc))
    prices = setup.market_data.on_grid(grid, setup.site_timezone)
    loads_kw, stakes_kw, orders, ordered_kwh = [], [], [], []
    for cohort_bid in cohort_bids:
        arrival_day, in_auction = cohort_bid.cohort.day, cohort_bid.orders_on(day_grid)
        runs = day_runs.of_sessions(table.days == arrival_day.toordinal())
        ordered_kw = accepted_kw(in_auction, outcome.accepted, day_grid.slots)
        loads_kw.append(_without_absent(setup, arrival_day, runs).load_kw(grid))
        stakes_kw.append(runs.load_kw(grid) + grid.values_from(day_grid, ordered_kw))
        names = {order.name for order in in_auction}
        orders.append([order for order in cohort_bid.bid.orders if order.name in names])
        ordered_kwh.append(ordered_kw.sum() * grid.slot_h)
    position, total_kw = outcome.position.on_grid(grid), np.sum(loads_kw, axis=0)
    shortage_kw, rise_eur_mwh = (
        total_kw - position.day_ahead_kw,
        price_rise_eur_mwh(position, total_kw, rules),
    )
    for index, part in enumerate(_proportions(np.array(stakes_kw))):
        cohort_bid, load_kw = cohort_bids[index], loads_kw[index]
        costs = settle(
            Position(grid, load_kw - part * shortage_kw), load_kw, prices, rules, rise_eur_mwh
        )
        yield cost_row(
            cohort_bid.cohort.day,
            loop.trader.name,
            replace(costs, peak_kw=float(total_kw.max())),
            orders[index],
            ordered_kwh[index],
            flat=cohort_bid.bid.flat,
        )


def _proportions(stakes: Floats) -> Floats:
    """Divide each column by its sum. In a column of zeros, the first row takes all."""
    stakes[0, ~stakes.any(axis=0)] = 1
    return np.asarray(stakes / stakes.sum(axis=0))


def _without_absent(setup: BacktestSetup, arrival_day: dt.date, runs: Schedule) -> Schedule:
    absent = setup.absent(arrival_day)
    return runs.take(~np.isin(runs.session, absent)) if len(absent) else runs


def _references(setup: BacktestSetup, days: Sequence[dt.date]) -> list[Row]:
    """Settle `plug_in` and `optimal`, which buy exactly what the vehicles that come draw.

    One day's arrivals can share a slot with the next day's, and so a price impact. All days are therefore
    planned together. A day's peak includes the load that the day before's arrivals still have.
    """
    rules, planners = setup.config.market, dict[str, OfferPlanner]()
    whole = rules.delivery_days(days[0] - ONE_DAY, (days[-1] - days[0]).days + 1 + AUCTIONS)
    grids, prices, parts, plug_in_kw = [], [], [], []
    for day in days:
        cohort = Cohort.of(day, Sessions.of_fleet(setup.fleet, day, setup.site_timezone), rules)
        grid, absent = cohort.whole_grid, setup.absent(day)
        # Most days have the same offers, which are kept once.
        if (key := f"{grid.slots} {cohort.whole_fleet.digest}") not in planners:
            planners[key] = OfferPlanner(cohort.whole_offers)
        planner, slots = planners[key], whole.cut_to(grid.start_utc, grid.end_utc - 1)[1]
        grids.append(grid)
        prices.append(setup.market_data.on_grid(grid, setup.site_timezone))
        parts.append(planner.part(slots, prices[-1].total_eur_mwh, absent))
        starts = planner.offers.earliest.copy()
        starts[absent] = AWAY
        plug_in_kw.append(planner.offers.load_kw(starts))
    slopes, rows = rules.impact_on(whole), []
    optimal_kw = [mixture.load_kw for mixture in convex_optimum(parts, slopes)[0]]
    for name, loads_kw in (("plug_in", plug_in_kw), ("optimal", optimal_kw)):
        total_kw, peaks_kw = np.zeros(whole.slots), []
        for part, load_kw in zip(parts, loads_kw, strict=True):
            total_kw[part.slots] += load_kw
            peaks_kw.append(float(total_kw[part.slots].max()))
        first_slots = [whole.slot_at(rules.delivery_days(day).start_utc) for day in days[1:]]
        delivery_peaks_kw = np.maximum.reduceat(total_kw, [0, *first_slots])
        for n, load_kw in enumerate(loads_kw):
            rise_eur_mwh = slopes[parts[n].slots] * total_kw[parts[n].slots]
            costs = settle(Position(grids[n], load_kw), load_kw, prices[n], rules, rise_eur_mwh)
            row = cost_row(days[n], name, replace(costs, peak_kw=peaks_kw[n]))
            rows.append({**row, "delivery_peak_kw": delivery_peaks_kw[n]})
    return rows


def remembering_bids(setup: BacktestSetup) -> BacktestSetup:
    """Return the setup such that a strategy that reads no prices plans the same offers only once."""
    strategies = (
        strategy
        if strategy.uses_prices
        else replace(strategy, function=_Remembering(strategy.function))
        for strategy in setup.strategies
    )
    return replace(setup, strategies=tuple(strategies))


@dataclass(frozen=True)
class _Remembering:
    """A strategy function that keeps its bids, by the content of the offers and the rules."""

    function: StrategyFunction
    bids: dict[tuple[bytes, float, MarketRules], Bid] = field(default_factory=dict)

    def __call__(self, offers: Offers, rules: MarketRules, context: Context) -> Bid:
        digest = hashlib.sha256()
        for values in (offers.earliest, offers.latest, offers.bounds, offers.slices_kw):
            digest.update(values.tobytes())
        key = digest.digest(), offers.horizon_h, rules
        if key not in self.bids:
            self.bids[key] = self.function(offers, rules, context)
        return self.bids[key]
