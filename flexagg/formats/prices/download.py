"""Get a year of Danish day-ahead prices from Energinet's Energi Data Service."""

import datetime as dt
import json
import logging
import os
import re
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.formats.writing import csv_bytes
from flexagg.model.prices import ENERGINET_CREDIT
from flexagg.model.time_grid import DANISH_TIME, local_time, midnight_utc, time_text

SERVICE_URL = "https://api.energidataservice.dk"
DATA_FOLDER = Path("data")
ZONES = ("DK1", "DK2")
FIRST_YEAR = 2000
QUARTER_HOURS_FROM = dt.date(2025, 10, 1)
"""From this delivery day on, prices are for 15 minutes and lie in another data set."""
CONNECT_TIMEOUT_S, READ_TIMEOUT_S = 5.0, 60.0
MAX_WAIT_S = 300
"""The download fails if the service asks for a longer wait before a retry."""

log = logging.getLogger(__name__)


class DownloadError(InputError):
    """The prices could not be downloaded, and no file was written."""


def locate(name: str) -> Path:
    """Find a price file in the current folder or in `data/`. Download a missing `YEAR.csv`."""
    for path in (Path(name), DATA_FOLDER / name):
        if path.exists():
            return path
    if not (match := re.fullmatch(r"(?:data/)?(\d{4})\.csv", name)):
        raise InputError(
            f"There is no price file {name}, here or in {DATA_FOLDER}/. Check the path."
        )
    try:
        return download_year(int(match[1]))
    except DownloadError as error:
        raise DownloadError(f"{name} is neither here nor in {DATA_FOLDER}/. {error}") from None


def download_year(year: int, path: Path | None = None) -> Path:
    """Download a year's DK1 and DK2 prices in EUR/MWh, and return the path of the CSV file.

    The default path is `data/YEAR.csv`. The current year ends with today. If any price is missing,
    nothing is written.
    """
    path = path or DATA_FOLDER / f"{year}.csv"
    today = local_time(int(time.time()), DANISH_TIME).date()
    if not FIRST_YEAR <= year <= today.year:
        raise InputError(
            f"There are no prices for {year}. Choose from {FIRST_YEAR} to {today.year}."
        )
    if os.environ.get("FLEXAGG_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        raise _failure(year, "FLEXAGG_OFFLINE forbids downloads")
    log.info("Downloading the prices of %d to %s. %s.", year, path, ENERGINET_CREDIT)
    first = dt.date(year, 1, 1)
    end = min(dt.date(year + 1, 1, 1), today + dt.timedelta(1))
    parts = []
    if first < QUARTER_HOURS_FROM:
        hourly_end = min(end, QUARTER_HOURS_FROM)
        parts.append(
            _download_data_set("Elspotprices", "HourUTC", "SpotPriceEUR", 3600, first, hourly_end)
        )
    if end > QUARTER_HOURS_FROM:
        begin = max(first, QUARTER_HOURS_FROM)
        parts.append(
            _download_data_set("DayAheadPrices", "TimeUTC", "DayAheadPriceEUR", 900, begin, end)
        )
    prices = pd.concat(parts)
    times = pd.to_datetime(prices.index, unit="s").strftime("%Y-%m-%dT%H:%M:%SZ")
    # Prices are whole cents. Further decimals are round-off from the service's 32-bit floats.
    content = csv_bytes({"time_utc": times, **{zone: prices[zone] for zone in ZONES}}, decimals=2)
    write_files({path: content})
    if year == today.year:
        log.info("%s ends with today, %s. Download it again for later days.", path, today)
    return path


def _download_data_set(
    name: str, time_key: str, price_key: str, step_s: int, first: dt.date, end: dt.date
) -> pd.DataFrame:
    """Return prices in EUR/MWh, with a row for each start in Unix seconds and a column per zone.

    They cover the Danish days from `first` up to, but not including, `end`.
    """
    reply = _request(name, first, end)
    try:
        records = json.loads(reply)["records"]
        found = pd.DataFrame(records, columns=[time_key, "PriceArea", price_key]).drop_duplicates()
        found[time_key] = found[time_key].to_numpy("datetime64[s]").astype(np.int64)
        prices = found.pivot(index=time_key, columns="PriceArea", values=price_key).astype(float)
    except (ValueError, TypeError, KeyError):
        raise _failure(
            first.year, f"the reply for {name} is empty, cut off or not a price list"
        ) from None
    expected_utc = np.arange(
        midnight_utc(first, DANISH_TIME), midnight_utc(end, DANISH_TIME), step_s
    )
    prices = prices.reindex(index=expected_utc, columns=list(ZONES))
    missing = ~np.isfinite(prices.to_numpy())
    if missing.any():
        row, column = np.argwhere(missing)[0]
        where = f"{ZONES[column]} at {time_text(int(expected_utc[row]), DANISH_TIME)}"
        raise _failure(
            first.year, f"{name} lacks {missing.sum():,} of {missing.size:,} prices, first {where}"
        )
    return prices


def _request(name: str, first: dt.date, end: dt.date) -> bytes:
    """Return the service's reply for the data set `name`, retrying while the service is busy."""
    # These imports are slow, so they wait until a download needs them.
    import requests
    from requests.adapters import HTTPAdapter, Retry

    class AnnouncedRetry(Retry):
        def get_retry_after(self, response: Any) -> float | None:
            wait_s = super().get_retry_after(response)
            if wait_s and wait_s > MAX_WAIT_S:
                raise _failure(first.year, f"the service asks for a wait of {wait_s:,.0f} s")
            if wait_s:
                log.info("Energinet asks us to wait %.0f s.", wait_s)
            return wait_s

    retry = AnnouncedRetry(
        total=4,
        connect=0,
        read=0,
        other=0,
        status_forcelist=(429, 502, 503, 504),
        backoff_factor=0.2,
    )
    url = f"{os.environ.get('FLEXAGG_ENERGINET_URL', SERVICE_URL)}/dataset/{name}"
    zones = json.dumps({"PriceArea": ZONES}, separators=(",", ":"))
    query = {"start": str(first), "end": str(end), "filter": zones, "limit": "0"}
    try:
        with requests.Session() as session:
            session.mount(url, HTTPAdapter(max_retries=retry))
            response = session.get(url, params=query, timeout=(CONNECT_TIMEOUT_S, READ_TIMEOUT_S))
    except requests.exceptions.RetryError:
        raise _failure(first.year, "the service stayed busy") from None
    except requests.exceptions.ChunkedEncodingError:
        raise _failure(first.year, f"the reply for {name} was cut off") from None
    except requests.RequestException:
        raise _failure(first.year, f"{url} cannot be reached, or does not answer in time") from None
    if not response.ok:
        raise _failure(first.year, f"the service answered {response.status_code} for {name}")
    return response.content


def _failure(year: int, cause: str) -> DownloadError:
    return DownloadError(
        f"The prices of {year} were not downloaded: {cause}. Run `flexagg prices download {year}` "
        f"when the service can be reached, or copy the file to {DATA_FOLDER}/{year}.csv."
    )
