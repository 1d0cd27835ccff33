"""`flexagg prices`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from flexagg.cli import options, output

if TYPE_CHECKING:
    from flexagg.formats.prices.series import Found


@click.group()
def prices() -> None:
    """Say what a price file holds, or get real prices.

    \b
    Example:
      flexagg prices download 2017
    """


@prices.command()
@click.argument("year", type=int)
@click.option("--out", type=options.FILE, help="Where to write.  [default: data/YEAR.csv]")
@options.as_json
def download(year: int, out: Path | None, as_json: bool) -> None:
    """Get a year of DK1 and DK2 day-ahead prices from Energinet.

    \b
    Example:
      flexagg prices download 2017
    """
    from flexagg.formats.prices.download import download_year
    from flexagg.model.prices import ENERGINET_CREDIT

    path = download_year(year, out)
    credit = f"{ENERGINET_CREDIT}; reshaped, and rounded to two decimals"
    output.result(as_json, {"file": str(path), "credit": credit}, f"Wrote {path}. {credit}.")


@prices.command()
@click.argument("file")
@options.about_prices(hidden=False)
@click.option("--balancing", is_flag=True, help="The file holds regulating or imbalance prices.")
@options.as_json
def show(file: str, zone: str | None, balancing: bool, as_json: bool, **given: Any) -> None:
    """Say which layout, zone, unit, time zone, step and gaps a price file has.

    \b
    Example:
      flexagg prices show 2017.csv --zone DK2
    """
    from flexagg.formats.prices import find_prices
    from flexagg.formats.prices.download import locate
    from flexagg.formats.prices.layout import PriceOptions

    every = find_prices(locate(file), zone, PriceOptions(**given), balancing=balancing)
    records, texts = zip(*map(_describe, every), strict=True)
    by_kind = {record["kind"]: record for record in records}
    output.result(as_json, by_kind if balancing else records[0], "\n\n".join(texts))


def _describe(found: "Found") -> tuple[dict[str, Any], str]:
    from flexagg.model.prices import gaps_text
    from flexagg.model.time_grid import DANISH_TIME, time_text

    series, gaps = found.series, found.series.gaps()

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
    record = {
        "zone": series.zone,
        **part(None),
        **{
            name: getattr(found, name)
            for name in ("layout", "kind", "unit", "unit_assumed", "timezone", "zones")
        },
        "end_utc": utc(series.end_utc),
        "steps": steps,
        "gaps": [{"from_utc": utc(begin), "to_utc": utc(end)} for begin, end in gaps],
    }
    lines = {
        "Layout": f"{found.layout}, {found.kind} prices",
        "Zone": series.zone + (f" (of {', '.join(found.zones)})" if len(found.zones) > 1 else ""),
        "Unit": found.unit
        + ("" if found.unit == "EUR/MWh" else ", converted to EUR/MWh")
        + " (this layout's usual one; --unit changes it)" * found.unit_assumed,
        "Time zone": found.timezone,
        "Span": " to ".join(time_text(moment, DANISH_TIME) for moment in series.span_utc),
        "Intervals": "; then ".join(
            f"{step['intervals']:,} of {step['minutes']} min from {step['first_utc']}, first "
            f"{step['first_price']:.2f}, mean {step['mean_price']:.4f} EUR/MWh"
            for step in steps
        ),
        "Gaps": gaps_text(gaps, DANISH_TIME, most=10) or "none",
    }
    return record, "\n".join(f"{name + ':':11}{text}" for name, text in lines.items())
