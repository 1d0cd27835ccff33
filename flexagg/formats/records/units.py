"""Read a column of energy or power in the unit that the user, its header, a column or a cell gives."""

import re
from collections.abc import Mapping

import numpy as np

from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.table import Table
from flexagg.model.arrays import Floats

KWH_PER = {"wh": 0.001, "kwh": 1, "mwh": 1000}
KW_PER = {"w": 0.001, "kw": 1}


def unit_in(text: str, units: Mapping[str, float]) -> str | None:
    """Return the one of these units that a heading names, if any.

    >>> [unit_in(text, KWH_PER) for text in ("Energy when full (kWh)", "energy_watt_hours", "EnergyWh")]
    ['kwh', 'wh', 'wh']
    """
    words = re.sub(
        r"(?<=[a-z])(?<![kM])(?=W)|(?<=[a-z])(?=[kKM]W)|(?<=Wh)(?=[A-Z])|[\W\d_]+", " ", text
    ).lower()
    words = re.sub(
        r"(kilo ?)?watts?( ?hours?)?",
        lambda own: "k" * bool(own[1]) + "w" + "h" * bool(own[2]),
        words,
    )
    run_together = re.search("kwh|kw$", words)
    return next(
        (own for own in [*words.split(), run_together and run_together[0]] if own in units), None
    )


def amounts(
    table: Table, column: int, unit: str, units: Mapping[str, float], decimal: str | None
) -> Floats:
    """Return a column's numbers in kWh or kW, or NaN. A cell such as "850 Wh" has a unit of its own."""
    table.units[column] = ""  # The caller has dealt with the heading's.
    values = units[unit] * numbers(table, column, unit, decimal, "anything")
    for other in units if np.isnan(values).any() else ():
        values = np.where(
            np.isnan(values),
            units[other] * numbers(table, column, other, decimal, "anything"),
            values,
        )
    return values
