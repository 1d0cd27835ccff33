"""The commands `prices download` and `prices show`."""

from typing import TYPE_CHECKING, Any

import click

import flexagg
from flexagg.api.options import DownloadArguments, ShowArguments
from flexagg.cli import options, output

if TYPE_CHECKING:
    from flexagg.formats.prices.series import Found


@click.group()
def prices() -> None:
    """Check a price file, or download Danish prices and tariffs.

    \b
    Example:
      flexagg prices download 2017
    """


@options.command("download", DownloadArguments)
def download_prices(as_json: bool, **given: Any) -> None:
    """Download a year of DK1 and DK2 prices, or a grid tariff, from Energinet.

    \b
    Example:
      flexagg prices download 2017
    """
    from flexagg.model.prices import ENERGINET_CREDIT

    paths = list(map(str, flexagg.download_prices(**given)))
    has_prices = given["imbalance"] or not given["tariff"]
    credit = ENERGINET_CREDIT + "; reshaped, and rounded to two decimals" * has_prices
    record = {"file": paths[-1], "files": paths, "credit": credit}
    output.result(as_json, record, f"Wrote {' and '.join(paths)}. {credit}.")


@options.command("show", ShowArguments, show_hidden=True)
def show_prices(as_json: bool, **given: Any) -> None:
    """Show a price file's layout, zone, unit, time zone, step and gaps.

    \b
    Example:
      flexagg prices show 2017.csv --zone DK2
    """
    from flexagg.api.prices import facts_of

    shown = flexagg.show_prices(**given)
    text = "\n\n".join(_describe(found, facts_of(found)["steps"]) for found in shown.found)
    output.result(as_json, shown.record, text)


def _describe(found: "Found", steps: list[dict[str, Any]]) -> str:
    """Return the facts about one series as aligned lines."""
    from flexagg.model.prices import gaps_text
    from flexagg.model.time_grid import DANISH_TIME, time_text

    series, gaps = found.series, found.series.gaps()
    lines = {
        "Layout": f"{found.layout}, {found.kind} prices",
        "Zone": series.zone + (f" (of {', '.join(found.zones)})" if len(found.zones) > 1 else ""),
        "Unit": found.unit
        + ("" if found.unit == "EUR/MWh" else ", converted to EUR/MWh")
        + " (this layout's usual one; --unit changes it)" * found.unit_assumed,
        "Time zone": found.timezone + "; the file's times are ends" * (found.time_marks == "end"),
        "Span": " to ".join(time_text(moment, DANISH_TIME) for moment in series.span_utc),
        "Intervals": "; then ".join(
            f"{step['intervals']:,} of {step['minutes']} min from {step['first_utc']}, first "
            f"{step['first_price']:.2f}, mean {step['mean_price']:.4f} EUR/MWh"
            for step in steps
        ),
        "Gaps": gaps_text(gaps, DANISH_TIME, max_named=10) or "none",
    }
    return "\n".join(f"{name + ':':11}{text}" for name, text in lines.items())


prices.add_command(download_prices)
prices.add_command(show_prices)
