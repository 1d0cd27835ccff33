"""The result of `generate` and `import_records`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from flexagg.api.results import Result
from flexagg.errors import InputError
from flexagg.formats.atomic import Files
from flexagg.formats.sessions_csv import sessions_frame
from flexagg.model.fleet import Fleet
from flexagg.model.record_source import Provenance
from flexagg.model.selection import typical_day
from flexagg.model.sessions import Sessions
from flexagg.store.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class MadeFleet(Result):
    """One day's fleet, dated sessions, or both.

    Attributes
    ----------
    record : dict
        The number of sessions and their need in kWh. After an import, it also counts the rows that
        were repaired or left out.
    """

    record: dict[str, Any]
    _fleet: Fleet | None = None
    _days: Callable[[], Iterable[Sessions]] | None = None
    """A function that yields the sessions again, so that millions need not be kept in memory."""

    @cached_property
    def fleet(self) -> pd.DataFrame | None:
        """One day's sessions, for `aggregate`, `evaluate` and `backtest`.

        The columns are `id`, `arrival_h` and `departure_h` in hours after midnight, `energy_kwh` and
        `power_kw`. It is `None` if only dated sessions were drawn.
        """
        return None if self._fleet is None else self._fleet.to_frame()

    @cached_property
    def sessions(self) -> pd.DataFrame | None:
        """The dated sessions, for `replay`, `bid` and `dispatch`.

        The columns are those of `sessions.csv`, with energy in kWh and power in kW. It is `None` if
        there are no dates.
        """
        return None if self._days is None else sessions_frame(Sessions.joined(list(self._days())))

    def to_fleet(self) -> Fleet:
        """Return one day's sessions as arrays, or raise an `InputError` if only dated ones were drawn.

        Returns
        -------
        Fleet
        """
        if self._fleet is None:
            raise InputError(
                "This result holds dated sessions, and no fleet of one day. Make it without "
                "`first_day=` and `last_day=`, or pass its `sessions` to `replay()`."
            )
        return self._fleet

    def plot(self) -> "Figure":
        """Draw at which hours the sessions arrive and leave, and the kWh that they need.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from flexagg.report.figures import fleet_figure

        fleet = self._fleet
        if fleet is None:
            assert self._days is not None
            fleet = typical_day(Sessions.joined(list(self._days())), None, 0, "all")[0]
        return fleet_figure(fleet, self._headline())

    def _headline(self) -> str:
        size = self.record["sessions" if self._fleet is None else "vehicles"]
        cars = f", for {self.record['cars']:,} cars" if self.record.get("cars") else ""
        return f"{size:,} sessions that need {self.record['energy_kwh']:,.1f} kWh{cars}"

    def _overview(self) -> pd.DataFrame:
        if self._days is None:
            return pd.DataFrame() if self.fleet is None else self.fleet.head()
        return sessions_frame(next(iter(self._days())).take(slice(5))).iloc[:, :5]


def store_sessions(
    days: Iterable[Sessions],
    run: Path | str | None,
    also: Files | None = None,
    source: Provenance | None = None,
) -> dict[str, Any]:
    """Write dated sessions to the run, if there is one, and return their number and energy.

    The files in `also` are written in the same commit, and so is the `source` of imported sessions.
    """
    if run is not None:
        return Run(Path(run)).write_sessions(days, also, source)
    sizes = [(len(day), float(day.energy_kwh.sum())) for day in days]
    return dict(zip(("sessions", "energy_kwh"), map(sum, zip(*sizes, strict=True)), strict=True))
