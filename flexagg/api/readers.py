"""Read fleets, prices and tariffs for Python users, from files or from pandas objects."""

from typing import Unpack

import pandas as pd

from flexagg.api.arguments import FleetLike, PricesLike, Rate, TariffLike, command
from flexagg.api.inputs.fleets import fleet_of
from flexagg.api.inputs.prices import PriceFiles, as_list, tariff_of
from flexagg.api.options import (
    PriceReading,
    ReadFleetArguments,
    ReadPricesArguments,
    ReadTariffArguments,
)
from flexagg.errors import InputError
from flexagg.formats.tariffs.periods import tariff_frame
from flexagg.formats.tariffs.stated import TariffOptions
from flexagg.model.fleet import Fleet
from flexagg.model.prices import PriceSeries


@command(ReadFleetArguments)
def read_fleet(path: FleetLike) -> Fleet:
    """Read a fleet from a file or a DataFrame.

    Returns
    -------
    Fleet
        Times are in hours after midnight, energy in kWh and power in kW. `Fleet.to_frame` gives a
        DataFrame.
    """
    return fleet_of(path)


@command(ReadPricesArguments)
def read_prices(
    path: PricesLike, zone: str | None = None, **options: Unpack[PriceReading]
) -> PriceSeries:
    """Read one zone's day-ahead prices, in any layout that `show_prices` recognises.

    Returns
    -------
    PriceSeries
        The prices in EUR/MWh. `PriceSeries.to_series` gives a Series.
    """
    return PriceFiles(as_list(path), zone, reading=options).series()


@command(ReadTariffArguments)
def read_tariff(
    tariff: TariffLike,
    exchange_rate: Rate | None = None,
    *,
    date_order: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a grid tariff.

    Returns
    -------
    pandas.DataFrame
        The tariff's periods in EUR/MWh, in a form that every `tariff` argument takes. It has the
        columns `country` and `peak_fee_eur_kw_month` if the tariff states them.

    Examples
    --------
    >>> read_tariff("17-21=90,21-17=15")["eur_mwh"].tolist()
    [15.0, 90.0, 15.0]
    """
    if (read := tariff_of(tariff, TariffOptions(exchange_rate, date_order, decimal))) is None:
        raise InputError("`tariff` is empty. Pass bands such as '17-21=90', or a file's name.")
    return tariff_frame(read)
