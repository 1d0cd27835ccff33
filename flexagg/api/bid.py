"""`flexagg bid`: plan a delivery day for a run's fleet, and write its orders."""

import datetime as dt
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.inputs.fleets import site_timezone, warn_of_clock_change
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import trading_config
from flexagg.api.options import BidOptions
from flexagg.api.results import Result
from flexagg.api.terms import rows_of
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.prices import require_prices_to_plan_on, scenarios_for_auction
from flexagg.formats.atomic import Files
from flexagg.formats.nordpool.replies import read_contracts
from flexagg.formats.nordpool.requests import NO_PORTFOLIO, Auction, request_files
from flexagg.formats.prices.layout import UNNAMED
from flexagg.market.purchase import Purchase
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import PARTS
from flexagg.model.arrays import Floats
from flexagg.model.market_data import MarketData
from flexagg.model.prices import SYNTHETIC
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import ONE_DAY
from flexagg.report import style
from flexagg.report.figures import bid_figure
from flexagg.store.day_folder import BID_FIGURE, set_aside
from flexagg.store.ledger import Ledger, StoredDay
from flexagg.store.live_ledger import PURCHASE, LiveLedger
from flexagg.store.run import Run
from flexagg.strategies.registry import find_strategy
from flexagg.trading.bidding import bid, require_one_day_orders
from flexagg.trading.cohort import Cohort
from flexagg.trading.cost_forecast import CostForecast
from flexagg.trading.state import CohortBid, TradingDay

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Exchange:
    """`--contracts`, `--portfolio` and its exchange rate."""

    contracts: Path | str | None = None
    portfolio: str | None = None
    portfolio_exchange_rate: float | None = None

    def auction(self, purchase: Purchase, zone: str) -> Auction:
        if zone == UNNAMED:
            raise InputError("The price file names no zone, and the orders need one. Give --zone.")
        auction = Auction.by_pattern(purchase, zone, self.portfolio or NO_PORTFOLIO)
        if self.contracts:
            auction = read_contracts(
                Path(self.contracts), purchase, auction, self.portfolio_exchange_rate
            )
        elif self.portfolio_exchange_rate:
            raise InputError(
                "--portfolio-exchange-rate goes with --contracts, which names the currency."
            )
        else:
            log.info(
                "The ids %s and %s onwards follow the documented pattern, and are unconfirmed, as is "
                "the currency EUR. --contracts takes the auction's own.",
                *(auction.id, auction.contracts[0]),
            )
        if auction.portfolio == NO_PORTFOLIO:
            log.info("The portfolio is the placeholder %s; --portfolio sets yours.", NO_PORTFOLIO)
        return auction


@dataclass(frozen=True, repr=False)
class BidResult(Result):
    """A delivery day's orders, and what they may cost."""

    strategy: str
    trading: TradingDay
    auction: Auction
    record: dict[str, Any]
    """The orders' energies and expected costs, the auction, and the files."""
    slots: pd.DataFrame
    """The mean and the 90% range of the price and the purchase, by each slot's start."""
    paths: list[Path]

    def plot(self) -> Figure:
        """Draw the expected purchase below the expected price."""
        return bid_figure(self.slots, self.strategy, f"{self._headline()}.")

    def _headline(self) -> str:
        return f"Strategy {self.strategy} for {self.trading.day}, planned on {self.record['planned_on']}"

    def _overview(self) -> pd.DataFrame:
        costs = {name: self.record[f"expected_{name}"] for name in (*PARTS, "cost_eur", "peak_kw")}
        return pd.DataFrame([{"energy_mwh": self.record["energy_mwh"], **costs}])


def bid_run(
    folder: Path,
    day: dt.date,
    prices: PriceFiles,
    options: BidOptions,
    exchange: Exchange,
    *,
    algo: str = "group",
    first_day: bool = False,
    clock_hours: bool = False,
    out: Path | None = None,
) -> BidResult:
    """Bid for the run's fleet as the arrivals of `day`, and for those that the day before left."""
    config, strategy = trading_config(options), find_strategy(algo)
    market_data, rules = prices.market_data(), config.market
    require_prices_to_plan_on(market_data, day, config)
    require_one_day_orders(rules)
    run, ledger, before, zone = Run(folder), Ledger(folder), day - ONE_DAY, market_data.spot.zone
    with run.locked():
        if {day, before} & {*LiveLedger(folder).days_with(PURCHASE)}:
            raise InputError(
                f"{folder} trades {day} on sessions. Give --sessions, or another --run."
            )
        fleet = run.read_fleet()
        timezone = site_timezone(fleet, zone, rules)
        if fleet.day not in (None, day):
            log.info(
                "The run's fleet is that of %s. It stands for %s, by the clock.", fleet.day, day
            )

        def bid_for(arrival_day: dt.date, earlier: CohortBid | None) -> TradingDay:
            sessions = Sessions.of_fleet(fleet, arrival_day, timezone, clock_hours=clock_hours)
            arrivals = Cohort.of(arrival_day, sessions, rules)
            known = market_data.known_for_auction(arrivals.grid)
            return bid(arrivals, earlier, known, strategy, config)

        earlier = _stored(ledger, before, zone, rules, first_day=first_day)
        took_over = earlier.handover if earlier else None
        if ledger.has_bid(before):
            took_over = ledger.handover(before)
        stands_in = not (earlier or first_day or ledger.has_dispatch(before))
        if not clock_hours:
            warn_of_clock_change(fleet, [before, day] if stands_in else [day], rules)
        if stands_in:
            log.info(
                "%s has no bid for %s, so the run's fleet stands for that day's arrivals too. If "
                "none of them is yours to charge, give --first-day.",
                *(folder, before),
            )
            earlier = bid_for(before, None).today
            took_over = earlier.handover
        trading = bid_for(day, earlier)
        _warn_of_early_arrivals(trading.today.cohort)
        known, out = market_data.known_for_auction(trading.grid), out or ledger.folder(day)
        written, files = order_files(trading, strategy.name, known, config, exchange, out)
        stored = StoredDay(trading, written.auction, market_data.tariff)
        state = ledger.bid_files(stored, config.strategy, took_over)
        commit_bid(run, day, {**files, **state}, out, replaces=ledger.is_replaced_by(day, state))
        if not ledger.continues(after := day + ONE_DAY):
            log.warning("the bid for %s does not follow on from this one. Make it again.", after)
    written.record["short_sessions"] = rows_of(trading.today.cohort.short_table())
    return written


