"""`flexagg reconcile`: the replay's tables, for days that were really traded."""

import datetime as dt
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from flexagg.api.price_files import PriceFiles
from flexagg.api.replay_files import WrittenReplay, write_replay
from flexagg.api.settings import with_spread
from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.formats.live_ledger import ARRIVALS, PURCHASE, LiveLedger
from flexagg.formats.run import Run
from flexagg.market.settlement import value_eur
from flexagg.model.arrays import Floats
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import HOUR_S, time_text
from flexagg.studies.replay.accounts import Account, settle_accounts
from flexagg.studies.replay.setup import ScoredDays

log = logging.getLogger(__name__)


def reconcile_run(
    folder: Path,
    prices: PriceFiles,
    *,
    first_day: dt.date | None = None,
    last_day: dt.date | None = None,
    spread: float | None = None,
    schedules: bool = False,
    out: Path | None = None,
) -> WrittenReplay:
    """Settle the dispatched sessions that arrived from `first_day` to `last_day`; by default all.

    Where other sessions charge in the same slot, its imbalance is shared in proportion to the load.
    """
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
        config = with_spread(config, spread)
        rules, market_data = config.market, prices.market_data(bids[-1].auction.area)
        if market_data.spot.zone != bids[-1].auction.area:
            raise InputError(f"The run trades {bids[-1].auction.area}. Give that zone's prices.")
        if (
            len({bid.tariff and bid.tariff.description for bid in bids}) > 1
            and not market_data.tariff
        ):
            raise InputError(
                "These days were bid with different tariffs. Give --tariff, or fewer days."
            )
        market_data = replace(market_data, tariff=market_data.tariff or bids[-1].tariff)

        sessions = Sessions.joined([own.sessions for own in logs.values()])
        in_order = np.argsort(sessions.arrival_utc, kind="stable")
        records = SessionHistory(sessions.take(in_order), rules.timezone, str(folder))
        scored = ScoredDays.of(records, first_day, last_day, market_data, rules)
        rows = in_order[records.rows_of(first_day).start : records.rows_of(last_day).stop]
        starts_utc = np.concatenate([own.starts_utc for own in logs.values()])[rows]
        not_started = starts_utc > desk.now_utc
        if provisional := int(not_started.sum()):
            log.warning(
                "%s sessions had not started at the last dispatch, %s. They count as last planned.",
                *(f"{provisional:,}", time_text(desk.now_utc, rules.timezone)),
            )
        ends_utc = starts_utc + scored.sessions.min_stay_h * HOUR_S
        if (ends_utc[not_started] > scored.grid.end_utc + 1).any():
            raise InputError(
                "Some sessions are planned for days without prices. Give an earlier --to."
            )
        loads_kw = {day: own.verified_schedule().load_kw(scored.grid) for day, own in logs.items()}
        account = _account(ledger, scored, loads_kw)
        account.starts_utc = starts_utc
        account.plans = int(np.concatenate([own.plans for own in logs.values()])[rows].sum())
        account.flatness_waived = any(bid.flatness_waived for bid in bids)

        accounts = {"+".join(dict.fromkeys(bid.strategy for bid in bids)): account}
        replay = settle_accounts(scored, accounts)
        return write_replay(
            out or folder / "reconcile", replay, scored, accounts if schedules else {}, config, None
        )


def _account(ledger: LiveLedger, scored: ScoredDays, loads_kw: dict[dt.date, Floats]) -> Account:
    """Return the scored sessions' share of what was bought, given each arrival day's load."""
    nothing = np.zeros(scored.grid.slots)
    all_kw = sum(loads_kw.values(), nothing)
    own_kw = sum(
        (kw for day, kw in loads_kw.items() if scored.first_day <= day <= scored.last_day), nothing
    )
    account = Account(nothing.copy(), np.empty(0, np.int64))
    for day in scored.days:
        if (outcome := ledger.read_outcome(day, scored.rules)) is None:
            continue
        slots, position = scored.slots_of(day), outcome.position
        # What is bought for a slot without load is ours, unless the day is one of later arrivals.
        share = np.full(
            position.grid.slots, float(day <= scored.last_day or max(loads_kw) <= scored.last_day)
        )
        np.divide(own_kw[slots], all_kw[slots], out=share, where=all_kw[slots] > 0)
        own_position_kw = account.position_kw[slots] = share * position.day_ahead_kw
        if position.paid_eur is not None and position.day_ahead_kw.any():
            spot_eur_mwh, slot_h = scored.prices.spot_eur_mwh[slots], scored.grid.slot_h
            beyond_spot_eur = position.paid_eur - value_eur(
                position.day_ahead_kw, spot_eur_mwh, slot_h
            )
            own_part = own_position_kw.sum() / position.day_ahead_kw.sum()
            account.paid_eur[day] = (
                value_eur(own_position_kw, spot_eur_mwh, slot_h) + own_part * beyond_spot_eur
            )
    return account
