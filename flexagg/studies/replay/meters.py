"""What sessions that were really traded drew: by their meters, or else as their rows and plans imply."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.schedule import Schedule
from flexagg.model.selection import listed_ids, recorded_ids
from flexagg.model.time_grid import HOUR_S, TimeGrid, time_text
from flexagg.studies.replay.accounts import Metering
from flexagg.trading.accounts import as_drawn
from flexagg.trading.exports import METER_TOLERANCE_KWH, max_metered_kw, need_at_plug_out_kwh
from flexagg.trading.portfolio import Portfolio
from flexagg.trading.session_table import SessionTable

MAX_INTERVAL_S = HOUR_S
"""A longer interval says too little of when its energy was drawn, so that is estimated from the plans."""
ESTIMATED = "from the exports' closed rows and the plans"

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
) -> tuple[SessionTable, Mask, Mask]:
    """Return the table with what was drawn in place of the plans, and two masks of its rows.

    They are of the sessions with readings, and of those among them with an interval over `MAX_INTERVAL_S`.

    Parameters
    ----------
    portfolio, table
        The portfolio, and its real sessions in the order of their arrival.
    meters
        Any readings. A session that has some is taken to have drawn nothing between them.
    """
    if meters is None or not (meters.ids != "").any():
        nobody = np.zeros(len(table), bool)
        return as_drawn(portfolio, table), nobody, nobody
    runs = _runs_by_session(table, meters)
    has_readings = np.isin(np.arange(len(table)), runs.session)
    runs = runs.take(runs.power_kw > 0)
    drawn_kwh = runs.by_session_kwh(len(table))
    is_coarse = np.isin(
        np.arange(len(table)), runs.session[runs.end_utc - runs.start_utc > MAX_INTERVAL_S]
    )

    left = np.flatnonzero(has_readings & table.has_left)
    need_kwh = _needs_kwh(table, left, runs, drawn_kwh)
    known = left[~np.isnan(need_kwh)]
    table = table.with_sessions(known, energy_kwh=need_kwh[~np.isnan(need_kwh)])
    table = table.updated(left, drawn_kwh=drawn_kwh[left]).updated(known, learns_need=False)
    plans, table = table.plans, as_drawn(portfolio, table)

    # No export has closed these, so nothing says that they left short.
    unclosed, last_utc = (
        np.flatnonzero(has_readings & ~table.has_left),
        table.sessions.departure_utc.copy(),
    )
    np.maximum.at(last_utc, runs.session, runs.end_utc)
    table = table.with_sessions(
        unclosed, energy_kwh=drawn_kwh[unclosed], departure_utc=last_utc[unclosed]
    )
    totalled, is_exact = is_coarse & ~table.has_left, has_readings & ~is_coarse
    plans = plans.as_drawn(table.sessions, drawn_kwh).of_sessions(totalled)
    drawn = table.plans.replacing(np.flatnonzero(totalled), plans)
    drawn = drawn.replacing(np.flatnonzero(is_exact), runs.of_sessions(is_exact))
    return replace(table, plans=drawn), has_readings, is_coarse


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
    hours = (meters.end_utc - meters.start_utc)[chosen] / HOUR_S
    if (
        is_impossible := meters.energy_kwh[chosen]
        > max_metered_kw(table.sessions.power_kw[rows]) * hours
    ).any():
        raise InputError(
            f"{meters.source} has readings that these sessions cannot have drawn: "
            f"{listed_ids(pd.unique(table.sessions.ids[rows[is_impossible]]))}. Give the kWh of each "
            "interval, and not Wh or a running total."
        )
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
    table = table.with_unplanned_time(rows, departure_utc[rows])
    np.maximum.at(since_utc, runs.session, runs.start_utc)
    recent_kwh = runs.take(runs.start_utc == since_utc[runs.session]).by_session_kwh(len(table))
    since_utc[runs.session[runs.end_utc - runs.start_utc > MAX_INTERVAL_S]] = 0
    recent_kwh = np.where(since_utc > 0, recent_kwh, drawn_kwh)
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
    is_coarse: Mask,
    is_chosen: Mask,
    meters: MeterIntervals | None,
    grid: TimeGrid,
    shares: Floats,
) -> Metering:
    """Return how the chosen sessions' load is known, and what readings for the whole fleet add to it.

    Parameters
    ----------
    table, has_readings, is_coarse
        The result of `metered_sessions`.
    is_chosen
        A mask of the sessions that are settled.
    meters
        Any readings. Those without an id stand for all sessions that have none of their own.
    grid, shares
        The slots that are settled, and the chosen sessions' share of each.
    """
    if meters is None:
        return Metering(
            [f"This is an estimate {ESTIMATED}, without meter readings; `meters=` changes that."]
        )
    others, estimates = table.plans.take(~has_readings[table.plans.session]), []
    if (is_coarse & is_chosen).any():
        ids = listed_ids(table.sessions.ids[is_coarse & is_chosen])
        estimates.append(
            f"These sessions have readings of over an hour, so when they drew is an estimate: {ids}."
        )
    notes, correction_kw = [f"The load is that of the meter readings in {meters.source}."], None
    if (meters.ids == "").any():
        estimated_kw = others.load_kw(grid)
        metered_kw, doubts = _fleet_load_kw(
            meters, estimated_kw, grid, shares > 0, table.sessions.timezone
        )
        correction_kw, estimates = shares * (metered_kw - estimated_kw), estimates + doubts
        notes.append(
            f"Readings without an id hold {shares @ metered_kw * grid.slot_h:,.1f} kWh. What each of their "
            f"sessions drew is worked out {ESTIMATED}, and adds up to "
            f"{shares @ estimated_kw * grid.slot_h:,.1f} kWh."
        )
        if shares @ metered_kw > 1.5 * shares @ estimated_kw:
            log.warning(
                "%s holds far more energy than the sessions drew. Check that it gives the kWh of each "
                "interval, for these sessions alone.",
                meters.source,
            )
    elif (lacks := is_chosen & (others.by_session_kwh(len(table)) > METER_TOLERANCE_KWH)).any():
        ids = listed_ids(table.sessions.ids[lacks])
        estimates.append(
            f"These sessions have no readings, so their load is an estimate {ESTIMATED}: {ids}."
        )
    return Metering(notes + estimates, bool(estimates), correction_kw)


def _fleet_load_kw(
    meters: MeterIntervals, estimated_kw: Floats, grid: TimeGrid, is_settled: Mask, timezone: str
) -> tuple[Floats, list[str]]:
    """Return the load of the readings without an id, and a sentence on each part that is estimated.

    Many meters list no interval in which nothing was drawn. So slots without a reading are estimated only
    if the readings lack at least half of the energy that the estimate has in those slots.
    """
    is_fleet = meters.ids == ""
    start_utc, end_utc = meters.start_utc[is_fleet], meters.end_utc[is_fleet]
    power_kw = meters.energy_kwh[is_fleet] * HOUR_S / (end_utc - start_utc)
    intervals = Schedule(np.zeros(len(power_kw), np.int64), start_utc, end_utc, power_kw)
    is_long, doubts = (end_utc - start_utc > MAX_INTERVAL_S) & (power_kw > 0), []
    metered_kw = intervals.take(~is_long).load_kw(grid)
    for index in np.flatnonzero(is_long):
        even_kw = intervals.take(slice(index, index + 1)).load_kw(grid)
        shape = (even_kw > 0) * (estimated_kw + 1e-9)
        metered_kw += shape * even_kw.sum() / max(shape.sum(), 1e-30)
    if is_long.any():
        doubts.append(
            "Some readings cover over an hour, so when their energy was drawn is an estimate."
        )

    is_gap = (replace(intervals, power_kw=np.ones(len(power_kw))).load_kw(grid) == 0) & is_settled
    is_gap &= estimated_kw > 0
    if (
        is_gap.any()
        and (estimated_kw - metered_kw)[is_settled].sum() > estimated_kw[is_gap].sum() / 2
    ):
        first = time_text(int(grid.starts_utc[is_gap][0]), timezone)
        doubts.append(
            f"The readings leave out {is_gap.sum():,} slots with load, the first at {first}. Those are an "
            f"estimate {ESTIMATED}."
        )
        metered_kw[is_gap] = estimated_kw[is_gap]
    return metered_kw, doubts
