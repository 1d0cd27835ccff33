"""Read a grid tariff from bands of clock hours, a table or YAML of periods, or Energinet's price list."""

from pathlib import Path

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.tabular.sheets import Document, Source, read_document
from flexagg.formats.tariffs import energinet, periods
from flexagg.formats.tariffs.periods_yaml import yaml_document
from flexagg.formats.tariffs.stated import TariffOptions, in_euros
from flexagg.model.clock_bands import quarter_means, read_bands
from flexagg.model.tariff import Tariff, TariffPeriod


def read_tariff(
    given: str | Source, options: TariffOptions | None = None, folder: Path = Path()
) -> Tariff:
    """Read a grid tariff.

    Parameters
    ----------
    given : str, Path or Document
        A file, FILE:NAME for one of a file's tariffs, or bands written as FROM-TO=EUR_PER_MWH. FROM
        and TO are clock hours or HH:MM, and a band may run past midnight. Hours outside all bands
        are free.
    options : TariffOptions, optional
        What the file leaves unsaid.
    folder : Path
        A file's name is relative to this folder.

    Returns
    -------
    Tariff
        The tariff in EUR/MWh.

    Examples
    --------
    >>> read_tariff("17-21=90,22-6=10").periods[0].eur_mwh[::4][[0, 6, 17, 21, 22]].tolist()
    [10.0, 0.0, 90.0, 0.0, 10.0]
    """
    source, name = (
        (given, None) if isinstance(given, Document) else _file_and_name(str(given), folder)
    )
    if source is None:
        eur_mwh = quarter_means(np.nan_to_num(read_bands(str(given), "`tariff=`", "EUR_PER_MWH")))
        return Tariff((TariffPeriod(eur_mwh),), f"{given} EUR/MWh")
    if isinstance(source, Path) and source.suffix.lower() in (".yaml", ".yml"):
        document = yaml_document(source)
    else:
        document = read_document(source)
    options = options or TariffOptions()
    stated = energinet.read(document, name, options) or periods.read(document, name, options)
    if stated is None:
        raise InputError(
            f"{source} has no header such as valid_from,valid_to,from_h,to_h,eur_mwh, and is no "
            "price list of Energinet's. Add the header, or name a YAML file *.yaml."
        )
    return in_euros(stated, source, options.exchange_rate)


def _file_and_name(given: str, folder: Path) -> tuple[Path | None, str | None]:
    """Return the file and the name of the tariff in it, or nothing for bands."""
    file, _, name = given.rpartition(":")
    for path, chosen in ((folder / given, None), (folder / file, name.strip() or None)):
        try:
            if path.is_file():
                return path, chosen
        except (OSError, ValueError):  # Bands can be longer than a file's name may be.
            continue
    if "=" not in given:
        raise InputError(f"`tariff={given}` is neither a file nor bands such as 17-21=90,21-17=15.")
    return None, None
