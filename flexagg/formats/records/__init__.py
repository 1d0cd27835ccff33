"""Read charging records and flex-offers, whose layout is recognised by their content."""

from flexagg.errors import InputError
from flexagg.formats.records import charging, flexoffer, hourly, ocpi
from flexagg.formats.records.common import Imported, RecordOptions
from flexagg.formats.tabular.sheets import Source, read_document
from flexagg.formats.tabular.table import names_in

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