def commit_bid(run: Run, day: dt.date, files: Files, out: Path, *, replaces: bool) -> None:
    """Write a bid. If it `replaces` another, that is kept with all that was made of it."""
    if not replaces:
        run.commit(files)
        return
    kept, moves = set_aside(day, Ledger(run.folder).folder(day), out)
    run.commit({**moves, **files})
    log.warning("this replaces the earlier bid for %s. That is kept in %s.", day, kept)


def order_files(
    trading: TradingDay,
    strategy: str,
    known: MarketData,
    config: Config,
    exchange: Exchange,
    out: Path,
    tariff_eur_mwh: Floats | None = None,
) -> tuple[BidResult, Files]:
    """Return what a day's purchase may cost, and its files for the exchange and for a person.

    Where sites have tariffs of their own, `tariff_eur_mwh` is their mean.
    """
    auction, timezone = (
        exchange.auction(trading.purchase, known.spot.zone),
        trading.site_timezone,
    )
    scenarios = scenarios_for_auction(known, trading.day, trading.grid, config.strategy, timezone)
    if tariff_eur_mwh is not None:
        scenarios = replace(scenarios, tariff_eur_mwh=tariff_eur_mwh[: trading.grid.slots])
    forecast = CostForecast.of(trading, scenarios)
    label = ", planned on SYNTHETIC prices" if auction.area == SYNTHETIC else ""
    contents = request_files(trading.purchase, auction, f"flexagg {strategy}{label}")
    paths = [out / name for name in (*filter(contents.get, contents), BID_FIGURE)]
    where = {
        "zone": auction.area,
        "auction_id": auction.id,
        "currency": auction.currency,
        "files": list(map(str, paths)),
    }
    record = forecast.summary() | where | {"tariff": known.tariff and known.tariff.description}
    result = BidResult(strategy, trading, auction, record, forecast.by_slot(), paths)
    contents[BID_FIGURE] = style.rendered(result.plot())
    return result, {out / name: content for name, content in contents.items()}


def _stored(
    ledger: Ledger, before: dt.date, zone: str, rules: MarketRules, *, first_day: bool
) -> CohortBid | None:
    """Return the arrivals of the day before, if that has a bid, or real ones were dispatched without."""
    if not ledger.has_bid(before):
        if last := ledger.last_bid_before(before):
            missed = last + ONE_DAY
            log.warning(
                "%s no bid, so nothing was bought for the vehicles that %s left waiting.%s",
                *(f"{before} has" if missed == before else f"{missed} to {before} have", last),
                ""
                if ledger.has_dispatch(missed)
                else f" `flexagg dispatch --date {missed}` schedules them.",
            )
        if (real := ledger.read_unbought(before, rules)) and first_day:
            raise InputError(
                f"{ledger.run} has dispatched the arrivals of {before}. Leave out --first-day."
            )
        return real
    if first_day:
        raise InputError(f"{ledger.run} has a bid for {before}. Leave out --first-day.")
    if (area := ledger.area(before)) != zone:
        raise InputError(
            f"The bid for {before} is for {area}, and its vehicles still charge the day after. Give "
            f"--zone {area}, or another --run for {zone}."
        )
    return ledger.read_cohort_bid(before, before)


def _warn_of_early_arrivals(cohort: Cohort) -> None:
    if count := int(cohort.cannot_wait.sum()):
        log.warning(
            "%s vehicles arrive before the auction's day starts, and cannot wait for it. Their "
            "%s kWh are not bought, and not in the expected cost. They charge as imbalance.",
            *(f"{count:,}", f"{cohort.sessions.energy_kwh[cohort.cannot_wait].sum():,.1f}"),
        )
