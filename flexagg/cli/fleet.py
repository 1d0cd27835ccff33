"""The commands that make a fleet: `generate` and `import`."""

from pathlib import Path
from typing import Any

import flexagg
from flexagg.api.options import GenerateArguments, ImportArguments
from flexagg.cli import options, output


@options.command("generate", GenerateArguments)
def generate(as_json: bool, **given: Any) -> None:
    """Generate a random fleet of vehicles, by default the paper's.

    With --from and --to, it generates dated charging sessions for `replay`.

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
    """Read your charging records, and report which rows are usable.

    It writes dated sessions for `replay`, and a fleet of one day for `aggregate`. Without --date
    or --size, that fleet holds every record once, as if all began on the same day. FILE may also
    hold flex-offers.

    \b
    Example:
      flexagg import export.csv --power 11 --shift-to 2024-02-01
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
        *(
            f"{count:>15,} {reason}" + " (in fleet.csv only)" * reason.startswith("stay cut")
            for reason, count in counts["repairs"].items()
        ),
        *[f"{counts['not_chosen']:>9,} usable, but not selected"] * bool(counts["not_chosen"]),
        f"{counts['left_out']:>9,} left out",
        *(f"{count:>15,} {reason}" for reason, count in counts["reasons"].items()),
        size,
        *[cars] * bool(counts["cars"]),
        wrote,
    )
