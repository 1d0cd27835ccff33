"""`flexagg bid`."""

from typing import Any

import flexagg
from flexagg.api.options import BidArguments
from flexagg.cli import options, output


@options.command("bid", BidArguments, plugins=True)
def bid(as_json: bool, **given: Any) -> None:
    """Write one delivery day's orders for the exchange. Nothing is submitted.

    That day's arrivals are forecast from --sessions, or else they are the run's fleet. The
    purchase also covers earlier ones that are still to charge.

    \b
    Example:
      flexagg bid --date 2024-10-27 --prices 2024.csv --portfolio Fleet
    """
    from flexagg.api.inputs.fleets import fleet_record

    done = flexagg.bid(**given)
    trading, auction, record = done.trading, done.auction, done.record
    if given["sessions"]:
        fleet_line = f"Forecast: sessions that need {record['forecast_mwh']:,.3f} MWh arrive"
    else:
        fleet_line = output.fleet_line(fleet_record(trading.today.cohort.whole_fleet))
    output.result(
        as_json,
        record,
        f"Strategy {done.strategy}, planned on {record['planned_on']}",
        f"Delivery day {trading.day}, zone {auction.area}, {len(auction.contracts)} contracts",
        fleet_line,
        *dict.fromkeys(note for own in trading.cohort_bids for note in own.bid.notes),
        *[output.baseline_line(done.strategy)] * trading.flatness_waived,
        *_lines(record),
        *output.shortfall_lines(record.get("short_sessions", [])),
        *record.get("assumptions", ()),
        output.wrote(done.paths),
    )


def _lines(record: dict[str, Any]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    table = pd.DataFrame([*record["orders"], {"order": "curve", "energy_mwh": record["curve_mwh"]}])
    why = "the vehicles do not fill a lot" if record["need_mwh"] else "no vehicle charges"
    nothing = f"Nothing is bought: {why} on this day."
    expected = {
        name.removeprefix("expected_"): value
        for name, value in record.items()
        if name.startswith("expected_")
    }
    return [
        "",
        table_text(table.rename(columns={"vehicles": "sessions"}), exact=True)
        if record["energy_mwh"]
        else nothing,
        "",
        f"Energy: {record['energy_mwh']:,.3f} MWh in whole lots, for a need of {record['need_mwh']:,.3f} MWh",
        f"Left to the next day's auction: {record['next_day_mwh']:,.3f} MWh",
        "",
        *output.cost_lines(pd.DataFrame([expected])),
        *[f"Tariff: {record['tariff']}"] * bool(record["tariff"]),
        f"Expected cost: {record['expected_cost_eur']:,.2f} EUR",
        f"Bad-day cost (exceeded on 1 past day in 20): {record['bad_day_cost_eur']:,.2f} EUR",
    ]
