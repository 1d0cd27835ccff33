"""`flexagg import`."""

from pathlib import Path
from typing import Any

import click

import flexagg
from flexagg.cli import options, output


@click.command("import")
@click.argument("file", type=options.FILE)
@click.option(
    "--date",
    "day",
    type=options.date,
    help="Take the stays that begin on this local day, and keep its date.",
)
@click.option(
    "--size",
    type=click.IntRange(1, 10_000_000),
    metavar="N",
    help="Draw a typical day of N sessions.",
)
@click.option(
    "--cars",
    type=click.IntRange(1, 10_000_000),
    metavar="N",
    help="Draw as many sessions as N of the recorded cars have.",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Seed of that draw."
)
@click.option(
    "--days",
    type=click.Choice(["all", "weekdays", "weekends"]),
    default="all",
    help="The days to draw from.",
)
@options.day_range("all; with --size or --cars, draw for each day", "all")
@click.option(
    "--shift-to",
    type=options.date,
    help="Move the records by whole weeks, to start in the week from this day.",
)
@click.option(
    "--power",
    "power_kw",
    type=click.FloatRange(0.001, 1000),
    default=3.7,
    show_default=True,
    help="kW, where a record gives none.",
)
@click.option("--timezone", help="The site's, such as Europe/Oslo.  [default: the layout's]")
@click.option("--stamp-timezone", help="That of times without an offset, if not the site's.")
@click.option(
    "--date-order", type=click.Choice(["dmy", "mdy", "ymd", "ydm"]), help="Order of day and month."
)
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark.")
@click.option("--arrival-column", help='For any other table: a column, or two as in "Date+Time".')
@click.option("--departure-column", help="Likewise.")
@click.option("--energy-column", help='The energy drawn, or two meter readings as in "Stop-Start".')
@click.option(
    "--energy-unit",
    type=click.Choice(["Wh", "kWh", "MWh"], case_sensitive=False),
    help="If its header names none.",
)
@click.option("--power-column", help="The charger's power.")
@click.option(
    "--power-unit",
    type=click.Choice(["W", "kW"], case_sensitive=False),
    help="Its unit.  [default: the header's, else kW]",
)
@click.option("--sheet", help="A workbook's sheet, or the path of a list in JSON or XML.")
@click.option("--id-column", help="The record's id.")
@click.option(
    "--slice-minutes",
    type=click.IntRange(1, 1440),
    default=60,
    show_default=True,
    help="Of flex-offers in CSV.",
)
@click.option(
    "--consumption",
    type=click.Choice(["positive", "negative"]),
    default="positive",
    show_default=True,
    help="Its sign in FlexOffer JSON.",
)
@click.option(
    "--energy-range",
    type=click.Choice(["lower", "middle", "upper"]),
    default="middle",
    show_default=True,
    help="The amount taken from a FlexOffer's range.",
)
@options.run
@options.as_json
def import_records(file: Path, as_json: bool, **given: Any) -> None:
    """Make the fleet from real charging records or flex-offers.

    Without --date or --size, every record counts once, as if all began on one day. Dated records
    are also kept as they are, for `replay`.

    \b
    Example:
      flexagg import sessions.csv --size 40000 --days weekdays
    """
    counts, folder = flexagg.import_records(file, **given).record, given["run"]
    if "vehicles" in counts:
        dated = (
            f", sessions.csv ({counts['sessions']:,} dated records)" if "sessions" in counts else ""
        )
        size, wrote = (
            output.fleet_line(counts),
            f"Wrote {folder / 'fleet.csv'}, fleet.png{dated} and left_out.csv",
        )
    else:
        size, wrote = output.sessions_line(counts), f"Wrote {counts['file']} and left_out.csv"
    cars = f"These are the sessions of about {counts['cars'] or 0:,} cars like the recorded ones."
    output.result(
        as_json,
        counts,
        f"{file}: {counts['layout']}; {counts['rows']:,} rows",
        f"{counts['used']:>9,} used",
        f"{counts['repaired']:>9,} of those repaired",
        *(f"{count:>15,} {reason}" for reason, count in counts["repairs"].items()),
        f"{counts['not_chosen']:>9,} usable, but on other days or not drawn",
        f"{counts['left_out']:>9,} left out",
        *(f"{count:>15,} {reason}" for reason, count in counts["reasons"].items()),
        size,
        *[cars] * bool(counts["cars"]),
        wrote,
    )
