"""`flexagg bid`: plan a delivery day, and write its orders for the exchange."""

import datetime as dt
import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.arguments import PricesLike, TableLike, command, refuse
from flexagg.api.inputs.exchange import read_auction
from flexagg.api.inputs.fleets import site_timezone, warn_of_clock_change
from flexagg.api.inputs.prices import PriceFiles, note_peak_fee_left_out
from flexagg.api.inputs.sessions import LiveRun, read_history, session_forecaster
from flexagg.api.inputs.settings import charger_settings, trading_config
from flexagg.api.inputs.sites import add_site_tariffs, read_sites
from flexagg.api.inputs.state import NEEDS_SESSIONS, SESSION_OPTIONS, open_state, policy_for
from flexagg.api.options import BidArguments, BidOptions
from flexagg.api.results import Result
from flexagg.bidding.cohort import Cohort
from flexagg.bidding.cost_forecast import CostForecast
from flexagg.bidding.day_bid import DayBid, require_one_day_orders
from flexagg.config import Config, with_chargers
from flexagg.errors import InputError
from flexagg.forecast.drivers import DriverHistory
from flexagg.forecast.price_errors import require_price_forecasts
from flexagg.forecast.prices import require_price_history, scenarios_for_auction
from flexagg.formats.atomic import Files
from flexagg.formats.nordpool.requests import Auction, request_files
from flexagg.market.rules import EXCHANGE_LOT_KW, MarketRules, is_netting_only
from flexagg.market.settlement import PARTS
from flexagg.model.market_data import MarketData
from flexagg.model.prices import SYNTHETIC
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings, LimitSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import ONE_DAY, local_time, time_text
from flexagg.report import style
from flexagg.report.assumptions import (
    charging_assumptions,
    driver_assumptions,
    impact_assumptions,
    intraday_assumptions,
)
from flexagg.report.figures import bid_figure
from flexagg.report.tables import rows_of
from flexagg.store.day_folder import BID_FIGURE, day_folder, set_aside
from flexagg.store.trading_state import TradingState
from flexagg.trading.announced_fleet import announcements_for_bid
from flexagg.trading.auction_results import results_until
from flexagg.trading.events import (
    BidPlaced,
    Event,
    Forecast,
    NewLimits,
    PastSessions,
    SocketsSeen,
    Terms,
)
from flexagg.trading.exports import export_events, without_implausible_stays
from flexagg.trading.policy import Policy, Trader, find_traders
from flexagg.trading.portfolio import Portfolio

log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class BidResult(Result):
    """A delivery day's orders, and what they may cost."""

    strategy: str
    trading: DayBid
    """The purchase, and the sessions behind it."""
    auction: Auction
    record: dict[str, Any]
    """The orders' energies in MWh and expected costs in EUR, the auction, and the files.

    Read its `netting_only` and `order_warnings` before you send a file.
    """
    slots: pd.DataFrame
    """The mean and the 90% range of the price in EUR/MWh and the purchase in MW, by slot."""
    paths: list[Path]

    def plot(self) -> Figure:
        """Draw the expected purchase below the expected price."""
        return bid_figure(self.slots, self.strategy, f"{self._headline()}.")

    def _headline(self) -> str:
        return f"Strategy {self.strategy} for {self.trading.day}, planned on {self.record['planned_on']}"

    def _overview(self) -> pd.DataFrame:
        costs = {name: self.record[f"expected_{name}"] for name in (*PARTS, "cost_eur", "peak_kw")}
        return pd.DataFrame([{"energy_mwh": self.record["energy_mwh"], **costs}])


