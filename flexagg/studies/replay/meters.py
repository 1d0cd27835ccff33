"""What sessions that were really traded drew: by their meters, or else as their rows and plans imply."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.schedule import Schedule
from flexagg.model.selection import listed_ids, recorded_ids
from flexagg.model.time_grid import HOUR_S, TimeGrid, time_text
from flexagg.studies.replay.accounts import Metering
from flexagg.trading.accounts import as_drawn
from flexagg.trading.exports import METER_TOLERANCE_KWH, need_at_plug_out_kwh
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import SessionTable

MIN_METERED_SHARE = 0.99
"""Readings for the whole fleet count as complete if they hold this share of the estimated energy. Many
meters list no interval in which nothing was drawn. The value was chosen by judgement."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class MeterIntervals:
    """The energy that was drawn in some intervals. Each array has one entry for each interval."""

    source: str
    ids: Texts
    """The session, or an empty text for all sessions that have no intervals of their own."""
    start_utc: Ints
    end_utc: Ints
    energy_kwh: Floats


def metered_sessions(
    portfolio: Portfolio, table: SessionTable, meters: MeterIntervals | None
) -> tuple[SessionTable, Mask]:
    """Return the table with what was drawn in place of the plans, and a mask of the metered sessions.

    Parameters
    ----------
    portfolio, table
        The portfolio, and its real sessions in the order of their arrival.
    meters
        Any readings. A session that has some is taken to have drawn nothing between them.
    """
    if meters is None or not (meters.ids != "").any():
        return as_drawn(portfolio, table), np.zeros(len(table), bool)
    runs = _runs_by_session(table, meters)
    has_readings = np.isin(np.arange(len(table)), runs.session)
    runs = runs.take(runs.power_kw > 0)
    drawn_kwh = runs.by_session_kwh(len(table))

    left = np.flatnonzero(has_readings & table.has_left)
    need_kwh = _needs_kwh(table, left, runs, drawn_kwh)
    known = left[~np.isnan(need_kwh)]
    table = table.with_sessions(known, energy_kwh=need_kwh[~np.isnan(need_kwh)])
    table = table.updated(left, drawn_kwh=drawn_kwh[left]).updated(known, learns_need=False)
    table = as_drawn(portfolio, table)

    # No export has closed these, so nothing says that they left short.
    unclosed, last_utc = (
        np.flatnonzero(has_readings & ~table.has_left),
        table.sessions.departure_utc.copy(),
    )
    np.maximum.at(last_utc, runs.session, runs.end_utc)
    table = table.with_sessions(
        unclosed, energy_kwh=drawn_kwh[unclosed], departure_utc=last_utc[unclosed]
    )
    plans = table.plans.replacing(np.flatnonzero(has_readings), runs.of_sessions(has_readings))
    return replace(table, plans=plans), has_readings


def _runs_by_session(table: SessionTable, meters: MeterIntervals) -> Schedule:
    """Return the readings as runs. Each belongs to the last session with its id that had arrived.

    An interval's energy is spread evenly over the part of it in which the vehicle was there.
    """
    arrival_utc, departure_utc = table.sessions.plugged_in_utc()
    stays = pd.DataFrame(
        {"id": recorded_ids(table.sessions.ids), "at": arrival_utc, "row": np.arange(len(table))}
    )
    readings = pd.DataFrame(
        {
            "id": recorded_ids(meters.ids),
            "at": meters.end_utc,
            "reading": np.arange(len(meters.ids)),
        }
    )
    readings = readings[readings["id"] != ""].sort_values("at", kind="stable")
    pairs = pd.merge_asof(readings, stays, on="at", by="id", allow_exact_matches=False)
    is_unknown, is_traded = pairs["row"].isna(), pairs["at"] > arrival_utc[0]
    if len(unknown := pairs["id"][is_unknown & is_traded].unique()):
        log.warning(
            "%s has readings of sessions that were not dispatched, which are left out: %s.",
            *(meters.source, listed_ids(np.asarray(unknown, object))),
        )
    pairs = pairs[~is_unknown].sort_values(["row", "at"])
    rows, chosen = pairs["row"].to_numpy(np.int64), pairs["reading"].to_numpy()
    start_utc = np.maximum(meters.start_utc[chosen], arrival_utc[rows])
    ends_sooner = table.has_left[rows] & (departure_utc[rows] > start_utc)
    end_utc = np.minimum(
        meters.end_utc[chosen], np.where(ends_sooner, departure_utc[rows], meters.end_utc[chosen])
    )
    return Schedule(
        rows, start_utc, end_utc, meters.energy_kwh[chosen] * HOUR_S / (end_utc - start_utc)
    )


