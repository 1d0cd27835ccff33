"""Download Danish day-ahead prices, imbalance prices and grid tariffs from Energinet."""

import contextlib
import datetime as dt
import json
import logging
import math
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock
import numpy as np
import pandas as pd

from flexagg.errors import InputError, WriteError
from flexagg.formats.atomic import write_files
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import csv_bytes, json_text
from flexagg.model.prices import ENERGINET_CREDIT
from flexagg.model.time_grid import (
    DANISH_TIME,
    DAY_S,
    HOUR_S,
    ONE_DAY,
    local_time,
    midnight_utc,
    time_text,
)

if TYPE_CHECKING:
    import requests

DATA_FOLDER = Path("data")
REQUEST_LOG = DATA_FOLDER / ".requests.json"
"""Through this file, separate commands keep to the service's rate limit together."""
ZONES = ("DK1", "DK2")
FIRST_YEAR = 2000
GRID_COMPANIES = {
    "radius": "5790000705689:DT_C_01",
    "cerius": "5790000705184:30TR_C_ET+30RE_C_ET",
    "n1": "5790001089030:CD+CD R",
    "konstant": "5790000704842:151-NT01T+C_FBTNTR_B+C_FBTNTR_R",
}
"""Each company's GLN, and the codes of its tariff for households, past and present, with its rebates."""


_QUARTER_HOURS_UTC = midnight_utc(dt.date(2025, 10, 1), DANISH_TIME)
_IMBALANCE_QUARTERS_UTC = int(dt.datetime(2025, 3, 4, 12, tzinfo=dt.UTC).timestamp())


SERVICE_URL = "https://api.energidataservice.dk"
CONNECT_TIMEOUT_S, READ_TIMEOUT_S = 5.0, 60.0
MAX_WAIT_S = 300
"""The download fails if the service asks for a longer wait before a retry."""
ATTEMPTS, BACKOFF_S = 5, 0.2
REFRESH_INTERVAL_S = 60
"""The service has allowed as little as one request for each data set in this time."""
REFRESH_TIMEOUT_S = 10.0
"""A refresh gives up sooner than a download, since there is a file to go on with."""
_BUSY = (429, 502, 503, 504)

log = logging.getLogger(__name__)


class DownloadError(InputError):
    """The prices could not be downloaded, and no file was written."""


@dataclass(frozen=True)
class _DataSet:
    """One of Energinet's data sets, and the span in Unix seconds for which it is the source."""

    name: str
    time_key: str
    price_key: str
    step_s: int
    first_utc: int = 0
    end_utc: int = 2**62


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


class ServiceError(Exception):
    """The service gave no usable reply. The message is a clause that states the cause."""


def locate(name: str) -> Path:
    """Find a price file in the current folder or in `data/`, downloading it if need be.

    This may wait for the network, so do not call it while a run is locked.

    Parameters
    ----------
    name : str
        The file's name or path. A missing `YEAR.csv` is downloaded, and one in `data/` is extended
        by the days that have been published since.

    Returns
    -------
    Path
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
    """Download a year's day-ahead prices for DK1 and DK2, in EUR/MWh.

    The current year ends with tomorrow if its prices are published, and otherwise with today. If any
    price is missing, nothing is written.

    Parameters
    ----------
    year : int
    path : Path, optional
        The CSV file to write; by default `data/YEAR.csv`.

    Returns
    -------
    Path
        The file that was written.
    """
    path = path or DATA_FOLDER / f"{year}.csv"
    _require_year(year)
    with _downloading(f"prices of {year}", str(year), path):
        prices = _day_ahead_from(dt.date(year, 1, 1), may_wait=True)
        if prices.empty:
            raise ServiceError("the year has none as yet")
    write_files({path: _csv(prices)})
    if (last_day := local_time(int(prices.index[-1]), DANISH_TIME).date()) < dt.date(year, 12, 31):
        log.info("%s ends with %s.", path, last_day)
    return path


def download_imbalance(year: int, path: Path | None = None) -> Path:
    """Download a year's imbalance prices, up to yesterday. Real years have gaps, which stay empty."""
    path = path or DATA_FOLDER / f"{year}-imbalance.csv"
    _require_year(year)
    with _downloading(f"imbalance prices of {year}", f"{year}, imbalance=True", path):
        prices = _rest_of_year(_IMBALANCE, dt.date(year, 1, 1), _today(), may_wait=True)
        if np.isfinite(prices.to_numpy()).mean() < 0.5:
            raise ServiceError(_describe_gaps(prices))
    if gaps := _describe_gaps(prices):
        log.warning("%s. Their cells are empty.", gaps)
    write_files({path: _csv(prices.add_suffix("_imbalance"))})
    return path


