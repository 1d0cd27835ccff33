"""`flexagg dispatch`: take an auction's result and what is new about the sessions, and write the plans."""

import datetime as dt
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.arguments import PricesLike, TableLike, command, refuse
from flexagg.api.inputs.dispatch import DispatchInput, export_input, fleet_input, no_bid
from flexagg.api.inputs.exchange import read_trades
from flexagg.api.inputs.prices import PriceFiles, note_peak_fee_left_out
from flexagg.api.inputs.sessions import LiveRun
from flexagg.api.inputs.settings import charger_settings, dispatch_settings
from flexagg.api.inputs.state import NEEDS_SESSIONS, SESSION_OPTIONS, open_state, policy_for
from flexagg.api.options import DispatchArguments, DispatchOptions
from flexagg.api.results import Result
from flexagg.errors import InputError
from flexagg.formats.nordpool.intraday import FILE as INTRADAY_FILE
from flexagg.formats.nordpool.intraday import trade_table
from flexagg.formats.nordpool.replies import ResultNotOutError
from flexagg.formats.schedules import schedule_frame
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.market.settlement import PARTS
from flexagg.model.market_data import MarketData
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import ONE_DAY, local_time
from flexagg.report import style
from flexagg.report.figures import day_figure
from flexagg.report.tables import rows_of
from flexagg.store.day_folder import (
    DISPATCH_FIGURE,
    SUMMARY,
    day_folder,
    dispatch_files,
    with_profile_copies,
)
from flexagg.store.trading_state import TradingState
from flexagg.trading.accounts import CohortRuns, DayAccount
from flexagg.trading.events import (
    AuctionResult,
    BidPlaced,
    ProfilesSent,
    Terms,
)
from flexagg.trading.intraday import (
    TRADE_AHEAD_S,
    after_proposal,
    assumed_prices_eur_mwh,
    proposed_trades,
)
from flexagg.trading.policy import Policy
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.profile_update import ProfileUpdate, profile_update
from flexagg.trading.rolling_policy import RollingPolicy

log = logging.getLogger(__name__)


@dataclass(frozen=True, repr=False)
class DispatchResult(Result):
    """A delivery day's schedules and costs. Its `record` is the content of `summary.json`."""

    record: dict[str, Any]
    slots: pd.DataFrame
    """The prices in EUR/MWh, and the purchase and the load in kW, by each slot's start."""
    paths: list[Path]
    _cohorts: list[CohortRuns]

    def schedule(self) -> pd.DataFrame:
        """Return the rows of `schedule.csv`: each run at constant power, in kW and kWh."""
        return schedule_frame(self._cohorts)

    def plot(self) -> Figure:
        """Draw the day's load against its prices and its purchase."""
        now, caption = self.record["now"], f"Zone {self.record['zone']}."
        if self.record["preliminary"]:
            caption += " The auction's results are preliminary."
        if now:
            caption += " The load is of those who have arrived; the purchase is for later ones too."
        if self.record["tariff"]:
            caption += f" The tariff is {self.record['tariff']}."
        return day_figure(self.slots, self._headline(), caption, pd.Timestamp(now) if now else None)

    def _headline(self) -> str:
        return f"Dispatch for {self.record['date']}"

    def _overview(self) -> pd.DataFrame:
        return pd.DataFrame([self.record])[[*PARTS, "cost_eur", "peak_kw", "unserved_kwh"]]


