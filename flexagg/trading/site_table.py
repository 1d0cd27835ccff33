"""Compare each site's limit with its peak load and with the limit that it would need."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import ChargerSettings, DispatchSettings
from flexagg.model.sites import Sites
from flexagg.scheduling import Needs, phase_weights, sessions_by_site, smallest_limit_kw
from flexagg.verify.schedules import load_steps, runs_by_site

PORTFOLIO_NAME, UNNAMED_SITE = "(portfolio)", "(no name)"


def site_table(
    sessions: Sessions,
    schedules: Mapping[str, Schedule],
    sites: Sites,
    slot_s: int,
    chargers: ChargerSettings,
) -> pd.DataFrame:
    """Return each site's limit beside its peak, its unserved energy and the limit that would do.

    There is a row for each site by name, after one for the portfolio if that has a limit. A limit
    that changes by the clock is given by its lowest and highest value. Each schedule has a column
    `NAME_peak_kw`, of its highest load at any moment, and a column `NAME_unserved_kwh`. If any limit is per
    phase, `limit_a` and `NAME_peak_a` give it and the sum of the currents in amperes, and that site's limits
    in kW are the power of their currents on three phases.

    Parameters
    ----------
    sessions, sites
        The stays, and their sites' limits.
    schedules
        One or more schedules of those sessions, by name.
    slot_s
        The length of the slots for which the smallest limit is worked out. [s]
    chargers
        What the chargers can signal.
    """
    needs = Needs.of(sessions, DispatchSettings(chargers=chargers))
    weights = phase_weights(needs.phases, sites.are_per_phase(needs.site_keys))
    on_three_phases = replace(
        needs, power_kw=weights * needs.power_kw, min_power_kw=weights * needs.min_power_kw
    )
    by_arrival = np.argsort(needs.arrival_utc, kind="stable")
    members = [by_arrival[rows] for rows in sessions_by_site(needs.site_keys[by_arrival])]
    keys = np.array([needs.site_keys[rows[0]] for rows in members], dtype=np.int64)
    names = [
        UNNAMED_SITE if sessions.sites is None else sessions.sites[rows[0]] or UNNAMED_SITE
        for rows in members
    ]
    limits_kw, with_portfolio = (
        sites.limits_kw(keys),
        sites.has_portfolio_limit and len(sessions) > 0,
    )
    if with_portfolio:
        members, names = [by_arrival, *members], [PORTFOLIO_NAME, *names]
        limits_kw = np.vstack([sites.portfolio_kw, limits_kw])
    limits_kw[np.isinf(limits_kw)] = np.nan
    counted = [needs] * with_portfolio + [on_three_phases] * len(keys)
    enough_kw = np.array(
        [
            smallest_limit_kw(own.take(rows), slot_s)
            for own, rows in zip(counted, members, strict=True)
        ]
    )
    columns = {
        "sessions": np.array(list(map(len, members)), dtype=np.int64),
        "limit_kw": limits_kw.min(axis=1),
        "highest_limit_kw": limits_kw.max(axis=1),
        "smallest_limit_kw": np.ceil(enough_kw * 10 - 1e-3) / 10,
    }
    is_per_phase = np.append([False] * with_portfolio, sites.are_per_phase(keys)).astype(bool)
    if is_per_phase.any():
        columns["limit_a"] = np.where(
            is_per_phase, columns["limit_kw"] / sites.kw_per_ampere, np.nan
        ).round(6)
    for name, schedule in schedules.items():
        short_kwh = sessions.short_kwh(schedule.by_session_kwh(len(sessions)))
        columns[f"{name}_peak_kw"] = _peaks_kw(sessions, schedule, with_portfolio)
        if is_per_phase.any():
            on_three_kw = schedule.power_kw * weights[schedule.session]
            peaks_kw = _peaks_kw(sessions, replace(schedule, power_kw=on_three_kw), with_portfolio)
            columns[f"{name}_peak_a"] = np.where(
                is_per_phase, peaks_kw / sites.kw_per_ampere, np.nan
            ).round(6)
        columns[f"{name}_unserved_kwh"] = np.array([short_kwh[rows].sum() for rows in members])
    table = pd.DataFrame(columns, pd.Index(names, name="site", dtype=object))
    return pd.concat([table[: int(with_portfolio)], table[int(with_portfolio) :].sort_index()])


def _peaks_kw(sessions: Sessions, schedule: Schedule, with_portfolio: bool) -> Floats:
    """Return the peak of the portfolio if asked, and then of each site in the order of their keys."""
    runs_of = dict(zip(*runs_by_site(sessions.keys_of_sites(), schedule), strict=True))
    everyone = [np.arange(len(schedule))] if with_portfolio else []
    by_site = [
        runs_of.get(key, np.empty(0, np.int64)) for key in np.unique(sessions.keys_of_sites())
    ]
    peaks_kw = [load_steps(schedule, runs)[1].max(initial=0) for runs in everyone + by_site]
    return np.array(peaks_kw).round(6)
