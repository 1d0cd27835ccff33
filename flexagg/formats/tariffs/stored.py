"""A tariff as a part of a stored JSON record."""

import datetime as dt
from typing import Any

import numpy as np

from flexagg.model.tariff import Tariff, TariffPeriod


def tariff_record(tariff: Tariff | None) -> dict[str, Any] | None:
    """Return the record of a tariff. One that several sites have is in it once."""
    if tariff is None:
        return None
    periods = [
        {
            "eur_mwh": [None if np.isnan(price) else price for price in own.eur_mwh.tolist()],
            "valid": [day and str(day) for day in (own.valid_from, own.valid_to)],
            "months": own.months,
            "weekdays": own.weekdays,
        }
        for own in tariff.periods
    ]
    sites = [
        {
            "keys": [str(key) for key, one in tariff.sites.items() if one is own],
            "tariff": tariff_record(own),
        }
        for own in tariff.distinct[1:]
    ]
    return {"description": tariff.description, "periods": periods, "sites": sites}


def tariff_from(record: dict[str, Any]) -> Tariff:
    """Return the tariff that `tariff_record` was given."""
    periods = []
    for own in record["periods"]:
        valid_from, valid_to = (day and dt.date.fromisoformat(day) for day in own["valid"])
        eur_mwh = np.array(own["eur_mwh"], np.float64)
        periods.append(
            TariffPeriod(
                eur_mwh, valid_from, valid_to, tuple(own["months"]), tuple(own["weekdays"])
            )
        )
    sites: dict[int, Tariff] = {}
    for own in record["sites"]:
        sites |= dict.fromkeys(map(int, own["keys"]), tariff_from(own["tariff"]))
    return Tariff(tuple(periods), record["description"], sites)
