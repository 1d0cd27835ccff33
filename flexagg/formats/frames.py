"""Wrap pandas objects as documents, so that they pass through the same readers as files."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.prices.layout import is_zone_code
from flexagg.formats.tabular.currencies import find_unit
from flexagg.formats.tabular.sheets import Document, Source


def source_name(given: pd.DataFrame | Path | str, name: str) -> str:
    """Return what messages call a file, or a DataFrame that was passed as the argument `name`."""
    return f"the DataFrame `{name}`" if isinstance(given, pd.DataFrame) else str(given)


def table_source(given: pd.DataFrame | Path | str, name: str) -> Source:
    """Return a file or a DataFrame in the form that the readers accept."""
    if isinstance(given, pd.DataFrame):
        return Document.of_frame(given, source_name(given, name))
    return Path(given)


def price_document(prices: "pd.Series[Any]", name: str, kind: str = "price") -> Document:
    """Return a Series of prices by start time as a document.

    The Series' name may be a zone's code, or give a unit other than EUR/MWh.
    """
    if not isinstance(prices.index, pd.DatetimeIndex):
        raise InputError(
            f"The Series `{name}` has no times. Pass one whose index is a DatetimeIndex of the "
            "intervals' starts, with a time zone."
        )
    label, index = str(prices.name or ""), prices.index
    zone = label if is_zone_code(label) else ""
    unit = label if any(find_unit(label)) else "EUR/MWh?"
    columns = {
        "time": index.tz_convert("UTC") if index.tz else index,
        f"{zone} {kind} {unit}": prices.to_numpy(),
    }
    return Document.of_frame(pd.DataFrame(columns), f"the Series `{name}`")


def tariff_document(eur_mwh: "pd.Series[Any]") -> Document:
    """Return a Series of EUR/MWh as a table of periods.

    Its index holds the clock hours, or the times, from which each price holds. A time's price
    lasts for the Series' usual step.
    """
    index, source = eur_mwh.index, "the Series `tariff`"
    if not isinstance(index, pd.DatetimeIndex):
        return Document.of_frame(
            pd.DataFrame({"from_h": index, "eur_mwh": eur_mwh.to_numpy()}), source
        )
    step = pd.Series(index.sort_values()).diff().median()
    if not step <= pd.Timedelta(hours=1):
        raise InputError(
            f"{source} must have a price for each hour or quarter. Or pass a DataFrame of periods."
        )
    starts, ends = index.tz_localize(None), (index + step).tz_localize(None)
    days, hour = starts.normalize(), pd.Timedelta(hours=1)
    periods = pd.DataFrame(
        {
            "valid_from": days,
            "valid_to": days + pd.Timedelta(days=1),
            "from_h": (starts - days) / hour,
            "to_h": (ends - days) / hour,
            "eur_mwh": eur_mwh.to_numpy(),
        }
    )
    # The hour that the clocks repeat takes the price of its second occurrence.
    periods = periods[
        np.asarray(ends > starts) & ~(starts.duplicated("last") & (index.tz is not None))
    ]
    return Document.of_frame(periods.dropna(), source)
