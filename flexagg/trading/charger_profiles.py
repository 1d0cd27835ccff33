"""Turn plans and fallbacks into the profiles that the chargers should hold.

A socket has one `TxDefaultProfile` for all its stays, or a `TxProfile` if its transaction is known. A socket
behind a limit always has a default profile, which ends in its fallback (see `fallback`).

Rolling plans already keep to what a charger can signal, and are written as they are. Only two kinds of plan
are reshaped, with the same energy: a run that follows a bid is a mean over its slot, which may be below 6 A;
and the stays at one socket may together have too many periods.
"""

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.charger_profiles import ChargerProfiles
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import DC, supply_phases
from flexagg.model.settings import ChargerSettings
from flexagg.model.sockets import socket_codes
from flexagg.trading.fallback import Fallbacks
from flexagg.trading.profile_periods import LimitRuns, ProfileSpans, fitting_periods
from flexagg.trading.session_table import SessionTable


def charger_profiles(
    table: SessionTable,
    is_limited: Mask,
    fallbacks: Fallbacks,
    from_utc: int,
    settings: ChargerSettings,
) -> tuple[ChargerProfiles, Ints, Mask]:
    """Return the profiles for some stays and fallbacks. They allow nothing between the runs.

    Parameters
    ----------
    table, is_limited
        The stays with their runs from `from_utc` on, and which of them are behind a limit.
    fallbacks
        The sockets that need a default profile even without a stay.
    from_utc
        The moment from which the profiles hold. [s since the epoch]
    settings
        What the chargers accept.

    Returns
    -------
    profiles : ChargerProfiles
        First those for stays, and then those that are only a fallback.
    profile : array of int
        The position of each stay's profile.
    is_cut_short : array of bool
        The stays behind a limit whose profile had too few periods for their plan.
    """
    sessions, stays = table.sessions, len(table)
    departure_utc = sessions.plugged_in_utc()[1]
    # From here on, an *item* is a stay or else a fallback, and has its runs in one profile.
    chargers = np.append(sessions.charger_names(), fallbacks.chargers)
    connectors = np.append(sessions.connector_numbers(), fallbacks.connectors)
    (socket,) = socket_codes((chargers, connectors))
    transactions = np.append(sessions.transaction_ids(), np.full(len(fallbacks), "", dtype=object))
    profile = pd.factorize(2 * socket + (transactions != ""))[0]
    first = np.unique(profile, return_index=True)[1]
    phases = np.append(sessions.phase_counts(settings.phases), fallbacks.phases)
    is_dc = np.bincount(profile, phases == DC) > 0
    phases = np.where(is_dc[profile], DC, phases)

    runs = Schedule.stacked(
        [
            _at_min_current(table.plans, sessions.power_kw, settings.min_kw(phases[:stays])),
            fallbacks.runs,
        ],
        [stays, len(fallbacks)],
    )
    item, until_utc = runs.session, np.zeros(len(first), np.int64)
    np.maximum.at(
        until_utc, profile, np.append(departure_utc, np.full(len(fallbacks), fallbacks.until_utc))
    )
    by_profile = np.lexsort((departure_utc, profile[:stays]))
    power_kw = np.maximum(runs.power_kw, settings.min_kw(phases)[item])
    steps = np.ceil((power_kw / settings.step_kw(phases)[item]).round(3)).astype(np.int64)
    order = np.append(np.argsort(by_profile), stays + np.arange(len(fallbacks)))
    periods, cut_utc = fitting_periods(
        LimitRuns(
            profile[item],
            order[item],
            runs.start_utc,
            runs.end_utc,
            steps,
            supply_phases(phases)[item],
        ),
        ProfileSpans(from_utc, until_utc, supply_phases(phases)[first]),
        settings.ocpp_max_periods,
        may_join=np.bincount(profile, np.append(is_limited, np.ones(len(fallbacks)))) == 0,
    )
    is_cut_short = np.isin(np.arange(stays), item[runs.end_utc > cut_utc[profile[item]]])

    is_for_transaction = transactions[first] != ""
    is_in_amperes = settings.are_in_amperes(phases[first])
    first_id = settings.ocpp_profile_id or settings.ocpp_stack_level + 1
    profiles = ChargerProfiles(
        chargers[first],
        connectors[first],
        first_id + 2 * (connectors[first] - 1) + is_for_transaction,
        np.full(len(first), settings.ocpp_stack_level),
        is_for_transaction,
        transactions[first],
        is_in_amperes,
        np.full(len(first), from_utc),
        until_utc,
        periods.counts,
        np.bincount(profile[:stays], minlength=len(first)),
        periods.starts_utc,
        periods.limits / np.repeat(np.where(is_in_amperes, 10, 1), periods.counts),
        periods.phases * np.repeat(~is_dc, periods.counts),
        sessions.ids[by_profile].astype(object),
        table.days[by_profile],
    )
    return profiles, profile[:stays], is_cut_short


def _at_min_current(runs: Schedule, full_kw: Floats, min_kw: Floats) -> Schedule:
    """Return the runs, with each one below its session's minimum power made shorter at that power.

    Such a run keeps its energy, and stays joined to its neighbour.
    """
    power_kw = np.maximum(runs.power_kw, np.minimum(min_kw, full_kw)[runs.session])
    spare_s = ((runs.end_utc - runs.start_utc) * (1 - runs.power_kw / power_kw)).astype(np.int64)
    meets_next = runs.meets_next()
    later_s = np.select([np.roll(meets_next, 1), meets_next], [0, spare_s], spare_s // 2)
    return Schedule(
        runs.session, runs.start_utc + later_s, runs.end_utc + later_s - spare_s, power_kw
    )
