"""`flexagg reconcile`: the replay's tables, for days that were really traded."""

import datetime as dt
import logging
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np

from flexagg.api.arguments import PricesLike, command
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import overridden, with_spread
from flexagg.api.options import ReconcileArguments, ReconcileOptions
from flexagg.api.replay_files import write_replay
from flexagg.api.replay_result import ReplayResult
from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.market.settlement import value_eur
from flexagg.model.arrays import Floats
from flexagg.model.prices import days_text
from flexagg.model.schedule import Schedule
from flexagg.model.tariff import Tariff, with_site_tariffs
from flexagg.model.time_grid import time_text
from flexagg.store.live_ledger import ARRIVALS, PURCHASE, LiveBid, LiveLedger
from flexagg.store.run import Run
from flexagg.studies.replay.accounts import Account
from flexagg.studies.replay.setup import ScoredDays
from flexagg.trading.desk import Desk
from flexagg.trading.intraday import MadeTrades
from flexagg.trading.live import DayLog

log = logging.getLogger(__name__)


@command(ReconcileArguments)
def reconcile(prices: PricesLike, **options: Unpack[ReconcileOptions]) -> ReplayResult:
    """Settle a run's dispatched sessions that arrived from `first_day` to `last_day`; by default all.

    Where other sessions charge in the same slot, its imbalance is shared in proportion to the load.
    The results are written to `out`, or to the run's folder `reconcile`.
    """
    files = PriceFiles.of(
        prices, options, balancing=options["balancing"], intraday=options["intraday_prices"]
    )
    folder, first_day, last_day = Path(options["run"]), options["first_day"], options["last_day"]
    spread, intraday = options["spread"], options["intraday"]
    ledger = LiveLedger(folder)
    with Run(folder).locked():
        logs = {day: own for day in ledger.days_with(ARRIVALS) if (own := ledger.read_log(day))}
        desk = ledger.read_desk()
        if not logs or desk is None:
            raise InputError(
                f"{folder} has no dispatched sessions. Trade with `bid --sessions` and `dispatch "
                "--sessions` first, or name another run folder with --run."
            )
        bids = [bid for day in ledger.days_with(PURCHASE) if (bid := ledger.read_bid(day))]
        first_day, last_day = first_day or bids[0].purchase.day, last_day or max(logs)
        bids = [bid for bid in bids if first_day <= bid.purchase.day <= last_day] or bids[-1:]
        config = bids[-1].config
        made = ledger.read_intraday()
        terms = config.dispatch.changed(intraday_spread_eur_mwh=made.spread_eur_mwh)
        config = with_spread(
            config.changed(dispatch=overridden(terms, intraday_spread_eur_mwh=intraday)), spread
        )
        rules, market_data = config.market, files.market_data(bids[-1].auction.area)
        if market_data.spot.zone != bids[-1].auction.area:
            raise InputError(f"The run trades {bids[-1].auction.area}. Give that zone's prices.")
        market_data = replace(market_data, tariff=_tariff(bids, market_data.tariff))

        whole = DayLog.joined(list(logs.values()))
        whole = whole.take(np.argsort(whole.sessions.arrival_utc, kind="stable"))
        records = SessionHistory(whole.sessions, rules.timezone, str(folder))
        scored = ScoredDays.of(records, first_day, last_day, market_data, config, desk.sites)
        scored = replace(scored, limits_since_utc=desk.limits_since_utc)
        scored_rows = np.arange(records.rows_of(first_day).start, records.rows_of(last_day).stop)
        by_day = [whole.take(scored_rows[scored.arrivals.rows_of(day)]) for day in scored.days]
        _check_plans(whole.take(scored_rows).schedule, scored, desk)
        loads_kw = {day: own.verified_schedule().load_kw(scored.grid) for day, own in logs.items()}
        account = Account(
            np.zeros(scored.grid.slots),
            np.zeros(scored.grid.slots),
            schedules=[own.schedule for own in by_day],
            charging=config.dispatch.charging,
            plans=int(whole.plans[scored_rows].sum()),
            flatness_waived=any(bid.flatness_waived for bid in bids),
            allowed=[own.allowed for own in by_day],
        )
        _enter_positions(account, ledger, made, scored, loads_kw)

        accounts = {"+".join(dict.fromkeys(bid.strategy for bid in bids)): account}
        written_to = Path(options["out"] or folder / "reconcile")
        result = ReplayResult.of(scored, accounts, config, None, written_to)
        outcomes = {day: ledger.read_outcome(day, rules) for day in scored.days}
        days = [day for day, own in outcomes.items() if own and own.is_preliminary]
        result.record["preliminary_days"] = list(map(str, days))
        if days:
            result.record["assumptions"].append(
                f"The auction's results for {days_text(days)} are preliminary."
            )
        write_replay(written_to, result, schedules=options["schedules"])
    return result


