"""Read a time series of average carbon intensity, with the reader of price tables."""

import re
from dataclasses import replace

from flexagg.errors import InputError
from flexagg.formats.prices import plain
from flexagg.formats.prices.layout import Layout, PriceOptions, zone_in
from flexagg.formats.prices.series import read_series
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.sheets import Document, Source, read_document
from flexagg.formats.tabular.table import find_table
from flexagg.model.carbon import CarbonIntensity
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import time_text

MAX_G_KWH = 2000
"""No grid's average is higher. Lignite, the worst fuel, emits about 1,200 g/kWh."""
MIN_HIGHEST_G_KWH = 2
"""If no value is higher than this, the file is probably in kg/kWh."""
_CO2_WORDS = "co2|carbon|emission|intensity"
_OTHER_QUANTITY = re.compile(
    r"(?i)marginal|moer|(?<![a-z])(lbs?|t)(?![a-z])|kg.*kwh|(?<![a-z])g.*mwh"
)
_FORMAT = "A CO2 file has a column of times, and the average g CO2/kWh in a column for each zone"


def read_carbon_intensity(path: Source, zone: str, options: PriceOptions) -> CarbonIntensity:
    """Read one bidding zone's average carbon intensity in g CO2/kWh, which is also kg/MWh.

    The values are in the column named after the zone, or in the one whose name speaks of CO2. The
    `options` are those of the day-ahead prices, so only those on time zones, dates and decimals apply.
    """
    document = read_document(path)
    shared = PriceOptions(
        options.timezone,
        price_column=_co2_column(document, zone),
        date_order=options.date_order,
        decimal=options.decimal,
    )
    try:
        layout = plain.recognise(document, shared)
        found = layout and read_series(_without_money(layout), zone, shared)
    except InputError as error:
        raise InputError(f"{error} ({_FORMAT}. It is read like a table of prices.)") from None
    if not found:
        raise InputError(f"{document.source} has no header that names a time. {_FORMAT}.")
    _require_plausible(found[0].series)
    return CarbonIntensity.of(found[0].series)


def _co2_column(document: Document, zone: str) -> str | None:
    """Return the name of the zone's column, if the header speaks of CO2."""
    table = find_table(
        document,
        lambda keys: sum(map(bool, keys)) > 1 and any(re.search(_CO2_WORDS, key) for key in keys),
    )
    if table is None:
        return None
    names = [table.header[column] for column in table.matching(_CO2_WORDS)]
    if len(of_zone := [name for name in names if zone_in(name) in (zone, None)]) != 1:
        raise table.error(
            f"exactly one column must hold the CO2 intensity of {zone}, and the candidates are "
            f"{', '.join(names)}; remove or rename the others"
        )
    return of_zone[0]


def _without_money(layout: Layout) -> Layout:
    """Refuse columns of another quantity, and label the others so that their values are not converted."""
    for values in layout.prices:
        heading = layout.table.heading(values.column)
        if find_unit(heading)[0] or values.kind != "day-ahead" or _OTHER_QUANTITY.search(heading):
            raise layout.table.error(
                f"{heading} is not an average in g CO2/kWh; give such a column"
            )
    return replace(
        layout, prices=[replace(values, unit="EUR/MWh", kind="co2") for values in layout.prices]
    )


def _require_plausible(series: PriceSeries) -> None:
    g_kwh = series.eur_mwh
    if (is_wrong := (g_kwh < 0) | (g_kwh > MAX_G_KWH)).any():
        row = is_wrong.argmax()
        raise InputError(
            f"{series.source} has {g_kwh[row]:g} at {time_text(int(series.start_utc[row]), 'UTC')}, "
            f"which is no CO2 intensity. Give averages from 0 to {MAX_G_KWH:,} g/kWh, and leave a "
            "missing value empty."
        )
    if g_kwh.max() < MIN_HIGHEST_G_KWH:
        raise InputError(
            f"{series.source}: its highest value is {g_kwh.max():g}, which is too low for g CO2/kWh. "
            "If the values are in kg/kWh, multiply them by 1,000."
        )
