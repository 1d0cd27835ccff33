"""`flexagg inspect`."""

from pathlib import Path
from typing import Any

import click

from flexagg.cli import options, output


@click.command()
@click.option("--algo", required=True, help="The stored bid, such as dp.")
@click.option("--id", "vehicle_id", help="Tell this vehicle's story.")
@click.option("--order", help="Draw only this order, such as DP-2.  [default: the first ten]")
@options.plugin
@options.run
@options.as_json
def inspect(
    algo: str, vehicle_id: str | None, order: str | None, folder: Path, as_json: bool
) -> None:
    """Draw what is inside a bid's orders, and say why vehicles are not.

    \b
    Example:
      flexagg inspect --algo dp
    """
    from flexagg.api.inspect import inspect_run

    record = inspect_run(folder, algo, vehicle_id=vehicle_id, order=order)
    lines = record["vehicle"]["story"] if record["vehicle"] else _tables(record)
    wrote = [f"Wrote {record['figure']}"] if record["figure"] else []
    output.result(as_json, record, *lines, "", *record["notes"], *wrote)


def _tables(record: dict[str, Any]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    lines = [
        f"{record['strategy']}: {record['members']:,} of {record['vehicles']:,} vehicles are in "
        f"orders, which leaves out {record['remainder']:,}."
    ]
    if record["orders"]:
        orders = pd.DataFrame(record["orders"])
        orders["max deviation (kW)"] = orders["max_deviation_kw"].round(2)
        shown = ["name", "vehicles", "volume_mw", "duration_h", "energy_mwh", "max deviation (kW)"]
        lines += ["", table_text(orders.filter(shown), exact=True)]
    if record["left_out"]:
        reasons = pd.DataFrame(record["left_out"].values())
        lines += ["", table_text(reasons.rename(columns={"reason": "left out"}))]
    return lines