@command(DispatchArguments)
def dispatch(
    day: dt.date | None = None,
    prices: PricesLike | None = None,
    sessions: TableLike | None = None,
    now: dt.datetime | None = None,
    **options: Unpack[DispatchOptions],
) -> DispatchResult:
    """Turn the auction's outcome into charging schedules. No charger is contacted.

    With `sessions`, it schedules those that have arrived by `now`, and what is past cannot change.
    Without, it schedules the run's fleet for the whole day.

    Returns
    -------
    DispatchResult
        The day's schedule, its costs in EUR, and the paths of the files.
    """
    _check_options(sessions, now, options)
    files = PriceFiles.of(prices, options, balancing=options["balancing"]).fetched()
    with open_state(options["run"]) as state:
        day = day or _day_of(now, state)
        policy = policy_for(state, day, has_sessions=sessions is not None)
        stored = state.load(policy, day)
        if stored is None or (bid := stored.latest_bid(day)) is None:
            raise no_bid(day, options, has_sessions=sessions is not None)
        zone = state.auction(policy, bid.purchase.day).area
        market_data = _read_prices(files, zone)
        spot = market_data.spot if market_data else None
        reported = _read_trades(options, state, policy, day)
        portfolio = stored.apply(_terms(bid, stored, files, options))

        if sessions is None or now is None:
            given = fleet_input(portfolio, day, spot, reported, options)
        else:
            given = export_input(
                LiveRun(state, portfolio, now), day, spot, reported, sessions, options
            )
        portfolio = given.portfolio.apply(*policy.dispatch(given.portfolio, given.now_utc))
        portfolio, trades = _with_trades_to_make(portfolio, spot, options["trade_ahead_minutes"])

        account = DayAccount.of(portfolio, policy, day, market_data)
        profiles = profile_update(portfolio, policy, given.unplanned)
        if not policy.plans_whole_days:
            portfolio = portfolio.apply(ProfilesSent(profiles.sent, profiles.kept))
        record = _record(account, given, zone, market_data, trades) | _profiles_record(profiles)
        result = DispatchResult(record, account.by_slot(), [], account.cohorts)

        out = Path(options["out"] or day_folder(state.run.folder, day))
        contents = dispatch_files(account, profiles, with_balance=policy.plans_whole_days) | {
            INTRADAY_FILE: None if trades is None else frame_bytes(trades),
            DISPATCH_FIGURE: style.rendered(result.plot()),
            SUMMARY: json_text(record).encode(),
        }
        written = {out / name: content for name, content in contents.items()}
        state.stage(policy, portfolio)
        state.commit(
            written if policy.plans_whole_days else with_profile_copies(written, out, profiles)
        )
    for sentence in (*record["late_results"], *profiles.warnings):
        log.warning("%s", sentence[0].lower() + sentence[1:])
    _warn_after_dispatch(portfolio, day)
    return replace(result, paths=[path for path, content in written.items() if content is not None])


def _read_trades(
    options: DispatchOptions, state: TradingState, policy: Policy, day: dt.date
) -> AuctionResult | None:
    """Read the exchange's trades. Rolling dispatch goes on if the reply says that there are none yet."""
    try:
        return read_trades(options, state.purchases(policy, day))
    except ResultNotOutError as error:
        if policy.plans_whole_days:
            raise
        log.warning("%s", error)
        return None


def _day_of(now: dt.datetime | None, state: TradingState) -> dt.date:
    """Return the day of `now`: as it is written, or in the market's time zone if it has an offset."""
    if now is None:
        raise InputError("Give the delivery day, as in `day=2024-10-27`.")
    timezone = state.market_timezone(RollingPolicy()) if now.tzinfo else None
    return (local_time(int(now.timestamp()), timezone) if timezone else now).date()


def _with_trades_to_make(
    portfolio: Portfolio, spot: PriceSeries | None, ahead_minutes: float | None
) -> tuple[Portfolio, pd.DataFrame | None]:
    """List the intraday trades whose gates close soon. None counts as made until it is handed back."""
    ahead_s = TRADE_AHEAD_S if ahead_minutes is None else round(60 * ahead_minutes)
    if (trades := proposed_trades(portfolio, ahead_s)) is None:
        return portfolio, None
    table = trade_table(trades, assumed_prices_eur_mwh(portfolio, trades, spot))
    return after_proposal(portfolio, trades), table


def _check_options(
    sessions: TableLike | None, now: dt.datetime | None, options: DispatchOptions
) -> None:
    if sessions is None:
        names = (
            "now",
            "confirm_date",
            "intraday_trades",
            "trade_ahead_minutes",
            *SESSION_OPTIONS,
        )
        refuse({**options, "now": now}, names, NEEDS_SESSIONS)
        return
    refuse(
        options, ["actual", "clock_hours"], "is for the run's fleet. Leave it out, or `sessions=`."
    )
    refuse(
        options, ["tariff", "balancing"], "is for `bid` or `reconcile` where sessions are traded."
    )
    if now is None:
        raise InputError("Give the present too, as in `now=2024-10-27T18:30`.")


