"""`flexagg inspect`."""

from typing import Any

import flexagg
from flexagg.api.options import InspectArguments
from flexagg.cli import options, output


@options.command("inspect", InspectArguments, plugins=True)
def inspect(as_json: bool, **given: Any) -> None:
    """Draw what is inside a bid's orders, and say why vehicles are not.

    \b
    Example:
      flexagg inspect --algo dp
    """
    record = flexagg.inspect(**given).record
    lines = record["vehicle"]["story"] if record["vehicle"] else _tables(record)
    wrote = [f"Wrote {record['figure']}"] if record["figure"] else []
    output.result(as_json, record, *lines, "", *record["notes"], *wrote)


def _tables(record: dict[str, Any]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    lines = [
        f"{record['strategy']}: {record['members']:,} of {record['vehicles']:,} sessions are in "
        f"orders, which leaves out {record['remainder']:,}."
    ]
    if record["orders"]:
        orders = pd.DataFrame(record["orders"])
        orders["max deviation (kW)"] = orders["max_deviation_kw"].round(2)
        shown = ["name", "vehicles", "volume_mw", "duration_h", "energy_mwh", "max deviation (kW)"]
        lines += [
            "",
            table_text(orders.filter(shown).rename(columns={"vehicles": "sessions"}), exact=True),
        ]
    if record["left_out"]:
        reasons = pd.DataFrame(record["left_out"].values())
        lines += [
            "",
            table_text(reasons.rename(columns={"reason": "left out", "vehicles": "sessions"})),
        ]
    return lines
