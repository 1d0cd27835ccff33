"""`flexagg dispatch --sessions`: schedule those who have arrived by a moment."""

import datetime as dt
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.api.arguments import TableLike
from flexagg.api.dispatch_result import DispatchResult, slot_table
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.sessions import read_plugged_in
from flexagg.api.inputs.settings import dispatch_settings
from flexagg.api.inputs.sites import read_sites
from flexagg.api.live_costs import planned_load, traded
from flexagg.api.live_desk import LiveDesk
from flexagg.api.live_intraday import list_trades, take_back_trades
from flexagg.api.options import DispatchOptions
from flexagg.api.outcomes import GivenTrades, warn_if_preliminary
from flexagg.api.profiles import profile_files, stays_that_changed
from flexagg.api.terms import charging_assumptions, intraday_assumption, rows_of
from flexagg.errors import InputError
from flexagg.formats import schedules
from flexagg.formats.nordpool.intraday import FILE as INTRADAY_FILE
from flexagg.formats.ocpp import OCPP_FILES
from flexagg.formats.tabular.sheets import Source
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.market.settlement import Position, settle
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import (
    DAY_S,
    ONE_DAY,
    TimeGrid,
    from_clock,
    local_time,
    time_text,
)
from flexagg.report import style
from flexagg.store.day_folder import DISPATCH_FIGURE, SCHEDULE, SHORT, SUMMARY
from flexagg.store.live_ledger import ARRIVALS, PURCHASE, LiveBid, LiveLedger
from flexagg.store.run import Run
from flexagg.trading.arrivals import correct_position
from flexagg.trading.charger_plans import ChargerTerms
from flexagg.trading.intraday import MadeTrades
from flexagg.trading.live import LATE_REPORT_DAYS, DayLog, Logbook
from flexagg.trading.site_table import site_table
from flexagg.verify.schedules import overload_faults
from flexagg.verify.verdict import require_no_faults

log = logging.getLogger(__name__)


