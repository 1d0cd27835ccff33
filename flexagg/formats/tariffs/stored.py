"""Convert a tariff to and from a JSON record, for storage."""

import datetime as dt
from typing import Any

import numpy as np

from flexagg.model.tariff import Tariff, TariffPeriod


def tariff_record(tariff: Tariff | None) -> dict[str, Any] | None:
    """Return a tariff as a JSON record. A tariff that several sites share is stored once."""
    if tariff is None:
        return None
    periods = [
        {
            "eur_mwh": [None if np.isnan(price) else price for price in period.eur_mwh.tolist()],
            "valid": [day and str(day) for day in (period.valid_from, period.valid_to)],
            "months": period.months,
            "weekdays": period.weekdays,
            "peak_fee_eur_kw_month": period.peak_fee_eur_kw_month,
        }
        for period in tariff.periods
    ]
    sites = [
        {
            "keys": [str(key) for key, of_site in tariff.sites.items() if of_site is shared],
            "tariff": tariff_record(shared),
        }
        for shared in tariff.distinct[1:]
    ]
    return {
        "description": tariff.description,
        "periods": periods,
        "sites": sites,
        "country": tariff.country,
    }


def tariff_from(record: dict[str, Any]) -> Tariff:
    """Return the tariff that `tariff_record` was given. Earlier releases stored fewer keys."""
    periods = []
    for period in record["periods"]:
        valid_from, valid_to = (day and dt.date.fromisoformat(day) for day in period["valid"])
        eur_mwh = np.array(period["eur_mwh"], np.float64)
        months, weekdays = tuple(period["months"]), tuple(period["weekdays"])
        peak_fee = period.get("peak_fee_eur_kw_month")
        periods.append(TariffPeriod(eur_mwh, valid_from, valid_to, months, weekdays, peak_fee))
    sites: dict[int, Tariff] = {}
    for group in record["sites"]:
        sites |= dict.fromkeys(map(int, group["keys"]), tariff_from(group["tariff"]))
    return Tariff(tuple(periods), record["description"], sites, record.get("country"))
