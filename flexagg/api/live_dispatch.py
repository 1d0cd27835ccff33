"""`flexagg dispatch --sessions`: schedule those who have arrived by a moment."""

import datetime as dt
import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flexagg.api.live_desk import LiveDesk
from flexagg.api.price_files import PriceFiles
from flexagg.api.session_files import SessionFiles
from flexagg.api.settings import with_flags
from flexagg.errors import InputError
from flexagg.formats import schedules
from flexagg.formats.atomic import write_files
from flexagg.formats.auction_replies import read_trades
from flexagg.formats.live_ledger import ARRIVALS, PURCHASE, LiveBid, LiveLedger
from flexagg.formats.run import Run
from flexagg.formats.writing import json_text
from flexagg.model.arrays import Ints
from flexagg.model.open_runs import OpenRuns
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import DAY_S, HOUR_S, ONE_DAY, from_clock, local_time, time_text
from flexagg.trading.arrivals import correct_position
from flexagg.trading.live import LATE_REPORT_DAYS, DayLog, Logbook

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WrittenLiveDispatch:
    record: dict[str, Any]
    """The content of `summary.json`."""
    paths: list[Path]


def live_dispatch_run(
    folder: Path,
    day: dt.date,
    files: SessionFiles,
    prices: PriceFiles,
    now: dt.datetime,
    *,
    trades: Path | None = None,
    margin: float | None = None,
    out: Path | None = None,
) -> WrittenLiveDispatch:
    """Dispatch the sessions that have arrived by `now`, and write the profiles that changed.

    Every auction whose result is out by then is cleared at the prices. The `trades` of `day` count
    before those, and stand until other trades replace them. A time without an offset is the site's.
    """
    ledger = LiveLedger(folder)
    with Run(folder).locked():
        latest = _latest_bid(ledger, day)
        rules, zone = latest.config.market, latest.auction.area
        settings = with_flags(latest.config.dispatch, margin_minutes=margin)
        live = LiveDesk.of_run(ledger, day, rules, zone)
        records = files.plugged_in(rules, latest.site_timezone)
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
            outcome = live.outcomes[day] = read_trades(trades, latest.purchase, latest.auction)
            correct_position(live.desk, outcome.position)
        live.advance(now_utc, records, spot, rules, settings)
        if late := live.logbook.heard_of_too_late:
            log.warning(
                "%s sessions could not wait for this dispatch, and are taken to have charged from "
                "their arrival. Dispatch more often.",
                f"{late:,}",
            )
        record, contents = _outputs(live, latest, day, now_utc)
        out = out or ledger.folder(day)
        written = {out / name: content for name, content in contents.items()}
        state: dict[Path, Any] = {}
        if record["changed_plans"]:  # The next dispatch replaces the files above, but not these.
            kept = out / "profiles" / f"{local_time(now_utc, 'UTC'):%Y%m%dT%H%M%SZ}"
            kept = kept.with_name(f"{kept.name}-{len(list(kept.parent.glob(f'{kept.name}*'))) + 1}")
            state |= {kept / name: contents[name] for name in schedules.OCPP_FILES}
        for own_day, outcome in live.outcomes.items():
            state |= ledger.outcome_files(own_day, outcome)
        for own_day in live.logbook.changed:
            state |= ledger.log_files(own_day, live.logbook.log(own_day))
        write_files({**written, **state, **ledger.desk_files(live.desk)})
    return WrittenLiveDispatch(record, list(written))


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
    live: LiveDesk, bid: LiveBid, day: dt.date, now_utc: int
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the dispatch's summary, and the files for the user."""
    logbook, grid = live.logbook, bid.config.market.delivery_days(day)
    on_day, changed, waiting, short_kwh = [], [], 0, dict(logbook.cut_short_kwh)
    for arrival_day in _days_in_view(live, day, logbook):
        day_log = logbook.log(arrival_day)
        sessions, schedule = day_log.sessions, day_log.verified_schedule()
        staying = (sessions.departure_utc > grid.start_utc) & (sessions.arrival_utc < grid.end_utc)
        on_day.append(
            schedules.Runs(arrival_day, sessions, schedule.take(staying[schedule.session]))
        )
        rows = logbook.changed.get(arrival_day, np.empty(0, np.int64))
        changed.append(_profiles(arrival_day, day_log, rows, now_utc))
        waiting += int((schedule.start_utc > now_utc).sum())
        short_kwh |= _shortfalls_kwh(changed[-1].sessions)
    outcome = live.outcomes.get(day) or live.ledger.read_outcome(day, bid.config.market)
    record = {
        "date": str(day),
        "now": time_text(now_utc, bid.site_timezone),
        "zone": bid.auction.area,
        "orders": bid.purchase.results(outcome) if outcome and bid.purchase.day == day else [],
        "bought_kwh": outcome and outcome.position.day_ahead_kw.sum() * grid.slot_h,
        "planned_kwh": sum(part.schedule.load_kw(grid).sum() for part in on_day) * grid.slot_h,
        "changed_plans": sum(len(part.sessions) for part in changed),
        "waiting_vehicles": waiting,
        "short_sessions": [{"id": name, "unserved_kwh": kwh} for name, kwh in short_kwh.items()],
    }
    contents = {"schedule.csv": b"".join(schedules.schedule_csv(on_day))}
    contents |= {
        name: b"".join(schedules.ocpp_json(changed, v)) for name, v in schedules.OCPP_FILES.items()
    }
    return record, contents | {"summary.json": json_text(record).encode()}


def _profiles(day: dt.date, day_log: DayLog, rows: Ints, now_utc: int) -> schedules.Runs:
    """Return what these sessions' chargers may draw from now on.

    One that was heard of too late may not have charged as assumed, so it may draw until it leaves.
    """
    sessions = day_log.sessions.take(rows)
    runs = Schedule.at_full_power(OpenRuns.of(sessions), day_log.starts_utc[rows])
    departure_utc = sessions.plugged_in_utc()[1][runs.session]
    runs = replace(runs, end_utc=np.where(runs.start_utc < now_utc, departure_utc, runs.end_utc))
    return schedules.Runs(day, sessions.between(now_utc, np.inf), runs.between(now_utc, 2**62))


def _shortfalls_kwh(from_now: Sessions) -> dict[str, float]:
    """Return what each session that is plugged in cannot get in the rest of its stay."""
    stay_h = (from_now.departure_utc - from_now.arrival_utc) / HOUR_S
    is_short = (stay_h > 0) & (from_now.min_stay_h > stay_h + 1 / HOUR_S)
    short_kwh = from_now.energy_kwh - from_now.power_kw * stay_h
    return dict(zip(from_now.ids[is_short], short_kwh[is_short], strict=True))


def _days_in_view(live: LiveDesk, day: dt.date, logbook: Logbook) -> list[dt.date]:
    """Return the arrival days of the sessions that changed, are on the desk, or came lately."""
    lately = [
        one for one in live.ledger.days_with(ARRIVALS) if 0 <= (day - one).days <= LATE_REPORT_DAYS
    ]
    return sorted({*lately, *logbook.changed, *logbook.days_on(live.desk)})
