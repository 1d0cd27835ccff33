"""Recognise public data sets of charging records, so that a report can credit them.

A layout alone does not identify a data set, since anyone's export may have the same columns. The
records must also have the publisher's identifiers, and lie in the years that were published.
"""

import re
from dataclasses import dataclass

import pandas as pd

from flexagg.formats.records.common import Imported
from flexagg.model.sessions import Sessions
from flexagg.model.time_grid import local_time


@dataclass(frozen=True)
class DataSet:
    """A public data set, and the signs by which it is recognised."""

    layout: str
    """The name of its entry in `LAYOUTS`."""
    column: str
    pattern: str
    """Every usable record's cell in `column` matches this regular expression."""
    years: tuple[int, int]
    """The first and the last year of its arrivals."""
    credit: str


_ACN = "ACN-Data, by Caltech (ev.caltech.edu/dataset); ask the publisher for its licence"
DATA_SETS = (
    DataSet(
        "Norway 2021",
        "Garage_ID",
        r"(AdA|AdO|AsO|Bl|MS|NR|SR|UT)\d+|Ris",
        (2018, 2020),
        "Charging in apartment garages in Trondheim, by Sørensen, Lindberg, Sartori and Andresen "
        "(SINTEF, NTNU), doi:10.17632/jbks2rcwyj, CC BY 4.0",
    ),
    DataSet(
        "Norway 2024",
        "location",
        r"ASK|BAR|BAR_2|BER|BOD|KRO|OSL_[12ST]|TRO|TRO_R",
        (2018, 2021),
        "Residential charging in Norway, by Sørensen et al. (SINTEF), doi:10.5281/zenodo.13896176, "
        "CC BY 4.0",
    ),
    DataSet(
        "UK chargepoint analysis",
        "CPID",
        r"AN\d{5}",
        (2017, 2017),
        "Electric Chargepoint Analysis 2017, by the UK Department for Transport, Open Government "
        "Licence v3.0",
    ),
    DataSet(
        "Dundee",
        "Group",
        r".*Dundee.*|",
        (2017, 2018),
        "Open data of Dundee City Council; its later releases are under the Open Government Licence "
        "v3.0",
    ),
    DataSet("ACN-Data", "siteID", r"0*(1|2|19)", (2018, 2021), _ACN),
    DataSet("ACN-Data with statements", "site", "jpl", (2018, 2021), _ACN),
    DataSet(
        "ElaadNL",
        "ChargePoint",
        r"[0-9a-f]{32}",
        (2019, 2019),
        "Open charging transactions of ElaadNL; ask the publisher for its licence",
    ),
    DataSet("Boulder", "City", "Boulder", (2018, 2023), "Open data of the City of Boulder, CC0"),
)


def credit_of(imported: Imported) -> str | None:
    """Return the credit of the public data set that these records belong to, if any."""
    layout = imported.layout.partition(",")[0]
    data_set = next((known for known in DATA_SETS if known.layout == layout), None)
    if data_set is None or (column := imported.table.find(data_set.column)) is None:
        return None
    sessions = imported.usable
    assert isinstance(sessions, Sessions)
    first_year, last_year = (
        local_time(int(moment_utc), sessions.timezone).year
        for moment_utc in (sessions.arrival_utc.min(), sessions.arrival_utc.max())
    )
    cells = pd.unique(imported.table.texts(column)[imported.audit.usable])
    is_match = data_set.years[0] <= first_year and last_year <= data_set.years[1]
    is_match &= any(cells) and all(re.fullmatch(data_set.pattern, cell) for cell in cells)
    return data_set.credit if is_match else None