def _tariff(bids: list[LiveBid], given: Tariff | None) -> Tariff | None:
    """Return the tariff of the last bid, or the one given. The sites keep their own."""
    last = bids[-1].tariff
    if given:
        return with_site_tariffs(given, last.sites if last else {})
    if len({bid.tariff and bid.tariff.description for bid in bids}) > 1:
        raise InputError(
            "These days were bid with different tariffs. Give --tariff, or fewer days."
        )
    return last


def _check_plans(runs: Schedule, scored: ScoredDays, desk: Desk) -> None:
    """Warn of what is only planned so far, and refuse what the prices do not cover."""
    if provisional := len(np.unique(runs.session[runs.start_utc > desk.now_utc])):
        log.warning(
            "%s sessions had runs still to start at the last dispatch, %s. They count as last planned.",
            *(f"{provisional:,}", time_text(desk.now_utc, scored.rules.timezone)),
        )
    if (runs.end_utc > scored.grid.end_utc).any():
        raise InputError("Some sessions are planned for days without prices. Give an earlier --to.")
    if (runs.start_utc < desk.limits_since_utc).any():
        log.warning(
            "the limits changed at %s. `plug_in` and `optimal` have the new ones throughout.",
            time_text(desk.limits_since_utc, scored.rules.timezone),
        )


def _enter_positions(
    account: Account,
    ledger: LiveLedger,
    made: MadeTrades,
    scored: ScoredDays,
    loads_kw: dict[dt.date, Floats],
) -> None:
    """Enter the scored sessions' share of what was bought, given each arrival day's load."""
    nothing = np.zeros(scored.grid.slots)
    all_kw = sum(loads_kw.values(), nothing)
    own_kw = sum(
        (kw for day, kw in loads_kw.items() if scored.first_day <= day <= scored.last_day), nothing
    )
    intraday_kw, intraday_eur = (
        made.by_slot(scored.grid, made.power_kw),
        made.cost_eur(scored.grid, scored.prices),
    )
    for day in scored.days:
        if (outcome := ledger.read_outcome(day, scored.rules)) is None:
            continue
        slots, position = scored.slots_of(day), outcome.position
        # What is bought for a slot without load is ours, unless the day is one of later arrivals.
        share = np.full(
            position.grid.slots, float(day <= scored.last_day or max(loads_kw) <= scored.last_day)
        )
        np.divide(own_kw[slots], all_kw[slots], out=share, where=all_kw[slots] > 0)
        own_position_kw = account.day_ahead_kw[slots] = share * position.day_ahead_kw
        account.intraday_kw[slots] = share * intraday_kw[slots]
        account.intraday_paid_eur[day] = float(share @ intraday_eur[slots])
        if position.paid_eur is not None and position.day_ahead_kw.any():
            spot_eur_mwh, slot_h = scored.prices.spot_eur_mwh[slots], scored.grid.slot_h
            beyond_spot_eur = position.paid_eur - value_eur(
                position.day_ahead_kw, spot_eur_mwh, slot_h
            )
            own_part = own_position_kw.sum() / position.day_ahead_kw.sum()
            account.paid_eur[day] = (
                value_eur(own_position_kw, spot_eur_mwh, slot_h) + own_part * beyond_spot_eur
            )