def _read_prices(files: PriceFiles, zone: str) -> MarketData | None:
    """Read the prices, if any are given. They must be those of the bid's zone."""
    if not files.prices:
        if files.balancing:
            raise InputError("`balancing=` goes with the day's spot prices. Give `prices=` too.")
        return None
    market_data = files.market_data(zone, hint="give `trades=` alone")
    if market_data.spot.zone != zone:
        raise InputError(
            f"The bid is for {zone}, and these prices are for {market_data.spot.zone}. Give {zone}'s."
        )
    return market_data


def _terms(bid: BidPlaced, stored: Portfolio, files: PriceFiles, options: DispatchOptions) -> Terms:
    """Return the bid's terms, with the run's chargers, as this dispatch's options change them."""
    config = bid.terms.config
    chargers = charger_settings(options, stored.settings.chargers)
    settings = dispatch_settings(options, config.dispatch).changed(chargers=chargers)
    if config.dispatch.charging == "all_unbroken":  # The bid's strategy needs unbroken profiles.
        settings = settings.changed(charging="all_unbroken")
    tariff = files.grid_tariff() or bid.terms.tariff
    return replace(bid.terms, config=config.changed(dispatch=settings), tariff=tariff)


def _record(
    account: DayAccount,
    given: DispatchInput,
    zone: str,
    market_data: MarketData | None,
    trades: pd.DataFrame | None,
) -> dict[str, Any]:
    trading_day, tariff = account.portfolio.day(account.day), account.portfolio.terms.tariff
    note_peak_fee_left_out(tariff)
    source = market_data and market_data.spot.source
    if trading_day.report or trading_day.bid is None:
        source = trading_day.report.source if trading_day.report else "no bid"
    balancing = market_data and market_data.balancing
    return account.summary() | {
        "now": given.now_text,
        "zone": zone,
        "source": source,
        "tariff": tariff and tariff.description,
        "balancing": balancing[0].source if balancing else None,
        "short_sessions": rows_of(account.short),
        "sites": rows_of(account.sites),
        "intraday_trades": rows_of(trades),
        "assumptions": list(given.assumptions),
        "late_results": _late_results(account.portfolio) if given.now_text else [],
    }


def _profiles_record(update: ProfileUpdate) -> dict[str, Any]:
    required = update.required
    return {
        "profiles": len(update.sent),
        "profile_warnings": update.warnings,
        "chargers": required.settings.plain(),
        "fallback": update.fallbacks.counts(required.now_utc) if required.sites else None,
    }


def _late_results(portfolio: Portfolio) -> list[str]:
    """Return a sentence on each auction whose result or prices should be out, and were not given."""
    rules = portfolio.rules
    now_utc = portfolio.last_dispatch_utc
    next_day = portfolio.next_delivery_day
    sentences = []
    for day, trading_day in sorted(portfolio.days.items()):
        is_overdue = day == next_day and trading_day.bid and now_utc >= rules.results_utc(day)
        if is_overdue or trading_day.is_outcome_expected:
            sentences.append(
                f"The auction's result for {day} is not known, so the plans rest on the expected prices. "
                "A later dispatch takes it from `prices=` or `trades=`."
            )
        elif trading_day.awaits_prices and now_utc < rules.delivery_days(day).end_utc:
            sentences.append(
                f"The prices of {day} are not known, so the plans rest on the expected ones. A later "
                "dispatch takes them from `prices=`."
            )
    return sentences


def _warn_after_dispatch(portfolio: Portfolio, day: dt.date) -> None:
    table, outcome = portfolio.table, portfolio.day(day).outcome
    if late := int(table.are_newly_late().sum()):
        log.warning(
            "%s sessions could not wait for this dispatch, and are taken to have charged from "
            "their arrival. Dispatch more often.",
            f"{late:,}",
        )
    if outcome and outcome.is_preliminary:
        log.warning(
            "the results for %s are preliminary. Dispatch again with the final `trades=`.", day
        )
    if portfolio.day(day + ONE_DAY).was_dispatched:
        log.warning("%s was dispatched before this day. Dispatch it again.", day + ONE_DAY)
