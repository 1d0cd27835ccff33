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
    from flexagg.api.prices import show_prices

    every = show_prices(file, zone, balancing=balancing, **given)
    by_kind = {record["kind"]: record for _, record in every}
    text = "\n\n".join(_describe(found, record["steps"]) for found, record in every)
    output.result(as_json, by_kind if balancing else every[0][1], text)


def _describe(found: "Found", steps: list[dict[str, Any]]) -> str:
    from flexagg.model.prices import gaps_text
    from flexagg.model.time_grid import DANISH_TIME, time_text

    series, gaps = found.series, found.series.gaps()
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
        "Gaps": gaps_text(gaps, DANISH_TIME, max_named=10) or "none",
    }
    return "\n".join(f"{name + ':':11}{text}" for name, text in lines.items())
