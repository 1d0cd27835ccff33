"""Ask Energinet's Energi Data Service for the records of a data set."""

import json
import logging
import os
from typing import Any

SERVICE_URL = "https://api.energidataservice.dk"
CONNECT_TIMEOUT_S, READ_TIMEOUT_S = 5.0, 60.0
MAX_WAIT_S = 300
"""The download fails if the service asks for a longer wait before a retry."""

log = logging.getLogger(__name__)


class ServiceError(Exception):
    """Its text is the cause, as a part of a sentence."""


def require_downloads_allowed() -> None:
    if os.environ.get("FLEXAGG_OFFLINE", "").lower() not in ("", "0", "false", "no"):
        raise ServiceError("FLEXAGG_OFFLINE forbids downloads")


def records_of(name: str, wanted: dict[str, Any], **bounds: object) -> list[dict[str, Any]]:
    """Return all records with the `wanted` values, perhaps between a `start` and an `end`."""
    require_downloads_allowed()
    query = {key: str(value) for key, value in bounds.items()}
    reply = _request(
        name, query | {"filter": json.dumps(wanted, separators=(",", ":")), "limit": "0"}
    )
    try:
        return [dict(record) for record in json.loads(reply)["records"]]
    except (ValueError, TypeError, KeyError):
        raise ServiceError(f"the reply for {name} is empty, cut off or not a price list") from None


def _request(name: str, query: dict[str, str]) -> bytes:
    """Return the service's reply for the data set `name`, retrying while the service is busy."""
    # These imports are slow, so they wait until a download needs them.
    import requests
    from requests.adapters import HTTPAdapter, Retry

    class AnnouncedRetry(Retry):
        def get_retry_after(self, response: Any) -> float | None:
            wait_s = super().get_retry_after(response)
            if wait_s and wait_s > MAX_WAIT_S:
                raise ServiceError(f"the service asks for a wait of {wait_s:,.0f} s")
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
    try:
        with requests.Session() as session:
            session.mount(url, HTTPAdapter(max_retries=retry))
            response = session.get(url, params=query, timeout=(CONNECT_TIMEOUT_S, READ_TIMEOUT_S))
    except requests.exceptions.RetryError:
        raise ServiceError("the service stayed busy") from None
    except requests.exceptions.ChunkedEncodingError:
        raise ServiceError(f"the reply for {name} was cut off") from None
    except requests.RequestException:
        raise ServiceError(f"{url} cannot be reached, or does not answer in time") from None
    if not response.ok:
        raise ServiceError(f"the service answered {response.status_code} for {name}")
    return response.content
