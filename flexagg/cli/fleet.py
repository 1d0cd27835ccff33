"""The commands that make a fleet: `generate` and `import`."""

from pathlib import Path
from typing import Any

import flexagg
from flexagg.api.options import GenerateArguments, ImportArguments
from flexagg.cli import options, output


@options.command("generate", GenerateArguments)
def generate(as_json: bool, **given: Any) -> None:
    """Draw a fleet, by default the paper's.

    With --from and --to it draws one for each day, as the dated sessions that `replay` takes.

    \b
    Example:
      flexagg generate --size 5000 --seed 1
    """
    record = flexagg.generate(**given).record
    size = (
        output.sessions_line(record)
        if "sessions" in record
        else output.fleet_line(record, "vehicle")
    )
    output.result(as_json, record, size, f"Wrote {record['file']}")


@options.command("import", ImportArguments)
def import_records(records: Path, as_json: bool, **given: Any) -> None:
    """Make the fleet from real charging records or flex-offers.

    Without --date or --size, every record counts once, as if all began on one day. Dated records
    are also kept as they are, for `replay`.

    \b
    Example:
      flexagg import sessions.csv --size 40000 --days weekdays
    """
    counts, folder = flexagg.import_records(records, **given).record, given["run"]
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
        f"{records}: {counts['layout']}; {counts['rows']:,} rows",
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
