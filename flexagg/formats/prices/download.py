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

SERVICE = "https://api.energidataservice.dk"
DATA_FOLDER = Path("data")
ZONES = ("DK1", "DK2")
FIRST_YEAR = 2000
QUARTER_HOURS_FROM = dt.date(2025, 10, 1)
CONNECT_TIMEOUT_S, READ_TIMEOUT_S = 5.0, 60.0
LONGEST_WAIT_S = 300

log = logging.getLogger(__name__)


class DownloadError(InputError):
    """The prices could not be had. Nothing was written."""


def locate(name: str) -> Path:
    """A price file, in the current folder or in `data/`. A missing `YEAR.csv` is downloaded."""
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
    """Write the year's DK1 and DK2 prices, if they are complete; the current year up to today."""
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
        parts.append(_data_set("Elspotprices", "HourUTC", "SpotPriceEUR", 3600, first, hourly_end))
    if end > QUARTER_HOURS_FROM:
        begin = max(first, QUARTER_HOURS_FROM)
        parts.append(_data_set("DayAheadPrices", "TimeUTC", "DayAheadPriceEUR", 900, begin, end))
    prices = pd.concat(parts)
    times = pd.to_datetime(prices.index, unit="s").strftime("%Y-%m-%dT%H:%M:%SZ")
    # Two decimals remove only the service's single-precision noise.
    write_files({path: csv_bytes({"time_utc": times, **{z: prices[z] for z in ZONES}}, decimals=2)})
    if year == today.year:
        log.info("%s ends with today, %s. Download it again for later days.", path, today)
    return path


def _data_set(
    name: str, time_key: str, price_key: str, step_s: int, first: dt.date, end: dt.date
) -> pd.DataFrame:
    """One request's prices, by Unix time and zone."""
    reply = _get(name, first, end)
    try:
        records = json.loads(reply)["records"]
        found = pd.DataFrame(records, columns=[time_key, "PriceArea", price_key]).drop_duplicates()
        found[time_key] = found[time_key].to_numpy("datetime64[s]").astype(np.int64)
        prices = found.pivot(index=time_key, columns="PriceArea", values=price_key).astype(float)
    except (ValueError, TypeError, KeyError):
        raise _failure(
            first.year, f"the reply for {name} is empty, cut off or not a price list"
        ) from None
    expected = np.arange(midnight_utc(first, DANISH_TIME), midnight_utc(end, DANISH_TIME), step_s)
    prices = prices.reindex(index=expected, columns=list(ZONES))
    missing = ~np.isfinite(prices.to_numpy())
    if missing.any():
        row, column = np.argwhere(missing)[0]
        where = f"{ZONES[column]} at {time_text(int(expected[row]), DANISH_TIME)}"
        raise _failure(
            first.year, f"{name} lacks {missing.sum():,} of {missing.size:,} prices, first {where}"
        )
    return prices


def _get(name: str, first: dt.date, end: dt.date) -> bytes:
    # Only a real download pays for these imports.
    import requests
    from requests.adapters import HTTPAdapter, Retry

    class AnnouncedRetry(Retry):
        def get_retry_after(self, response: Any) -> float | None:
            wait_s = super().get_retry_after(response)
            if wait_s and wait_s > LONGEST_WAIT_S:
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
    url = f"{os.environ.get('FLEXAGG_ENERGINET_URL', SERVICE)}/dataset/{name}"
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