@command(BidArguments)
def bid(
    day: dt.date,
    prices: PricesLike,
    sessions: TableLike | None = None,
    **options: Unpack[BidOptions],
) -> BidResult:
    """Write one delivery day's orders for the exchange. Nothing is submitted.

    That day's arrivals are forecast from `sessions`, or else they are the run's fleet. The purchase
    also covers earlier arrivals that are still to charge.

    Returns
    -------
    BidResult
        The orders, their expected costs in EUR, and the paths of the files.
    """
    if sessions is None:
        refuse(options, (*SESSION_OPTIONS, "forecast", "holidays", "last_day"), NEEDS_SESSIONS)
    else:
        refuse(
            options,
            ["clock_hours"],
            "is for the run's fleet, and sessions have dates. Leave it out.",
        )
    config = trading_config(options)
    if sessions is None and config.limits != LimitSettings():
        raise InputError(f"The section `limits` of `config=` {NEEDS_SESSIONS}")
    trader = _only_trader(options["strategy"], config)
    market_data = PriceFiles.of(prices, options, forecasts=options["price_forecast"]).market_data()
    require_one_day_orders(config.market)
    require_price_history(market_data, day, config)
    require_price_forecasts(market_data, [config.market.delivery_days(day)], config.strategy)

    with open_state(options["run"]) as state:
        policy = policy_for(state, day, has_sessions=sessions is not None)
        portfolio = state.load(policy, day) or Portfolio(Terms(config))
        _require_same_market(state, policy, portfolio, day, market_data.spot.zone, config)
        chargers = charger_settings(options, portfolio.settings.chargers, config.dispatch.chargers)
        trader = replace(trader, config=with_chargers(trader.config, chargers))
        if sessions is None:
            basis = _announced(state, portfolio, day, market_data, trader, options)
        else:
            basis = _forecast(sessions, state, policy, portfolio, day, market_data, trader, options)
        _warn_of_changed_terms(portfolio.day(day - ONE_DAY).bid, basis.terms)
        known_prices = replace(market_data, tariff=basis.terms.tariff)
        known_prices = known_prices.known_for_auction(config.market.delivery_days(day))
        day_bid, placed = policy.bid(
            basis.at_gate_closure.apply(*basis.events), day, known_prices, trader
        )
        placed = replace(placed, sites=basis.new_limits)

        auction, warnings = read_auction(options, day_bid.purchase, market_data.spot.zone)
        out = Path(options["out"] or day_folder(state.run.folder, day))
        result, files = _result(day_bid, placed, auction, known_prices, out, basis.record)
        if result.record["netting_only"]:
            warnings.append(_netting_warning(config.market))
        warnings += _commit(
            state, policy, portfolio.apply(basis.terms, *basis.events), placed, auction, out, files
        )
    result.record["order_warnings"] = warnings
    for warning in warnings:
        log.warning("%s", warning)
    return result


@dataclass(frozen=True, eq=False)
class _BidInput:
    """What a bid is made on, from either source of sessions."""

    terms: Terms
    events: list[Event]
    """What is expected of the day."""
    at_gate_closure: Portfolio
    """The portfolio as it would be by then. It is not stored, since no charger is sent its plans."""
    new_limits: Sites | None = None
    record: dict[str, Any] = field(default_factory=dict)


def _announced(
    state: TradingState,
    portfolio: Portfolio,
    day: dt.date,
    market_data: MarketData,
    trader: Trader,
    options: BidOptions,
) -> _BidInput:
    """Announce the run's fleet as the day's arrivals."""
    fleet, rules, clock_hours = state.run.read_fleet(), trader.config.market, options["clock_hours"]
    timezone, placed_on = site_timezone(fleet, market_data.spot.zone, rules), []
    if fleet.day not in (None, day):
        log.info("The run's fleet is that of %s. It stands for %s, by the clock.", fleet.day, day)

    def fleet_on(arrival_day: dt.date) -> Sessions:
        placed_on.append(arrival_day)
        return Sessions.of_fleet(fleet, arrival_day, timezone, clock_hours=clock_hours)

    events = announcements_for_bid(portfolio, day, fleet_on, is_first_day=options["is_first_day"])
    if not clock_hours:
        warn_of_clock_change(fleet, placed_on, rules)
    settings = DispatchSettings(chargers=trader.config.dispatch.chargers)
    terms = Terms(trader.config.changed(dispatch=settings), market_data.tariff, timezone)
    return _BidInput(terms, events, portfolio.apply(terms))


