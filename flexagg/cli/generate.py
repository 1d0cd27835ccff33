"""`flexagg generate`."""

from typing import Any

import flexagg
from flexagg.api.options import GenerateArguments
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
