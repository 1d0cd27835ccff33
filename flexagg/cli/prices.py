"""`flexagg prices`."""

from pathlib import Path

import click

from flexagg.cli import options, output


@click.group()
def prices() -> None:
    """Get real prices.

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
    from flexagg.prices import ENERGINET_CREDIT

    path = download_year(year, out)
    credit = f"{ENERGINET_CREDIT}; reshaped, and rounded to two decimals"
    output.result(as_json, {"file": str(path), "credit": credit}, f"Wrote {path}. {credit}.")
