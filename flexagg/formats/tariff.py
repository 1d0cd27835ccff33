"""Read a tariff as typed on the command line, or from a table of `from_h,eur_mwh`."""

from pathlib import Path

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.clock_bands import QUARTERS_AN_HOUR, read_bands
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import read_document
from flexagg.formats.tabular.table import find_table
from flexagg.model.tariff import Tariff, TariffPeriod
from flexagg.model.time_grid import QUARTERS_A_DAY


def read_tariff(given: str, exchange_rate: float | None = None) -> Tariff:
    """Read a tariff from bands written as FROM-TO=EUR_PER_MWH, or from the file of this name.

    FROM and TO are clock hours, and a band may run past midnight. Hours outside all bands are free.

    >>> read_tariff("17-21=90,22-6=10").periods[0].eur_mwh[::4][[0, 6, 17, 21, 22]].tolist()
    [10.0, 0.0, 90.0, 0.0, 10.0]
    """
    if "=" not in given or Path(given).is_file():
        return _from_file(Path(given))
    eur_mwh = np.nan_to_num(read_bands(given, "--tariff", "EUR_PER_MWH"))
    return Tariff((TariffPeriod(eur_mwh),), f"{given} EUR/MWh")


def _from_file(path: Path) -> Tariff:
    """Read a table in which each price in EUR/MWh holds from its row's hour until the next row's.

    The last price holds through midnight, until the first row's hour.
    """
    if not path.exists():
        raise InputError(f"--tariff {path} is neither a file nor bands such as 17-21=90,21-17=15.")
    if (table := find_table(read_document(path), lambda keys: "fromh" in keys)) is None:
        raise InputError(f"{path} has no header from_h,eur_mwh. Add it.")
    hour_column, price_column = table.columns("from_h", "eur_mwh")
    quarters = QUARTERS_AN_HOUR * numbers(table, hour_column, "h")
    eur_mwh = numbers(table, price_column, "EUR/MWh")
    table.check()
    table.fault(
        ~np.isin(quarters, np.arange(QUARTERS_A_DAY)), "from_h must be 0 to 23.75, in quarters"
    )
    table.fault(
        np.diff(quarters, prepend=-1) <= 0, "from_h must rise from row to row; sort the rows"
    )
    table.check()
    if len(quarters) == 0:
        raise InputError(f"{path} has no rows. Give one for each hour at which the tariff changes.")
    # A quarter-hour before the first row gets the index -1, which is the last row.
    rows = np.searchsorted(quarters, np.arange(QUARTERS_A_DAY), "right") - 1
    return Tariff((TariffPeriod(eur_mwh[rows]),), str(path))
