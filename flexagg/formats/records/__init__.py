"""Charging records and flex-offers, recognised by their content."""

from flexagg.errors import InputError
from flexagg.formats.records import charging, flexoffer, hourly, ocpi
from flexagg.formats.records.common import Imported, RecordOptions
from flexagg.formats.tabular.sheets import Source, read_document
from flexagg.formats.tabular.table import names_in

_SOURCES = (charging.named_columns, flexoffer.read, ocpi.read, hourly.read, charging.known_layout)


def read_records(path: Source, options: RecordOptions) -> Imported:
    """Read the stays in a file. It is an error if none of them can be used."""
    document = read_document(path).narrowed_to(options.sheet)
    imported = next(filter(None, (source(document, options) for source in _SOURCES)), None)
    if imported is None:
        raise InputError(
            f"{path} is in no layout that flexagg knows. Name its columns with --arrival-column, "
            "--departure-column and --energy-column. "
            f"Found: {names_in(document)}."
        )
    imported.require_usable()
    imported.notes.extend(imported.unreadable_note())
    if not options.energy_is_need:
        imported.table.name_unused_columns()
    return imported
