"""`flexagg aggregate`."""

from typing import TYPE_CHECKING, Any

import flexagg
from flexagg.api.options import AggregateArguments
from flexagg.cli import options, output

if TYPE_CHECKING:
    from flexagg.market.orders import Bid


@options.command("aggregate", AggregateArguments, plugins=True)
def aggregate(as_json: bool, **given: Any) -> None:
    """Make bids for the run's fleet, verify them, and write them.

    \b
    Example:
      flexagg aggregate --algo lp,dp --price-limit 35
    """
    from flexagg.verify.verdict import Verdict

    names = given.pop("strategy").split(",")
    bids = flexagg.aggregate(None, names, progress=output.progress, **given)
    lines = [output.fleet_line(bids.record["fleet"])]
    for name, bid in bids.items():
        record = bids.record["strategies"][name]
        heading = f"{name}: {record['members']:,} sessions in orders; {Verdict.passed(bid)}"
        lines += ["", heading, *_describe(bid, record["orders"])]
    written = ", ".join(str(given["run"] / name) for name in bids)
    output.result(as_json, bids.record, *lines, "", f"Wrote {written}")


def _describe(bid: "Bid", orders: list[dict[str, Any]]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    if not orders:
        return list(bid.notes)
    table = pd.DataFrame(orders).drop(columns=["type", "price_limit_eur_mwh"])
    table = table.rename(columns={"vehicles": "sessions"})
    if "blocks" in table:
        table["blocks"] = table["blocks"].map(len, na_action="ignore")
    return [table_text(table, exact=True), *bid.notes]
