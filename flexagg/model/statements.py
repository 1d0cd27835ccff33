"""What drivers say at plug-in, and which parts of it dispatch trusts.

A departure and a need are each either *trusted*, and planned on as if certain, or *learned*, and planned
on as a distribution. The setting `drivers` decides:

=========== ======================== =====================================================================
`drivers`   With a statement         Without one
=========== ======================== =====================================================================
`stated`    It is trusted.           Live, it is learned. In records, what happened stands for it.
`learned`   It informs the estimate. It is learned.
`known`     What happened is trusted, as far as the records have it.
=========== ======================== =====================================================================

With `ready_by`, that clock time is trusted as the departure of a driver who states none.
"""

from dataclasses import dataclass, replace

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.time_grid import DAY_S, HOUR_S, from_clock, to_clock

MAX_STAY_S = 7 * DAY_S
"""The plan of a session whose departure is learned lasts this long. It was chosen by judgement."""
TYPICAL_NEED_KWH, TYPICAL_STAY_H = 12.0, 12.0
"""These stand in where no session has finished yet. They are near the means of the Norwegian records."""


def are_known(records: Sessions, settings: DispatchSettings) -> bool:
    """Return whether dispatch is told every true departure and need of these records at plug-in."""
    if settings.drivers == "learned" or np.isnan(records.departure_utc + records.energy_kwh).any():
        return False
    has_statements = records.stated_departure_utc is not None and not all(
        np.isnan(stated).all() for stated in records.statements()
    )
    return settings.drivers == "known" or not (has_statements or settings.ready_by)


def as_stated(records: Sessions, settings: DispatchSettings) -> Sessions:
    """Return records with the statements that dispatch gets, as in the module's table."""
    stated_utc, stated_kwh = records.statements()
    if settings.drivers == "known":
        stated_utc, stated_kwh = records.departure_utc, records.energy_kwh
    elif settings.drivers == "stated":
        stated_kwh = np.where(np.isnan(stated_kwh), records.energy_kwh, stated_kwh)
        if settings.ready_by is None:
            stated_utc = np.where(np.isnan(stated_utc), records.departure_utc, stated_utc)
    return replace(records, stated_departure_utc=stated_utc, stated_energy_kwh=stated_kwh)


@dataclass(frozen=True, eq=False)
class Believed:
    """New sessions as dispatch takes them.

    Attributes
    ----------
    sessions : Sessions
        A trusted departure or need is the one to plan on. A learned one is the most that a plan allows.
    learns_departure, learns_need : array of bool
        Which of them are learned.
    """

    sessions: Sessions
    learns_departure: Mask
    learns_need: Mask

    @classmethod
    def of(
        cls, sessions: Sessions, known_utc: Ints | int, settings: DispatchSettings
    ) -> "Believed":
        """Judge the statements of sessions that are reported at these moments.

        The departure and energy of sessions without arrays of statements are trusted, and so are those
        of a session that has left already. A stated departure that has passed counts as none.
        """
        if sessions.stated_departure_utc is None:
            return cls(sessions, *np.zeros((2, len(sessions)), bool))
        (departure_utc, energy_kwh), power_kw = sessions.statements(), sessions.power_kw
        has_left = sessions.departure_utc <= known_utc
        is_silent = ~(departure_utc > known_utc)
        learns_departure = is_silent | (settings.drivers == "learned")
        learns_need = (np.isnan(energy_kwh) | (settings.drivers == "learned")) & ~has_left
        if (ready_by_s := settings.ready_by_s) is not None:
            # A charge that does not fit by then goes on until it is complete.
            charged_utc = sessions.arrival_utc + np.ceil(energy_kwh / power_kw * HOUR_S)
            ready_utc = np.fmax(_next_clock_time_utc(sessions, ready_by_s), charged_utc)
            departure_utc = np.where(is_silent, ready_utc, departure_utc)
            learns_departure = np.where(is_silent, ready_utc <= known_utc, learns_departure)
        learns_departure &= ~has_left
        latest_utc = np.maximum(sessions.arrival_utc, known_utc) + MAX_STAY_S
        believed = replace(
            sessions,
            departure_utc=np.select(
                [has_left, learns_departure], [sessions.departure_utc, latest_utc], departure_utc
            ),
            energy_kwh=np.select(
                [has_left, learns_need],
                [sessions.energy_kwh, power_kw * MAX_STAY_S / HOUR_S],
                energy_kwh,
            ),
            stated_departure_utc=np.where(is_silent & learns_departure, np.nan, departure_utc),
            delivered_kwh=None,
        )
        return cls(believed, learns_departure, learns_need)


def _next_clock_time_utc(sessions: Sessions, time_of_day_s: int) -> Floats:
    """Return the first moment after each arrival at which the site's clock shows this time."""
    days = (to_clock(sessions.arrival_utc, sessions.timezone) - time_of_day_s) // DAY_S
    return from_clock((days + 1) * DAY_S + time_of_day_s, sessions.timezone)
