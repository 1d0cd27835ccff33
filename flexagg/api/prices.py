"""`flexagg prices`: say what a price file holds."""

from typing import Any

from flexagg.formats.prices import find_prices
from flexagg.formats.prices.download import locate
from flexagg.formats.prices.layout import PriceOptions
from flexagg.formats.prices.series import Found
from flexagg.model.time_grid import time_text


def show_prices(
    file: str, zone: str | None = None, *, balancing: bool = False, **reading: Any
) -> list[tuple[Found, dict[str, Any]]]:
    """Return the zone's day-ahead series, or its `balancing` series, each with a record of its facts."""
    every = find_prices(locate(file), zone, PriceOptions(**reading), balancing=balancing)
    return [(found, _record(found)) for found in every]


def _record(found: Found) -> dict[str, Any]:
    series = found.series

    def utc(moment: int) -> str:
        return time_text(moment, "UTC").replace("+00:00", ":00Z")

    def part(seconds: int | None) -> dict[str, Any]:
        rows = series.seconds > 0 if seconds is None else series.seconds == seconds
        prices, first = series.eur_mwh[rows], utc(int(series.start_utc[rows][0]))
        return {
            "intervals": len(prices),
            "first_utc": first,
            "first_price": prices[0],
            "mean_price": prices.mean(),
        }

    steps = [
        {"minutes": seconds // 60, **part(seconds)}
        for seconds in dict.fromkeys(series.seconds.tolist())
    ]
    return {
        "zone": series.zone,
        **part(None),
        **{
            name: getattr(found, name)
            for name in ("layout", "kind", "unit", "unit_assumed", "timezone", "zones")
        },
        "end_utc": utc(series.end_utc),
        "steps": steps,
        "gaps": [{"from_utc": utc(begin), "to_utc": utc(end)} for begin, end in series.gaps()],
    }
