"""`flexagg bid --sessions`: forecast a delivery day from the records, and write its orders."""

import datetime as dt
import logging
from pathlib import Path

from flexagg.api.arguments import TableLike
from flexagg.api.bid import BidResult, Exchange, commit_bid, order_files
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.sessions import read_history, session_forecaster
from flexagg.api.inputs.settings import trading_config
from flexagg.api.inputs.sites import add_site_tariffs, has_site_options, read_sites
from flexagg.api.live_desk import LiveDesk
from flexagg.api.options import BidOptions
from flexagg.api.terms import charging_assumptions, intraday_assumption
from flexagg.errors import InputError
from flexagg.forecast.prices import require_prices_to_plan_on
from flexagg.model.time_grid import ONE_DAY, time_text
from flexagg.store.live_ledger import PURCHASE, LiveBid, LiveLedger
from flexagg.store.run import Run
from flexagg.trading.bidding import require_one_day_orders
from flexagg.trading.replay import find_traders
from flexagg.trading.rolling_bid import bid_from_desk

log = logging.getLogger(__name__)


def live_bid_run(
    folder: Path,
    day: dt.date,
    sessions: TableLike,
    prices: PriceFiles,
    options: BidOptions,
    exchange: Exchange,
    *,
    algo: str = "group",
    last_day: dt.date | None = None,
    out: Path | None = None,
) -> BidResult:
    """Bid for the sessions that are expected on `day`, and for those that will be waiting for it.

    The run's first bid starts its trading: earlier arrivals are history only. None is expected
    after `last_day`. The run's limits stand until an option replaces them.
    """
    asked = trading_config(options)
    traders = find_traders(algo, asked)
    if len(traders) != 1:
        raise InputError(f"--algo {algo} must name one strategy that bids, such as group.")
    (trader,) = traders
    config, rules, market_data = trader.config, trader.config.market, prices.market_data()
    require_one_day_orders(rules)
    require_prices_to_plan_on(market_data, day, config)
    records, ledger = read_history(sessions, options, rules), LiveLedger(folder)
    closure_utc = rules.gate_closure_utc(day)
    run, out = Run(folder), out or ledger.folder(day)
    with run.locked():
        earlier = [one for one in ledger.days_with(PURCHASE) if one <= day]
        latest = ledger.read_bid(earlier[-1]) if earlier else None
        kept = latest.tariff if latest else None
        market_data = add_site_tariffs(
            options, market_data, records, prices.tariff_exchange_rate, kept
        )
        known = market_data.known_for_auction(rules.delivery_days(day))
        live = LiveDesk.of_run(ledger, day, rules, market_data.spot.zone)
        if live.desk.next_delivery_day > day:
            raise InputError(
                f"{folder} has dispatched on the outcome for {day} already, and what was bought "
                f"stands. Its next bid is for {live.desk.next_delivery_day}."
            )
        if live.desk.now_utc > closure_utc:
            log.warning(
                "the last dispatch was at %s, after this auction closed. The bid knows of those arrivals.",
                time_text(live.desk.now_utc, rules.timezone),
            )
        now_utc = max(closure_utc, live.desk.now_utc)
        live.take_results(now_utc, known.spot, rules)
        sites = read_sites(options, records, live.desk.sites)
        live.dispatch(now_utc, records, sites, config.dispatch)
        forecast = session_forecaster(records, options, last_day, rules, sites).forecast(day, rules)
        if len(forecast) == 0 and (last_day is None or day <= last_day):
            log.warning("no session is forecast for %s. %s", day, records.span_words)
        trading, expectation = bid_from_desk(
            live.desk, day, forecast, known, trader.strategy, config
        )
        written, contents = order_files(
            trading,
            trader.name,
            known,
            config,
            exchange,
            out,
            expectation.tariff_eur_mwh,
        )
        stored = LiveBid(
            trading.purchase,
            expectation,
            written.auction,
            trader.name,
            config,
            market_data.tariff,
            records.sessions.timezone,
            trading.flatness_waived,
            sites if has_site_options(options) else None,
        )
        state = ledger.bid_files(stored)
        commit_bid(run, day, {**contents, **state}, out, replaces=ledger.is_replaced_by(day, state))
        if day + ONE_DAY in ledger.days_with(PURCHASE):
            log.warning(
                "the bid for %s does not follow on from this one. Make it again.", day + ONE_DAY
            )
    for order in written.record["orders"]:
        del order["vehicles"]  # A forecast session stands for more or less than one.
    written.record["forecast_mwh"] = forecast.energy_kwh.sum() / 1000
    written.record["assumptions"] = [
        *charging_assumptions(forecast, asked.dispatch, {trader.name: config.dispatch.charging}),
        *intraday_assumption(config.dispatch, rules),
        *["The orders ask only for load that the sites can take."] * bool(sites),
    ]
    return written