def download_tariff(company: str, path: Path | None = None) -> Path:
    """Download all periods of a tariff, named by one of `GRID_COMPANIES` or as GLN:CODE."""
    match = re.fullmatch(r"([0-9]{13}):(.+)", GRID_COMPANIES.get(company.lower(), company))
    if match is None:
        raise InputError(
            f"`tariff={company}` is none of {', '.join(GRID_COMPANIES)}. For another grid company, "
            "give its GLN and the code of its tariff, as in 5790000705689:DT_C_01."
        )
    wanted = {
        "GLN_Number": [match[1]],
        "ChargeType": ["D03"],
        "ChargeTypeCode": match[2].split("+"),
    }
    path = path or DATA_FOLDER / f"tariff-{re.sub(r'[^a-z0-9]+', '-', company.lower())}.json"
    with _downloading(f"tariffs of {company}", f"tariff={company}", path):
        # The bounds of a request apply to ValidFrom, so they would drop a period that began earlier.
        records = _fetch_records("DatahubPricelist", wanted, may_wait=True)
        if not records or not all({"ValidFrom", "Price1"} <= record.keys() for record in records):
            raise ServiceError("DatahubPricelist has no such tariff")
    write_files({path: json_text({"dataset": "DatahubPricelist", "records": records}).encode()})
    return path


def _is_offline() -> bool:
    return os.environ.get("FLEXAGG_OFFLINE", "").lower() not in ("", "0", "false", "no")


def _require_downloads_allowed() -> None:
    if _is_offline():
        raise ServiceError("FLEXAGG_OFFLINE forbids downloads")


def _fetch_records(
    name: str, wanted: dict[str, Any], *, may_wait: bool, **bounds: object
) -> list[dict[str, Any]]:
    """Return a data set's records that have the `wanted` values, within an optional `start` and `end`."""
    _require_downloads_allowed()
    query = {key: str(value) for key, value in bounds.items()}
    query |= {"filter": json.dumps(wanted, separators=(",", ":")), "limit": "0"}
    reply = _request(name, query, may_wait=may_wait)
    try:
        return [dict(record) for record in json.loads(reply)["records"]]
    except (ValueError, TypeError, KeyError):
        raise ServiceError(f"the reply for {name} is empty, cut off or not a price list") from None


def _refresh(year: int, path: Path) -> None:
    """Append the days published since a year was downloaded. Existing rows are not changed.

    It neither retries nor sleeps. After any failure the file stays as it is, with a warning.
    """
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
        if not (prices := _day_ahead_from(first_day, may_wait=False)).empty:
            write_files({path: content + _csv(prices).partition(b"\n")[2]})
            log.info("Downloaded the prices from %s to %s. %s.", first_day, path, ENERGINET_CREDIT)
    except (ServiceError, WriteError) as error:
        log.log(
            logging.INFO if _is_offline() else logging.WARNING,
            "%s ends with %s, and is not refreshed: %s.",
            *(path, first_day - ONE_DAY, str(error).removesuffix(".")),
        )


def _day_ahead_from(first_day: dt.date, *, may_wait: bool) -> pd.DataFrame:
    """Return the prices from a day to the end of its year, or to the last fully published day."""
    tomorrow = _today() + ONE_DAY
    prices = _rest_of_year(_DAY_AHEAD, first_day, tomorrow + ONE_DAY, may_wait=may_wait)
    is_tomorrow = prices.index >= midnight_utc(tomorrow, DANISH_TIME)
    if _describe_gaps(prices[is_tomorrow]):
        prices = prices[~is_tomorrow]
    if gaps := _describe_gaps(prices):
        raise ServiceError(gaps)
    return prices


def _today() -> dt.date:
    return local_time(int(time.time()), DANISH_TIME).date()


def _require_year(year: int) -> None:
    if not FIRST_YEAR <= year <= (last := (_today() + ONE_DAY).year):
        raise InputError(f"There are no prices for {year}. Choose from {FIRST_YEAR} to {last}.")


@contextlib.contextmanager
def _downloading(what: str, arguments: str, path: Path) -> Iterator[None]:
    try:
        _require_downloads_allowed()
        log.info("Downloading the %s to %s. %s.", what, path, ENERGINET_CREDIT)
        yield
    except ServiceError as error:
        raise DownloadError(
            f"The {what} were not downloaded: {error}. Run `download_prices({arguments})` "
            f"when the service can be reached, or copy the file to {path}."
        ) from None


def _rest_of_year(
    data_sets: Sequence[_DataSet], first: dt.date, end: dt.date, *, may_wait: bool
) -> pd.DataFrame:
    """Return the prices from `first` until `end` or the year's end, by start in UTC and by zone."""
    days = first, min(dt.date(first.year + 1, 1, 1), end)
    first_utc, end_utc = (midnight_utc(day, DANISH_TIME) for day in days)
    spans = [
        (data_set, max(first_utc, data_set.first_utc), min(end_utc, data_set.end_utc))
        for data_set in data_sets
    ]
    parts = [
        _prices(data_set, begin, stop, may_wait=may_wait)
        for data_set, begin, stop in spans
        if begin < stop
    ]
    if not parts:
        raise ServiceError("the year has none as yet")
    return pd.concat(parts)