def _needs_kwh(table: SessionTable, rows: Ints, runs: Schedule, drawn_kwh: Floats) -> Floats:
    """Return the needs of sessions that have left, judged from the last interval in which each drew.

    A vehicle that drew before its first plan was sent was free to draw its full power until then.
    """
    sessions, since_utc = table.sessions, np.zeros(len(table), np.int64)
    departure_utc = sessions.plugged_in_utc()[1]
    np.maximum.at(since_utc, runs.session, runs.start_utc)
    recent_kwh = runs.take(runs.start_utc == since_utc[runs.session]).by_session_kwh(len(table))
    free_s = (since_utc > 0) * (np.minimum(table.known_utc, departure_utc) - since_utc).clip(min=0)
    planned_kwh = table.allowed_kwh(departure_utc, np.maximum(since_utc, table.known_utc))
    asked_kwh = np.where(table.learns_need, np.nan, sessions.energy_kwh)
    return need_at_plug_out_kwh(
        table,
        rows,
        drawn_kwh[rows],
        table.allowed_kwh(departure_utc)[rows],
        recently_kwh=(recent_kwh[rows], (planned_kwh + sessions.power_kw * free_s / HOUR_S)[rows]),
        reported_kwh=asked_kwh[rows],
    )


def metering(
    table: SessionTable,
    has_readings: Mask,
    is_chosen: Mask,
    meters: MeterIntervals | None,
    grid: TimeGrid,
    shares: Floats,
) -> Metering:
    """Return how the chosen sessions' load is known, and what readings for the whole fleet add to it.

    Parameters
    ----------
    table, has_readings
        The result of `metered_sessions`.
    is_chosen
        A mask of the sessions that are settled.
    meters
        Any readings. Those without an id stand for all sessions that have none of their own.
    grid, shares
        The slots that are settled, and the chosen sessions' share of each.
    """
    estimated = "from the exports' closed rows and the plans"
    if meters is None:
        return Metering(
            [f"This is an estimate {estimated}, without meter readings; `meters=` changes that."]
        )
    notes, others = (
        [f"The load is that of the meter readings in {meters.source}."],
        table.plans.take(~has_readings[table.plans.session]),
    )
    if not (is_fleet := meters.ids == "").any():
        lacks = is_chosen & (others.by_session_kwh(len(table)) > METER_TOLERANCE_KWH)
        if lacks.any():
            ids = listed_ids(table.sessions.ids[lacks])
            notes.append(
                f"These sessions have no readings, so their load is an estimate {estimated}: {ids}."
            )
        return Metering(notes, is_estimate=bool(lacks.any()))

    start_utc, end_utc = meters.start_utc[is_fleet], meters.end_utc[is_fleet]
    power_kw = meters.energy_kwh[is_fleet] * HOUR_S / (end_utc - start_utc)
    intervals = Schedule(np.zeros(len(power_kw), np.int64), start_utc, end_utc, power_kw)
    metered_kw, estimated_kw = intervals.load_kw(grid), others.load_kw(grid)
    is_gap = replace(intervals, power_kw=np.ones(len(power_kw))).load_kw(grid) == 0
    is_gap &= (estimated_kw * shares > 0) & (
        metered_kw.sum() < MIN_METERED_SHARE * estimated_kw.sum()
    )
    if is_gap.any():
        first = time_text(int(grid.starts_utc[is_gap][0]), table.sessions.timezone)
        notes.append(
            f"They leave out {is_gap.sum():,} slots with load, the first at {first}. Those are an "
            f"estimate {estimated}."
        )
    notes.append(
        f"The readings do not name every session, so what each drew is worked out {estimated}."
    )
    return Metering(notes, bool(is_gap.any()), shares * ~is_gap * (metered_kw - estimated_kw))
