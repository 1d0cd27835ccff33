"""The sources of charging records that flexagg knows, by the names of their columns."""

from dataclasses import dataclass

from flexagg.formats.records.power import AC_KW, DC_KW
from flexagg.formats.tabular.table import key

POWER_NAMES = "|".join(
    f"{name}{unit}"
    for name in ("power", "max_power", "charger_power")
    for unit in ("_kw", "_w", "_watts", "")
)


@dataclass(frozen=True)
class Layout:
    """The names of a source's columns. A time may be two columns, as in "Date+Time"."""

    name: str
    arrival: str
    departure: str
    energy: str
    id: str = "id"
    power: str = ""
    """This and the next seven may list several names, separated by "|". The first that exists is used."""
    charging_hours: str = ""
    charging_end: str = ""
    vehicle: str = "vehicle"
    charger: str = "charger"
    site: str = "site"
    connector: str = "connector|connector_id"
    transaction: str = "transaction_id"
    timezone: str | None = None
    """The zone of the site's clocks."""
    stamp_timezone: str | None = None
    """The zone of times without an offset, if it is not the site's."""
    day_first: bool = False
    may_swap_dates: bool = False
    caveat: str = ""
    stated_departure: str = "stated_departure"
    stated_energy: str = "stated_energy_kwh"
    revisions: str = ""
    """A column of lists, whose first entry holds those two for a driver who stated any."""
    max_kw: float | None = None
    """The highest power of the source's chargers, if they are all of one kind."""
    is_known_by: tuple[str, ...] = ()
    """Further columns that a table must have, where the first three are too common to tell."""

    def is_header(self, keys: list[str]) -> bool:
        names = (self.arrival, self.departure, self.energy, *self.is_known_by)
        return all(
            key(name) in keys or all(key(part) in keys for part in name.split("+"))
            for name in names
        )


_OSLO, _LONDON = "Europe/Oslo", "Europe/London"
_BRITISH = "The publisher names no time zone; British clock time is used."
_DUTCH = (
    "The header says UTC, and that is used; but ElaadNL's stamps may be Dutch clock time. "
    "`stamp_timezone=Europe/Amsterdam` reads them so."
)
LAYOUTS = (
    Layout(
        "Norway 2021",
        "Start_plugin",
        "End_plugout",
        "El_kWh",
        "session_ID",
        vehicle="User_ID",
        site="Garage_ID",
        timezone=_OSLO,
        max_kw=AC_KW,
        day_first=True,
    ),
    Layout(
        "Norway 2024",
        "plugin_time",
        "plugout_time",
        "energy_session",
        "session_id",
        vehicle="user_id",
        site="location",
        timezone=_OSLO,
        max_kw=AC_KW,
    ),
    Layout(
        "UK chargepoint analysis",
        "StartDate+StartTime",
        "EndDate+EndTime",
        "Energy",
        "ChargingEvent",
        charger="CPID",
        max_kw=AC_KW,
        timezone=_LONDON,
        caveat=_BRITISH,
    ),
    Layout(
        "Dundee",
        "Start Date+Start Time",
        "End Date+End Time",
        "Total kWh",
        "Charging event",
        charger="CP ID",
        max_kw=DC_KW,
        timezone=_LONDON,
        may_swap_dates=True,
        caveat=_BRITISH,
    ),
    Layout(
        "ACN-Data",
        "connectionTime",
        "disconnectTime",
        "kWhDelivered",
        "sessionID",
        charging_end="doneChargingTime",
        vehicle="userID",
        charger="stationID",
        site="siteID",
        stamp_timezone="UTC",
        stated_departure="requestedDeparture",
        stated_energy="kWhRequested",
        revisions="userInputs",
    ),
    Layout(
        "ACN-Data with statements",
        "plug_in",
        "plug_out",
        "energy_kwh",
        charging_end="done_charging",
        vehicle="user",
        charger="station",
        timezone="America/Los_Angeles",
        max_kw=AC_KW,
        stated_departure="stated_plug_out",
        stated_energy="stated_kwh",
        is_known_by=("stated_plug_out",),
    ),
    Layout(
        "ElaadNL",
        "UTCTransactionStart",
        "UTCTransactionStop",
        "TotalEnergy",
        "TransactionId",
        "MaxPower",
        "ChargeTime",
        vehicle="StartCard",
        max_kw=AC_KW,
        charger="ChargePoint",
        timezone="Europe/Amsterdam",
        stamp_timezone="UTC",
        day_first=True,
        caveat=_DUTCH,
    ),
    Layout(
        "Boulder",
        "Start_Date___Time",
        "End_Date___Time",
        "Energy__kWh_",
        "ObjectId",
        charging_hours="Charging_Time__hh_mm_ss_",
        charger="Station_Name",
        site="Address",
        max_kw=AC_KW,
        timezone="America/Denver",
    ),
    Layout(
        "plain table",
        "arrival",
        "departure",
        "energy_kwh",
        power=POWER_NAMES,
    ),
)