def _forecast(
    sessions: TableLike,
    state: TradingState,
    policy: Policy,
    portfolio: Portfolio,
    day: dt.date,
    market_data: MarketData,
    trader: Trader,
    options: BidOptions,
) -> _BidInput:
    """Bring the portfolio up to the auction's close, and forecast the day from the records."""
    rules, last_day = trader.config.market, options["last_day"]
    if portfolio.result_day and portfolio.result_day >= day:
        raise InputError(
            f"{options['run']} has dispatched on the outcome for {day} already, and what was bought "
            f"stands. Its next bid is for {portfolio.next_delivery_day}."
        )
    if portfolio.last_dispatch_utc > rules.gate_closure_utc(day):
        log.warning(
            "the last dispatch was at %s, after this auction closed. The bid knows of those arrivals.",
            time_text(portfolio.last_dispatch_utc, rules.timezone),
        )
    now_utc = max(rules.gate_closure_utc(day), portfolio.last_dispatch_utc)
    live = LiveRun(state, portfolio, local_time(now_utc, rules.timezone))
    records, latest = read_history(sessions, options, rules, live), portfolio.latest_bid(day)
    records = replace(records, sessions=without_implausible_stays(records.sessions, now_utc))
    market_data = add_site_tariffs(
        options,
        market_data,
        records,
        options["tariff_exchange_rate"],
        latest.terms.tariff if latest else None,
        portfolio,
    )
    terms = Terms(trader.config, market_data.tariff, records.sessions.timezone)
    spot = market_data.known_for_auction(rules.delivery_days(day)).spot
    portfolio = portfolio.apply(terms)
    portfolio = portfolio.apply(*results_until(portfolio, now_utc, spot))
    limits = trader.config.limits
    sites = read_sites(options, trader.config, records, portfolio)
    settings, asked = trader.config.dispatch, trading_config(options).dispatch
    asked = asked.changed(chargers=settings.chargers)
    forecaster = session_forecaster(records, options, last_day, settings, rules, sites)
    history = PastSessions(DriverHistory.of(records.sessions, now_utc, forecaster.calendar))
    portfolio = portfolio.apply(history, NewLimits(now_utc, sites))
    portfolio = portfolio.apply(*export_events(portfolio, records, now_utc))
    portfolio = portfolio.apply(*policy.dispatch(portfolio, now_utc))

    forecast = forecaster.forecast(day, rules)
    if len(forecast) == 0 and (last_day is None or day <= last_day):
        log.warning("no session is forecast for %s. %s", day, records.span_text)
    record = {
        "forecast_mwh": forecast.energy_kwh.sum() / 1000,
        "assumptions": [
            *driver_assumptions(records.sessions, settings, is_live=True),
            *charging_assumptions(forecast, asked, {trader.name: settings.charging}),
            *intraday_assumptions(settings, rules),
            *impact_assumptions(rules.impact),
            *["The orders ask only for load that the sites can take."] * bool(sites),
        ],
    }
    new_limits = None if options["sites"] is None and limits == LimitSettings() else sites
    sockets = SocketsSeen(records.before(now_utc).sessions)
    return _BidInput(
        terms, [history, sockets, Forecast(day, forecast)], portfolio, new_limits, record
    )


def _only_trader(name: str, config: Config) -> Trader:
    traders = find_traders(name, config)
    if len(traders) != 1:
        raise InputError(f"`strategy={name}` must name one strategy that bids, such as group.")
    return traders[0]


def _require_same_market(
    state: TradingState,
    policy: Policy,
    portfolio: Portfolio,
    day: dt.date,
    zone: str,
    config: Config,
) -> None:
    """Refuse another zone or grid than those of the bids whose sessions this one carries on."""
    if policy.plans_whole_days:
        before = day - ONE_DAY
        if portfolio.day(before).bid and (area := state.auction(policy, before).area) != zone:
            raise InputError(
                f"The bid for {before} is for {area}, and its vehicles still charge the day after. "
                f"Give `zone={area}`, or another `run=` for {zone}."
            )
    elif (days := state.bid_days(policy)) and (portfolio.last_dispatch_utc or days != [day]):
        rules, area = portfolio.rules, state.auction(policy, days[0]).area
        asked = zone, config.market.slot_minutes, config.market.timezone
        if (area, rules.slot_minutes, rules.timezone) != asked:
            raise InputError(
                f"{state.run.folder} trades the zone {area}, in slots of {rules.slot_minutes} minutes "
                f"in {rules.timezone}. Use the same, or another `run=`."
            )


