"""Read charging records and flex-offers, whose layout is recognised by their content."""

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.records import charging, flexoffer, hourly, ocpi
from flexagg.formats.records.common import Imported, RecordOptions
from flexagg.formats.tabular.sheets import Source, read_document
from flexagg.formats.tabular.table import names_in
from flexagg.model.fleet import Fleet
from flexagg.model.selection import exceeds_fleet_horizon
from flexagg.model.sessions import Sessions

_SOURCES = (charging.named_columns, flexoffer.read, ocpi.read, hourly.read, charging.known_layout)


def read_records(path: Source, options: RecordOptions) -> Imported:
    """Read the sessions or flex-offers in a file.

    Parameters
    ----------
    path : Path or Document
    options : RecordOptions
        They supply what the file does not state.

    Returns
    -------
    Imported
        The records, and an account of each row that was repaired or left out.

    Raises
    ------
    InputError
        If the layout is unknown, or no record can be used.
    """
    document = read_document(path).narrowed_to(options.sheet)
    imported = next(filter(None, (source(document, options) for source in _SOURCES)), None)
    if imported is None:
        raise InputError(
            f"{path} is in no layout that flexagg knows. Name its columns with `arrival_column=`, "
            "`departure_column=` and `energy_column=`. "
            f"Found: {names_in(document)}."
        )
    imported.require_usable(names_ids=options.is_live)
    imported.notes.extend(imported.unreadable_note())
    if not options.energy_is_need:
        imported.table.name_unused_columns()
    return imported


def read_for_fleet(path: Source, options: RecordOptions) -> Imported:
    """Read the records as `read_records` does, and leave out those that last too long for a fleet."""
    imported = read_records(path, options)
    if isinstance(usable := imported.usable, Sessions):
        too_long = np.flatnonzero(imported.audit.usable)[exceeds_fleet_horizon(usable)]
        imported.audit.leave_out(too_long, f"cannot end by hour {Fleet.horizon_h}")
        imported.require_usable()
    return imported
