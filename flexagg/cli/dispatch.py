"""`flexagg dispatch`."""

from typing import Any

import flexagg
from flexagg.api.options import DispatchArguments
from flexagg.cli import options, output


@options.command("dispatch", DispatchArguments)
def dispatch(as_json: bool, **given: Any) -> None:
    """Turn the auction's outcome into charging schedules. No charger is contacted.

    With --sessions and --now it schedules those who have arrived by then. What is past stands.

    \b
    Example:
      flexagg dispatch --date 2024-10-27 --prices 2024.csv --actual came/fleet.csv
    """
    done = flexagg.dispatch(**given)
    lines = _lines_of_sessions(done.record) if given["sessions"] else _lines_of_a_fleet(done.record)
    lines += ["The auction's results are preliminary."] * done.record["preliminary"]
    output.result(as_json, done.record, *lines, output.wrote(done.paths))


def _lines_of_sessions(record: dict[str, Any]) -> list[str]:
    import pandas as pd

    bought = "not yet known" if record["bought_kwh"] is None else f"{record['bought_kwh']:,.1f} kWh"
    return [
        f"Delivery day {record['date']}, zone {record['zone']}, at {record['now']}",
        f"Bought: {bought}. Planned for those who have arrived: {record['planned_kwh']:,.1f} kWh",
        f"New or changed plans: {record['changed_plans']:,}. Still to start: {record['waiting_vehicles']:,}",
        "",
        "The day's costs, if nobody else came:",
        *output.cost_lines(pd.DataFrame([record])),
        *[f"Tariff: {record['tariff']}"] * bool(record["tariff"]),
        *output.shortfall_lines(record["short_sessions"]),
        *output.site_lines(record["sites"]),
        *(
            f"Intraday: {'buy' if one['power_kw'] > 0 else 'sell'} {abs(one['power_kw']):,g} kW "
            f"for {one['time_utc']}"
            for one in record["intraday_trades"]
        ),
        *["Hand back those that you make with --intraday-trades."]
        * bool(record["intraday_trades"]),
        *record["assumptions"],
    ]


def _lines_of_a_fleet(record: dict[str, Any]) -> list[str]:
    import pandas as pd

    from flexagg.report.tables import table_text

    lines = [
        f"Delivery day {record['date']}, zone {record['zone']}, outcome from {record['source']}",
        output.fleet_line(record["fleet"]),
        *output.shortfall_lines(record["short_sessions"]),
    ]
    if record["orders"]:
        lines += ["", table_text(pd.DataFrame(record["orders"]).fillna("rejected")), ""]
    share = (
        ""
        if pd.isna(record["imbalance_pct"])
        else f", {record['imbalance_pct']:.2f}% of the energy"
    )
    lines += [
        f"Bought: {record['bought_kwh']:,.1f} kWh for {record['purchase_eur']:,.2f} EUR",
        f"Charged: {record['charged_kwh']:,.1f} kWh",
        f"Imbalance: {record['shortage_kwh']:,.1f} kWh short, {record['surplus_kwh']:,.1f} kWh over{share}",
    ]
    if not pd.isna(record["imbalance_eur"]):
        terms = (
            f"the prices of {record['balancing']}"
            if record["balancing"]
            else "spot and the market's spread"
        )
        lines.append(f"At {terms}, that costs {record['imbalance_eur']:,.2f} EUR")
    if record["tariff"]:
        lines.append(f"Tariff ({record['tariff']}): {record['tariff_eur']:,.2f} EUR")
    lines += ["", *output.cost_lines(pd.DataFrame([record]))]
    if record["flatness_waived"]:
        lines.append(output.baseline_line("The bid"))
    if record["rejected_kwh"]:
        lines.append(
            f"Exposure: rejected orders leave {record['rejected_kwh']:,.1f} kWh unbought. Their "
            "vehicles charge all the same; balance.csv says when."
        )
    return [*lines, f"Waiting for the next day's auction: {record['waiting_vehicles']:,} sessions"]
