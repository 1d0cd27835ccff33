"""Get a year of Danish day-ahead or imbalance prices, or a grid company's tariff, from Energinet."""

import contextlib
import datetime as dt
import logging
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.formats.energinet_service import ServiceError, records_of, require_downloads_allowed
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import csv_bytes, json_text
from flexagg.model.prices import ENERGINET_CREDIT
from flexagg.model.time_grid import (
    DANISH_TIME,
    HOUR_S,
    ONE_DAY,
    local_time,
    midnight_utc,
    time_text,
)

DATA_FOLDER = Path("data")
ZONES = ("DK1", "DK2")
FIRST_YEAR = 2000
GRID_COMPANIES = {
    "radius": "5790000705689:DT_C_01",
    "cerius": "5790000705184:30TR_C_ET",
    "n1": "5790001089030:CD+CD R",
    "konstant": "5790000704842:151-NT01T",
}
"""Each company's GLN, and the codes of its tariff for households."""

log = logging.getLogger(__name__)


class DownloadError(InputError):
    """The prices could not be downloaded, and no file was written."""


@dataclass(frozen=True)
class _DataSet:
    """It holds one kind of price from one moment up to another."""

    name: str
    time_key: str
    price_key: str
    step_s: int
    first_utc: int = 0
    end_utc: int = 2**62


_QUARTER_HOURS_UTC = midnight_utc(dt.date(2025, 10, 1), DANISH_TIME)
_IMBALANCE_QUARTERS_UTC = int(dt.datetime(2025, 3, 4, 12, tzinfo=dt.UTC).timestamp())
_DAY_AHEAD = (
    _DataSet("Elspotprices", "HourUTC", "SpotPriceEUR", 3600, end_utc=_QUARTER_HOURS_UTC),
    _DataSet("DayAheadPrices", "TimeUTC", "DayAheadPriceEUR", 900, _QUARTER_HOURS_UTC),
)
_IMBALANCE = (
    _DataSet(
        "RegulatingBalancePowerdata",
        "HourUTC",
        "ImbalancePriceEUR",
        3600,
        end_utc=_IMBALANCE_QUARTERS_UTC,
    ),
    _DataSet("ImbalancePrice", "TimeUTC", "ImbalancePriceEUR", 900, _IMBALANCE_QUARTERS_UTC),
)


def locate(name: str) -> Path:
    """Find a price file in the current folder or in `data/`.

    A missing `YEAR.csv` is downloaded, and one in `data/` gets the days that have come out since.
    """
    match = re.fullmatch(r"(?:data/)?(\d{4})\.csv", name)
    for path in (Path(name), DATA_FOLDER / name):
        if path.exists():
            if match and path.parent == DATA_FOLDER:
                _refresh(int(match[1]), path)
            return path
    if not match:
        raise InputError(
            f"There is no price file {name}, here or in {DATA_FOLDER}/. Check the path."
        )
    try:
        return download_year(int(match[1]))
    except DownloadError as error:
        raise DownloadError(f"{name} is neither here nor in {DATA_FOLDER}/. {error}") from None


def download_year(year: int, path: Path | None = None) -> Path:
    """Download a year's DK1 and DK2 prices in EUR/MWh, and return the path of the CSV file.

    The default path is `data/YEAR.csv`. The current year ends with tomorrow once its prices are
    out, and else with today. If any price is missing, nothing is written.
    """
    path = path or DATA_FOLDER / f"{year}.csv"
    _require_year(year)
    with _downloading(f"prices of {year}", str(year), path):
        prices = _day_ahead_from(dt.date(year, 1, 1))
        if prices.empty:
            raise ServiceError("the year has none as yet")
    write_files({path: _csv(prices)})
    if (last_day := local_time(int(prices.index[-1]), DANISH_TIME).date()) < dt.date(year, 12, 31):
        log.info("%s ends with %s.", path, last_day)
    return path


def _refresh(year: int, path: Path) -> None:
    """Add later days to a downloaded year, if any can be out. What the file holds stays as it is."""
    content = read_bytes(path)
    first_time = _time_texts([midnight_utc(dt.date(max(year, FIRST_YEAR), 1, 1), DANISH_TIME)])[0]
    is_download = content.startswith(f"time_utc,{','.join(ZONES)}\n{first_time},".encode())
    last_row = re.search(rb"\n(\d{4}-\d\d-\d\dT[0-9:]{8})Z,[-.,0-9]+\n$", content[-99:])
    if not (is_download and last_row):
        return
    last = pd.to_datetime(last_row[1].decode(), utc=True, errors="coerce")
    if pd.isna(last):
        return
    last_utc = int(last.timestamp())
    first_day = local_time(last_utc, DANISH_TIME).date() + ONE_DAY
    if last_utc + (HOUR_S if last_utc < _QUARTER_HOURS_UTC else 900) != midnight_utc(
        first_day, DANISH_TIME
    ):
        return
    # A day's auction closes at noon on the day before.
    if first_day.year > year or time.time() < midnight_utc(first_day, DANISH_TIME) - 12 * HOUR_S:
        return
    try:
        require_downloads_allowed()
        log.info("Downloading the prices from %s to %s. %s.", first_day, path, ENERGINET_CREDIT)
        if not (prices := _day_ahead_from(first_day)).empty:
            write_files({path: content + _csv(prices).partition(b"\n")[2]})
    except ServiceError as error:
        log.info("%s ends with %s, and is not refreshed: %s.", path, first_day - ONE_DAY, error)