def live_dispatch_run(
    folder: Path,
    day: dt.date,
    sessions: TableLike,
    prices: PriceFiles,
    options: DispatchOptions,
    now: dt.datetime,
    trades: GivenTrades,
    chargers: ChargerTerms,
    *,
    intraday_trades: Source | None = None,
    trade_ahead_minutes: float | None = None,
    out: Path | None = None,
) -> DispatchResult:
    """Dispatch the sessions that have arrived by `now`, and write the profiles that changed.

    Every auction whose result is out by then is cleared at the prices. The `trades` of `day` count
    before those, and stand until other trades replace them. A time without an offset is the site's.
    The `terms` change the bid's for this dispatch. The `limits` replace the run's from now on.
    """
    ledger = LiveLedger(folder)
    with Run(folder).locked():
        latest = _latest_bid(ledger, day)
        rules, zone = latest.config.market, latest.auction.area
        asked = settings = dispatch_settings(options, latest.config.dispatch)
        if latest.config.dispatch.charging == "all_unbroken":
            settings = asked.changed(charging="all_unbroken")
        live = LiveDesk.of_run(ledger, day, rules, zone)
        records = read_plugged_in(sessions, options, rules, latest.site_timezone)
        now_utc = _moment_utc(now, records.sessions.timezone, day, live, latest)
        spot = prices.market_data(zone, hint="give --trades alone").spot if prices.prices else None
        if spot is not None and spot.zone != zone:
            raise InputError(
                f"The bid is for {zone}, and these prices are for {spot.zone}. Give {zone}'s."
            )
        if trades:
            if latest.purchase.day != day or live.desk.next_delivery_day < day - ONE_DAY:
                raise InputError(
                    f"{folder} has no bid for {day}, or has not dispatched the days before it."
                )
            outcome = live.outcomes[day] = trades.read([(latest.purchase, latest.auction)]).outcome
            correct_position(live.desk, outcome.position)
        last_dispatch_utc = live.desk.now_utc
        live.take_results(now_utc, spot, rules)
        made = take_back_trades(live, intraday_trades, rules, settings)
        state: dict[Path, Any] = dict(ledger.intraday_files(made) if intraday_trades else {})
        live.dispatch(
            now_utc, records, read_sites(options, records, live.desk.sites, are_all=False), settings
        )
        if late := live.logbook.heard_of_too_late:
            log.warning(
                "%s sessions could not wait for this dispatch, and are taken to have charged from "
                "their arrival. Dispatch more often.",
                f"{late:,}",
            )
        result, contents = _outputs(live, latest, day, now_utc, spot, made)
        record, contents[DISPATCH_FIGURE] = result.record, style.rendered(result.plot())
        in_view = _days_in_view(live, day, live.logbook)
        stays = stays_that_changed(live.logbook, live.desk, in_view, last_dispatch_utc, chargers)
        contents |= {
            name: b"".join(own) for name, own in profile_files(stays, now_utc, chargers).items()
        }
        listed = list_trades(live, spot, rules, settings, trade_ahead_minutes, made)
        record["intraday_trades"] = rows_of(listed)
        record["assumptions"] = [
            *charging_assumptions(records.sessions, asked, {latest.strategy: settings.charging}),
            *intraday_assumption(settings, rules),
            *_new_limits(live, rules.delivery_days(day)),
        ]
        contents[SUMMARY] = json_text(record).encode()
        contents[INTRADAY_FILE] = None if listed is None else frame_bytes(listed)
        out = out or ledger.folder(day)
        written = {out / name: content for name, content in contents.items()}
        if len(stays.ids):  # The next dispatch replaces the files above, but not these.
            kept = out / "profiles" / f"{local_time(now_utc, 'UTC'):%Y%m%dT%H%M%SZ}"
            kept = kept.with_name(
                f"{kept.name}-{len(list(kept.parent.glob(f'{kept.name}*/*16.json'))) + 1}"
            )
            state |= {kept / name: contents[name] for name in OCPP_FILES}
        for own_day, outcome in live.outcomes.items():
            state |= ledger.outcome_files(own_day, outcome)
        for own_day in {*live.logbook.changed, *live.logbook.days_on(live.desk)}:
            state |= ledger.log_files(own_day, live.logbook.log(own_day))
        Run(folder).commit({**written, **state, **ledger.desk_files(live.desk)})
    return replace(result, paths=[path for path, content in written.items() if content is not None])


def _new_limits(live: LiveDesk, day: TimeGrid) -> list[str]:
    if live.desk.limits_since_utc <= day.start_utc:
        return []
    since = time_text(live.desk.limits_since_utc, day.timezone)
    return [f"These limits hold since {since}. A peak before then may be above them."]


def _latest_bid(ledger: LiveLedger, day: dt.date) -> LiveBid:
    """Return the bid for the day, or else the last before it, whose settings then go on."""
    days = [one for one in ledger.days_with(PURCHASE) if one <= day]
    if not days or (bid := ledger.read_bid(days[-1])) is None:
        raise InputError(
            f"{ledger.run} has no bid for {day} or before. Run `flexagg bid --date {day} --sessions "
            "FILE` first, or name another run folder with --run."
        )
    return bid


def _moment_utc(
    now: dt.datetime, site_timezone: str, day: dt.date, live: LiveDesk, bid: LiveBid
) -> int:
    """Return `--now` in UTC. Since a dispatch cannot be undone, it must fit the day and the desk."""
    clock_s = now.replace(tzinfo=dt.UTC).timestamp()
    now_utc = int(now.timestamp() if now.tzinfo else from_clock([clock_s], site_timezone)[0])
    grid, text = bid.config.market.delivery_days(day), time_text(now_utc, site_timezone)
    if not grid.start_utc - DAY_S <= now_utc <= grid.end_utc + DAY_S:
        raise InputError(f"--now {text} is over a day from {day}. Check it, or the --date.")
    if now_utc < live.desk.now_utc:
        raise InputError(
            f"--now {text} is before the last dispatch, at {time_text(live.desk.now_utc, site_timezone)}, "
            "and what is past stands. In the hour that the clocks repeat, give the offset too."
        )
    return now_utc


