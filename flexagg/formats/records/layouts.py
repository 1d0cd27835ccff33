"""The sources of charging records that flexagg knows, by the names of their columns."""

from dataclasses import dataclass

from flexagg.formats.records.power import AC_KW, DC_KW
from flexagg.formats.records.roles import Columns
from flexagg.formats.tabular.table import key


@dataclass(frozen=True)
class Layout:
    """A source's columns, and what it is known to leave unsaid."""

    name: str
    columns: Columns
    """A role may list several names, separated by "|". The first that exists is used."""
    is_known_by: str = ""
    """A table must have one of these columns too, where the required ones are too common to tell."""
    seeks_usual_names: bool = False
    """The table may come from anywhere, so the roles that `columns` lacks are sought by their usual names."""
    timezone: str | None = None
    """The zone of the site's clocks."""
    stamp_timezone: str | None = None
    """The zone of times without an offset, if it is not the site's."""
    day_first: bool = False
    may_swap_dates: bool = False
    caveat: str = ""
    revisions: str = ""
    """A column of lists, whose first entry holds the stated departure and energy of a driver who gave any."""
    max_kw: float | None = None
    """The highest power of the source's chargers, if they are all of one kind."""

    def is_header(self, keys: list[str]) -> bool:
        def has(name: str) -> bool:
            return key(name) in keys or all(key(part) in keys for part in name.split("+"))

        required = [self.columns[role] for role in ("arrival", "departure", "energy_kwh")]
        return all(
            any(map(has, names.split("|"))) for names in (*required, self.is_known_by) if names
        )


def _columns(arrival: str, departure: str, energy_kwh: str, **others: str) -> Columns:
    required = {"arrival": arrival, "departure": departure, "energy_kwh": energy_kwh}
    return {**required, "connector": "connector|connector_id", **others}


_OSLO, _LONDON = "Europe/Oslo", "Europe/London"
_BRITISH = "The publisher names no time zone; British clock time is used."
_DUTCH = (
    "The header says UTC, and that is used; but ElaadNL's stamps may be Dutch clock time. "
    "`stamp_timezone=Europe/Amsterdam` reads them so."
)
LAYOUTS = (
    Layout(
        "Norway 2021",
        _columns(
            "Start_plugin",
            "End_plugout",
            "El_kWh",
            id="session_ID",
            vehicle="User_ID",
            site="Garage_ID",
        ),
        timezone=_OSLO,
        max_kw=AC_KW,
        day_first=True,
    ),
    Layout(
        "Norway 2024",
        _columns(
            "plugin_time",
            "plugout_time",
            "energy_session",
            id="session_id",
            vehicle="user_id",
            site="location",
        ),
        timezone=_OSLO,
        max_kw=AC_KW,
    ),
    Layout(
        "UK chargepoint analysis",
        _columns(
            "StartDate+StartTime", "EndDate+EndTime", "Energy", id="ChargingEvent", charger="CPID"
        ),
        is_known_by="ChargingEvent|CPID",
        max_kw=AC_KW,
        timezone=_LONDON,
        caveat=_BRITISH,
    ),
    Layout(
        "Dundee",
        _columns(
            "Start Date+Start Time",
            "End Date+End Time",
            "Total kWh",
            id="Charging event",
            charger="CP ID",
        ),
        is_known_by="Charging event|CP ID",
        max_kw=DC_KW,
        timezone=_LONDON,
        may_swap_dates=True,
        caveat=_BRITISH,
    ),
    Layout(
        "ACN-Data",
        _columns(
            "connectionTime",
            "disconnectTime",
            "kWhDelivered",
            id="sessionID",
            charging_end="doneChargingTime",
            vehicle="userID",
            charger="stationID",
            site="siteID",
            stated_departure="requestedDeparture",
            stated_energy_kwh="kWhRequested",
        ),
        stamp_timezone="UTC",
        revisions="userInputs",
    ),
    Layout(
        "ACN-Data with statements",
        _columns(
            "plug_in",
            "plug_out",
            "energy_kwh",
            charging_end="done_charging",
            vehicle="user",
            charger="station",
            stated_departure="stated_plug_out",
            stated_energy_kwh="stated_kwh",
        ),
        is_known_by="stated_plug_out",
        timezone="America/Los_Angeles",
        max_kw=AC_KW,
    ),
    Layout(
        "ElaadNL",
        _columns(
            "UTCTransactionStart",
            "UTCTransactionStop",
            "TotalEnergy",
            id="TransactionId",
            power_kw="MaxPower",
            charging_duration="ChargeTime",
            vehicle="StartCard",
            charger="ChargePoint",
        ),
        max_kw=AC_KW,
        timezone="Europe/Amsterdam",
        stamp_timezone="UTC",
        day_first=True,
        caveat=_DUTCH,
    ),
    Layout(
        "Boulder",
        _columns(
            "Start_Date___Time",
            "End_Date___Time",
            "Energy__kWh_",
            id="ObjectId",
            charging_duration="Charging_Time__hh_mm_ss_",
            charger="Station_Name",
            site="Address",
        ),
        is_known_by="ObjectId|ObjectId2|GHG_Savings__kg_",
        max_kw=AC_KW,
        timezone="America/Denver",
    ),
    Layout("plain table", _columns("arrival", "departure", "energy_kwh"), seeks_usual_names=True),
)
NAMED_COLUMNS = Layout("columns named by options", {}, seeks_usual_names=True)
USUAL_COLUMNS = Layout("columns with usual names", {}, seeks_usual_names=True)
