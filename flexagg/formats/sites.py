"""Read tables of sites with their limits and tariffs."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Source, read_document
from flexagg.formats.tabular.table import Table, find_table
from flexagg.formats.tariffs import read_tariff
from flexagg.formats.tariffs.stated import TariffOptions
from flexagg.formats.writing import unguarded
from flexagg.model.arrays import Floats, Mask, Texts
from flexagg.model.names import folded, with_one_spelling
from flexagg.model.sites import site_keys
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import HOUR_S, QUARTER_S, QUARTERS_PER_DAY

MAX_LIMIT_KW = 10**8
_TIME_HEADING = "^(from|to(?!t|wn)|until|till|start|begin|end|hour|time|valid|date|day|month)"


def read_site_tariffs(
    source: Source, options: TariffOptions, known: Iterable[str] = ()
) -> dict[int, Tariff]:
    """Return the tariffs of a column `tariff`, by the sites' keys.

    A cell is read by `read_tariff`, and a file name in it is relative to the table's folder. A site's
    name takes its spelling from those that are `known`.
    """
    table = _site_table(source)
    if (column := table.find("tariff")) is None:
        return {}
    table.keep(table.texts(column) != "")
    cells = unguarded(table.texts(column))
    keys = site_keys(
        with_one_spelling(unguarded(table.texts(*table.columns("site"))), "site", known)
    )
    first_cells = pd.Series(cells).groupby(keys).transform("first").to_numpy()
    table.fault(cells != first_cells, "the site has another tariff above; give it one", column)
    table.check()
    folder, tariffs = source.parent if isinstance(source, Path) else Path(), {}
    for cell in dict.fromkeys(cells):
        try:
            tariffs[cell] = read_tariff(cell, options, folder)
        except InputError as error:
            cause = re.sub("^`tariff=([^`]*)`", r"the tariff \1", str(error)).rstrip(".")
            raise table.error(cause, int(np.argmax(cells == cell))) from None
    return {key: tariffs[cell] for key, cell in zip(keys.tolist(), cells, strict=True)}


def read_site_limits(source: Source) -> tuple[Texts, Floats, Mask]:
    """Read a table of sites and their power limits.

    Parameters
    ----------
    source : Path or Document
        A table with the columns `site` and `limit_kw`, or `limit_a` for amperes on each phase; a row fills in
        one of the two. With a column `from_h`, a limit holds from
        that clock hour until the site's next one, and the last holds through midnight.

    Returns
    -------
    names : numpy.ndarray
        The sites. One that has a tariff and no limit is left out.
    limits : numpy.ndarray
        The limit of each site (rows) in each of the day's 96 quarters of an hour (columns).
    is_in_amperes : numpy.ndarray
        Whether each site's limit is in amperes, or else in kW.
    """
    table = _site_table(source)
    if table.find("tariff") is not None and not table.matching("limit|kw$"):
        return np.empty(0, object), np.empty((0, QUARTERS_PER_DAY)), np.empty(0, bool)
    if (amperes := table.find("limit_a")) is None:
        columns = {"kW": table.columns("site", "limit_kw")[1]}
    else:
        columns = {"A": amperes} | ({} if (kw := table.find("limit_kw")) is None else {"kW": kw})
    if (tariff_column := table.find("tariff")) is not None:
        has_no_limit = np.all([table.is_empty(column) for column in columns.values()], axis=0)
        table.keep(table.is_empty(tariff_column) | ~has_no_limit)
    (site_column,) = table.columns("site")
    hour_column = table.find("from_h")
    if unknown := [
        name
        for column, name in enumerate(table.header)
        if column != hour_column and re.search(_TIME_HEADING, table.keys[column])
    ]:
        raise table.error(
            f"the column {unknown[0]} is not read; give a limit's clock hour as from_h"
        )
    names, (limits, is_in_amperes) = unguarded(table.texts(site_column)), _limits(table, columns)
    quarters = np.zeros(len(table))
    if hour_column is not None:
        hours = numbers(table, hour_column, "h", missing="allowed")
        quarters = np.nan_to_num(hours) * HOUR_S / QUARTER_S
    table.fault(names == "", "the site has no name; give that of its sessions")
    table.fault(
        is_in_amperes != pd.Series(is_in_amperes).groupby(names).transform("first").to_numpy(),
        "the site has a limit in another unit above; use one unit",
        site_column,
    )
    table.fault(
        ~np.isin(quarters, np.arange(QUARTERS_PER_DAY)), "from_h must be 0 to 23.75, in quarters"
    )
    table.fault(
        pd.DataFrame({"site": names, "from": quarters}).duplicated().to_numpy(),
        "it is listed above; remove one row, or give each its clock hour in a column from_h",
        site_column,
    )
    spellings = pd.Series(names).groupby(list(map(folded, names)))
    table.fault(
        names != spellings.transform("first").to_numpy(),
        "the site is spelt otherwise above; use one spelling",
        site_column,
    )
    table.check()
    table.name_unused_columns()
    site, distinct = pd.factorize(names)
    by_quarter = np.full((len(distinct), QUARTERS_PER_DAY), np.nan)
    by_quarter[site, quarters.astype(np.int64)] = limits
    two_days = pd.DataFrame(np.tile(by_quarter, 2)).ffill(axis=1).to_numpy()
    return (
        np.asarray(distinct),
        two_days[:, QUARTERS_PER_DAY:],
        np.bincount(site, is_in_amperes) > 0,
    )


def _limits(table: Table, columns: dict[str, int]) -> tuple[Floats, Mask]:
    """Return each row's limit from one of these columns by unit, and whether that is in amperes."""
    limits = {}
    for unit, column in columns.items():
        limits[unit] = numbers(
            table, column, unit, missing="allowed" if len(columns) > 1 else "fault"
        )
        is_wrong = (limits[unit] < 0) | (limits[unit] > MAX_LIMIT_KW)
        table.fault(is_wrong, f"a limit must be 0 to {MAX_LIMIT_KW:,} {unit}", column)
    if len(columns) > 1:
        is_empty = [table.is_empty(column) for column in columns.values()]
        table.fault(is_empty[0] == is_empty[1], "fill in either limit_kw or limit_a")
    amperes = limits.get("A", np.full(len(table), np.nan))
    return np.fmax(amperes, limits.get("kW", np.nan)), ~np.isnan(amperes)


def _site_table(source: Source) -> Table:
    if (table := find_table(read_document(source), lambda keys: "site" in keys)) is None:
        raise InputError(f"{source} has no header site,limit_kw. Add it.")
    if len(table) == 0:
        raise InputError(
            f"{source} has no rows. Give one for each site that has a limit or a tariff."
        )
    return table