def _outputs(
    live: LiveDesk,
    bid: LiveBid,
    day: dt.date,
    now_utc: int,
    spot: PriceSeries | None,
    made: MadeTrades,
) -> tuple[DispatchResult, dict[str, bytes | None]]:
    """Return the dispatch's result, and the files for the user. Costs are as if nobody else came."""
    logbook, grid = live.logbook, bid.config.market.delivery_days(day)
    on_day, waiting, logs, shorts = [], 0, [], []
    for arrival_day in _days_in_view(live, day, logbook):
        logs.append(day_log := logbook.log(arrival_day))
        sessions, schedule = day_log.sessions, day_log.verified_schedule()
        staying = (sessions.departure_utc > grid.start_utc) & (sessions.arrival_utc < grid.end_utc)
        on_day.append(
            schedules.Runs(arrival_day, sessions, schedule.take(staying[schedule.session]))
        )
        is_named = staying.copy()
        for rows in (logbook.changed, logbook.cut_short):
            is_named[rows.get(arrival_day, [])] = True
        firsts = np.unique(schedule.session, return_index=True)[1]
        waiting += int((schedule.start_utc[firsts] > now_utc).sum())
        shorts.append(day_log.short_table(is_named))
    named = [table for table in shorts if len(table)]
    short = pd.concat(named, ignore_index=True) if named else pd.DataFrame({"unserved_kwh": []})
    outcome = live.outcomes.get(day) or live.ledger.read_outcome(day, bid.config.market)
    warn_if_preliminary(outcome, day)
    load_kw, tariff_eur_mwh = planned_load(on_day, bid, grid)
    bought = outcome.position if outcome else Position(grid, np.full(grid.slots, np.nan))
    position, prices = traded(bought, made, spot, tariff_eur_mwh)
    costs = settle(position, load_kw, prices, bid.config.market)
    record = {
        "date": str(day),
        "now": time_text(now_utc, bid.site_timezone),
        "zone": bid.auction.area,
        "orders": bid.purchase.results(outcome) if outcome and bid.purchase.day == day else [],
        "preliminary": bool(outcome and outcome.is_preliminary),
        "bought_kwh": outcome and outcome.position.day_ahead_kw.sum() * grid.slot_h,
        "planned_kwh": costs.energy_kwh,
        **costs.parts_eur(),
        "peak_kw": costs.peak_kw,
        "unserved_kwh": float(short["unserved_kwh"].sum()),
        "tariff": bid.tariff and bid.tariff.description,
        "changed_plans": sum(map(len, logbook.changed.values())),
        "waiting_vehicles": waiting,
        "short_sessions": rows_of(short),
        "sites": rows_of(_verified_sites(logs, live, grid)),
    }
    contents = {
        SCHEDULE: b"".join(schedules.schedule_csv(on_day)),
        SHORT: frame_bytes(short) if len(short) else None,
    }
    slots = slot_table(position, load_kw, prices, bid.site_timezone)
    return DispatchResult(record, slots, [], on_day), contents


def _verified_sites(logs: list[DayLog], live: LiveDesk, day: TimeGrid) -> pd.DataFrame | None:
    """Verify the plans against the limits, and return the sites of those who stay on a day."""
    sites = live.desk.sites
    if not (sites and logs):
        return None
    whole = DayLog.joined(logs)
    runs = whole.schedule.between(live.desk.limits_since_utc, 2**62)
    require_no_faults("The schedule", overload_faults(whole.sessions, runs, sites))
    staying = (whole.sessions.departure_utc > day.start_utc) & (
        whole.sessions.arrival_utc < day.end_utc
    )
    own = whole.take(np.flatnonzero(staying))
    return site_table(own.sessions, {"planned": own.schedule}, sites, day.slot_s)


def _days_in_view(live: LiveDesk, day: dt.date, logbook: Logbook) -> list[dt.date]:
    """Return the arrival days of the sessions that changed, are on the desk, or came lately."""
    lately = [
        one for one in live.ledger.days_with(ARRIVALS) if 0 <= (day - one).days <= LATE_REPORT_DAYS
    ]
    return sorted({*lately, *logbook.changed, *logbook.days_on(live.desk)})
