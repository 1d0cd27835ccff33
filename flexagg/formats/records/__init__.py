"""Read charging records and flex-offers, whose layout is recognised by their content."""

import numpy as np

from flexagg.formats.records import charging, flexoffer, hourly, ocpi
from flexagg.formats.records.common import Imported, RecordOptions
from flexagg.formats.tabular.sheets import Source, read_document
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
        If it is unclear what the columns hold, or no record can be used.
    """
    document = read_document(path).narrowed_to(options.sheet)
    known = next(filter(None, (source(document, options) for source in _SOURCES)), None)
    imported = known or charging.usual_columns(document, options)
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