def _result(
    day_bid: DayBid,
    placed: BidPlaced,
    auction: Auction,
    known_prices: MarketData,
    out: Path,
    about: dict[str, Any],
) -> tuple[BidResult, Files]:
    """Return what a bid may cost, and its files for the exchange and for a person."""
    terms, grid = placed.terms, day_bid.grid
    note_peak_fee_left_out(terms.tariff)
    scenarios = scenarios_for_auction(
        known_prices, day_bid.day, grid, terms.config.strategy, terms.site_timezone
    )
    if expected := placed.expected_prices:  # It has the mean of the sites' own tariffs.
        scenarios = replace(scenarios, tariff_eur_mwh=expected.tariff_eur_mwh[: grid.slots])
    forecast = CostForecast.of(day_bid, scenarios)
    label = ", planned on SYNTHETIC prices" if auction.area == SYNTHETIC else ""
    contents = request_files(day_bid.purchase, auction, f"flexagg {placed.strategy}{label}")
    paths = [out / name for name in (*filter(contents.get, contents), BID_FIGURE)]
    record = forecast.summary() | about
    record |= {
        "zone": auction.area,
        "auction_id": auction.id,
        "currency": auction.currency,
        "netting_only": is_netting_only(day_bid.purchase.rules),
        "files": list(map(str, paths)),
        "tariff": terms.tariff and terms.tariff.description,
    }
    if placed.cohort_bids:
        record["short_sessions"] = rows_of(day_bid.today.cohort.shortfall_table())
        _warn_of_early_arrivals(day_bid.today.cohort)
    else:
        for order in record["orders"]:
            del order["vehicles"]  # A forecast session stands for more or less than one.
    result = BidResult(placed.strategy, day_bid, auction, record, forecast.by_slot(), paths)
    contents[BID_FIGURE] = style.rendered(result.plot())
    return result, {out / name: content for name, content in contents.items()}


def _netting_warning(rules: MarketRules) -> str:
    fixes = [f"give `lot_kw={EXCHANGE_LOT_KW:g}`"] * bool(rules.lot_kw % EXCHANGE_LOT_KW)
    fixes += ["set the market's rule plan_in_lots to true"] * (not rules.plan_in_lots)
    return (
        "these volumes are for netting in a larger portfolio, and cannot be sent: the exchange takes "
        f"only whole lots of {EXCHANGE_LOT_KW:g} kW. For orders that it takes, {' and '.join(fixes)}."
    )


def _warn_of_early_arrivals(cohort: Cohort) -> None:
    if count := int(cohort.cannot_wait.sum()):
        log.warning(
            "%s vehicles arrive before the auction's day starts, and cannot wait for it. Their "
            "%s kWh are not bought, and not in the expected cost. They charge as imbalance.",
            *(f"{count:,}", f"{cohort.sessions.energy_kwh[cohort.cannot_wait].sum():,.1f}"),
        )


def _warn_of_changed_terms(earlier: BidPlaced | None, terms: Terms) -> None:
    """Warn if the day before was bid with another lot or tariff, since an option is easily forgotten."""

    def described(terms: Terms) -> set[str]:
        tariff = f"the tariff {terms.tariff.description}" if terms.tariff else "no tariff"
        return {f"lots of {terms.config.market.lot_kw:g} kW", tariff}

    if earlier and (before := described(earlier.terms)) != (now := described(terms)):
        log.warning(
            "this bid has %s, and that of the day before had %s. Each bid needs its own `lot_kw=` "
            "and `tariff=`.",
            *(" and ".join(sorted(one - other)) for one, other in ((now, before), (before, now))),
        )


def _commit(
    state: TradingState,
    policy: Policy,
    portfolio: Portfolio,
    placed: BidPlaced,
    auction: Auction,
    out: Path,
    files: Files,
) -> list[str]:
    """Store a bid with its files, and return a warning if it replaces another.

    One that it replaces is kept, and the same bid changes nothing, not even in its record.
    """
    day, kept = placed.purchase.day, None
    had_bid, portfolio = portfolio.day(day).bid is not None, portfolio.apply(placed)
    if had_bid and state.holds_bid(policy, portfolio, day, auction):
        state.commit(files)
        log.warning(
            "this is the same bid for %s as before. If that was sent, do not POST it again, which "
            "could buy twice.",
            day,
        )
        return []
    if had_bid:
        kept, moves = set_aside(day, day_folder(state.run.folder, day), out)
        files = {**moves, **files}
    state.stage(policy, portfolio, auction)
    state.commit(files)
    after = day + ONE_DAY
    if portfolio.day(after).bid and not (policy.plans_whole_days and portfolio.follows_on(after)):
        log.warning("the bid for %s does not follow on from this one. Make it again.", after)
    if kept is None:
        return []
    return [
        f"this replaces the earlier bid for {day}. That is kept in {kept}. If it was sent, a POST of "
        "this one could buy twice: change the sent orders with PATCH, and cancel any that this bid "
        "lacks."
    ]