def _day_ahead_from(first_day: dt.date) -> pd.DataFrame:
    """Return the prices from a day to the end of its year, or to the last day that is wholly out."""
    tomorrow = _today() + ONE_DAY
    prices = _rest_of_year(_DAY_AHEAD, first_day, tomorrow + ONE_DAY)
    is_tomorrow = prices.index >= midnight_utc(tomorrow, DANISH_TIME)
    if _lacking(prices[is_tomorrow]):
        prices = prices[~is_tomorrow]
    if lacking := _lacking(prices):
        raise ServiceError(lacking)
    return prices


def download_imbalance(year: int, path: Path | None = None) -> Path:
    """Download a year's imbalance prices, up to yesterday. Real years have gaps, which stay empty."""
    path = path or DATA_FOLDER / f"{year}-imbalance.csv"
    _require_year(year)
    with _downloading(f"imbalance prices of {year}", f"{year} --imbalance", path):
        prices = _rest_of_year(_IMBALANCE, dt.date(year, 1, 1), _today())
        if np.isfinite(prices.to_numpy()).mean() < 0.5:
            raise ServiceError(_lacking(prices))
    if lacking := _lacking(prices):
        log.warning("%s. Their cells are empty.", lacking)
    write_files({path: _csv(prices.add_suffix("_imbalance"))})
    return path


def download_tariff(company: str, path: Path | None = None) -> Path:
    """Download all periods of the tariff of one of `GRID_COMPANIES`, or of any written as GLN:CODE."""
    match = re.fullmatch(r"([0-9]{13}):(.+)", GRID_COMPANIES.get(company.lower(), company))
    if match is None:
        raise InputError(
            f"--tariff {company} is none of {', '.join(GRID_COMPANIES)}. For another grid company, "
            "give its GLN and the code of its tariff, as in 5790000705689:DT_C_01."
        )
    wanted = {
        "GLN_Number": [match[1]],
        "ChargeType": ["D03"],
        "ChargeTypeCode": match[2].split("+"),
    }
    path = path or DATA_FOLDER / f"tariff-{re.sub(r'[^a-z0-9]+', '-', company.lower())}.json"
    with _downloading(f"tariffs of {company}", f"--tariff {company}", path):
        # The bounds of a request apply to ValidFrom, so they would drop a period that began earlier.
        records = records_of("DatahubPricelist", wanted)
        if not records or not all({"ValidFrom", "Price1"} <= record.keys() for record in records):
            raise ServiceError("DatahubPricelist has no such tariff")
    write_files({path: json_text({"dataset": "DatahubPricelist", "records": records}).encode()})
    return path


def _today() -> dt.date:
    return local_time(int(time.time()), DANISH_TIME).date()


def _require_year(year: int) -> None:
    if not FIRST_YEAR <= year <= (last := (_today() + ONE_DAY).year):
        raise InputError(f"There are no prices for {year}. Choose from {FIRST_YEAR} to {last}.")


@contextlib.contextmanager
def _downloading(what: str, arguments: str, path: Path) -> Iterator[None]:
    try:
        require_downloads_allowed()
        log.info("Downloading the %s to %s. %s.", what, path, ENERGINET_CREDIT)
        yield
    except ServiceError as error:
        raise DownloadError(
            f"The {what} were not downloaded: {error}. Run `flexagg prices download {arguments}` "
            f"when the service can be reached, or copy the file to {path}."
        ) from None


def _rest_of_year(data_sets: Sequence[_DataSet], first: dt.date, end: dt.date) -> pd.DataFrame:
    """Return a year's prices from one day up to another, by each start in UTC and by zone."""
    days = first, min(dt.date(first.year + 1, 1, 1), end)
    first_utc, end_utc = (midnight_utc(day, DANISH_TIME) for day in days)
    spans = [(own, max(first_utc, own.first_utc), min(end_utc, own.end_utc)) for own in data_sets]
    if not (parts := [_prices(own, begin, stop) for own, begin, stop in spans if begin < stop]):
        raise ServiceError("the year has none as yet")
    return pd.concat(parts)


def _prices(data_set: _DataSet, first_utc: int, end_utc: int) -> pd.DataFrame:
    first, last = (local_time(moment, DANISH_TIME).date() for moment in (first_utc, end_utc - 1))
    records = records_of(data_set.name, {"PriceArea": ZONES}, start=first, end=last + ONE_DAY)
    time_key, price_key = data_set.time_key, data_set.price_key
    try:
        found = pd.DataFrame(records, columns=[time_key, "PriceArea", price_key]).drop_duplicates()
        found[time_key] = found[time_key].to_numpy("datetime64[s]").astype(np.int64)
        prices = found.pivot(index=time_key, columns="PriceArea", values=price_key).astype(float)
    except (ValueError, TypeError, KeyError):
        raise ServiceError(f"the reply for {data_set.name} is not a price list") from None
    return prices.reindex(index=np.arange(first_utc, end_utc, data_set.step_s), columns=list(ZONES))


def _lacking(prices: pd.DataFrame) -> str:
    """Say how many prices are missing, if any are."""
    if not (missing := ~np.isfinite(prices.to_numpy())).any():
        return ""
    row, column = np.argwhere(missing)[0]
    where = f"{ZONES[column]} at {time_text(int(prices.index[row]), DANISH_TIME)}"
    return f"the reply lacks {missing.sum():,} of {missing.size:,} prices, first {where}"


def _time_texts(moments_utc: Iterable[int]) -> "pd.Index[str]":
    return pd.to_datetime(list(moments_utc), unit="s").strftime("%Y-%m-%dT%H:%M:%SZ")


def _csv(prices: pd.DataFrame) -> bytes:
    columns = {name: prices[name] for name in prices.columns}
    # Prices are whole cents. Further decimals are round-off from the service's 32-bit floats.
    return csv_bytes({"time_utc": _time_texts(prices.index), **columns}, decimals=2)