def _prices(data_set: _DataSet, first_utc: int, end_utc: int, *, may_wait: bool) -> pd.DataFrame:
    first, last = (local_time(moment, DANISH_TIME).date() for moment in (first_utc, end_utc - 1))
    records = _fetch_records(
        data_set.name, {"PriceArea": ZONES}, may_wait=may_wait, start=first, end=last + ONE_DAY
    )
    time_key, price_key = data_set.time_key, data_set.price_key
    try:
        found = pd.DataFrame(records, columns=[time_key, "PriceArea", price_key]).drop_duplicates()
        found[time_key] = found[time_key].to_numpy("datetime64[s]").astype(np.int64)
        prices = found.pivot(index=time_key, columns="PriceArea", values=price_key).astype(float)
    except (ValueError, TypeError, KeyError):
        raise ServiceError(f"the reply for {data_set.name} is not a price list") from None
    return prices.reindex(index=np.arange(first_utc, end_utc, data_set.step_s), columns=list(ZONES))


def _describe_gaps(prices: pd.DataFrame) -> str:
    """Return a clause that says how many prices are missing, or "" if none is."""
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


def _request(name: str, query: dict[str, str], *, may_wait: bool) -> bytes:
    """Return the service's reply for the data set `name`.

    With `may_wait`, wait for as long as the service has asked, and retry while it is busy. Without,
    ask at most once, and only if the data set has not been asked for in the last minute.
    """
    url = f"{os.environ.get('FLEXAGG_ENERGINET_URL', SERVICE_URL)}/dataset/{name}"
    wait_s = _take_turn(url, 0 if may_wait else REFRESH_INTERVAL_S)
    if wait_s and not may_wait:
        raise ServiceError(f"the service may not be asked again for {math.ceil(wait_s):,} s")
    for attempt in range(ATTEMPTS):
        if wait_s > MAX_WAIT_S:
            raise ServiceError(f"the service asks for a wait of {wait_s:,.0f} s")
        if wait_s:
            log.info("Energinet is busy, so we wait %d s.", math.ceil(wait_s))
            time.sleep(wait_s)
            _record_request(url)
        response = _get(url, query, READ_TIMEOUT_S if may_wait else REFRESH_TIMEOUT_S)
        if response.ok:
            return response.content
        retry_after_s = _retry_after_s(response)
        _record_request(url, retry_after_s)
        if not (may_wait and response.status_code in _BUSY):
            raise ServiceError(f"the service answered {response.status_code} for {name}")
        wait_s = retry_after_s or BACKOFF_S * 2**attempt
    raise ServiceError("the service stayed busy")


def _get(url: str, query: dict[str, str], read_timeout_s: float) -> "requests.Response":
    import requests  # This import is slow, so it waits until a download needs it.

    try:
        return requests.get(url, params=query, timeout=(CONNECT_TIMEOUT_S, read_timeout_s))
    except requests.exceptions.ChunkedEncodingError:
        raise ServiceError(f"the reply for {url.rpartition('/')[2]} was cut off") from None
    except requests.RequestException:
        raise ServiceError(f"{url} cannot be reached, or does not answer in time") from None


def _retry_after_s(response: "requests.Response") -> float:
    """Return the wait that a reply asks for, up to a day. A 429 that names none means a minute."""
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    try:
        return min(Retry().parse_retry_after(response.headers["Retry-After"]), DAY_S)
    except (KeyError, ValueError, OverflowError, InvalidHeader):
        return REFRESH_INTERVAL_S if response.status_code == HTTPStatus.TOO_MANY_REQUESTS else 0


def _take_turn(url: str, interval_s: float) -> float:
    """Return the seconds until a URL may be asked again. If it may be now, record that it is."""
    with _request_log() as last_requests:
        now_utc = time.time()
        asked_utc, retry_after_s = last_requests.get(url, (0, 0))
        # A request that seems to lie in the future was recorded before the clock was set back.
        if asked_utc <= now_utc < (free_utc := asked_utc + max(interval_s, retry_after_s)):
            return free_utc - now_utc
        last_requests[url] = now_utc, 0
        return 0


def _record_request(url: str, retry_after_s: float = 0) -> None:
    with _request_log() as last_requests:
        last_requests[url] = time.time(), retry_after_s


@contextlib.contextmanager
def _request_log() -> Iterator[dict[str, tuple[float, float]]]:
    """Yield the time of each URL's last request and the wait that it was told, and store changes.

    A log that is missing or damaged counts as empty, and one that cannot be written stops nothing.
    """
    last_requests = {}
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ValueError, TypeError, AttributeError):
            DATA_FOLDER.mkdir(exist_ok=True)
            stack.enter_context(filelock.FileLock(REQUEST_LOG.with_suffix(".lock")))
            for url, (asked_utc, retry_after_s) in json.loads(REQUEST_LOG.read_bytes()).items():
                last_requests[url] = float(asked_utc), float(retry_after_s)
        yield last_requests
        with contextlib.suppress(OSError):
            REQUEST_LOG.write_text(json.dumps(last_requests), encoding="utf-8")
