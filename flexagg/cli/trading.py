"""`flexagg bid` and `flexagg dispatch`, which trade one day."""

from typing import Any

import flexagg
from flexagg.api.options import BidArguments, DispatchArguments
from flexagg.cli import options, output


@options.command("bid", BidArguments, plugins=True)
def bid(as_json: bool, **given: Any) -> None:
    """Write one delivery day's orders for the exchange. Nothing is submitted.

    The day's arrivals are forecast from --sessions. Without that option, they are the run's
    fleet. The orders also cover vehicles that arrived earlier and have yet to charge.

    \b
    Example:
      flexagg bid --date 2024-10-27 --sessions export.csv --prices 2024.csv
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
        *dict.fromkeys(note for cohort_bid in trading.cohort_bids for note in cohort_bid.bid.notes),
        *[output.baseline_line(done.strategy)] * trading.flatness_waived,
        *_order_lines(record),
        *output.shortfall_lines(record.get("short_sessions", [])),
        *record.get("assumptions", ()),
        *["These volumes are for netting, and cannot be sent."] * record["netting_only"],
        output.wrote(done.paths),
    )


def _order_lines(record: dict[str, Any]) -> list[str]:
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
        *_cost_lines(expected),
        *[f"Tariff: {record['tariff']}"] * bool(record["tariff"]),
        f"Expected cost: {record['expected_cost_eur']:,.2f} EUR",
        f"Bad-day cost (exceeded on 1 past day in 20): {record['bad_day_cost_eur']:,.2f} EUR",
    ]


@options.command("dispatch", DispatchArguments)
def dispatch(as_json: bool, **given: Any) -> None:
    """Write a charging profile for each vehicle. No charger is contacted.

    With --sessions and --now, it schedules the vehicles that have arrived by then, given the
    auction's result. Charging that lies in the past is not changed.

    \b
    Example:
      flexagg dispatch --sessions export.csv --prices 2024.csv --now 2024-10-27T18:15
    """
    done = flexagg.dispatch(**given)
    lines = _lines_of_sessions(done.record) if given["sessions"] else _lines_of_a_fleet(done.record)
    lines += ["The auction's results are preliminary."] * done.record["preliminary"]
    output.result(as_json, done.record, *lines, output.wrote(done.paths))


def _cost_lines(costs: dict[str, Any]) -> list[str]:
    """Return a table of one day's cost and its parts."""
    import pandas as pd

    from flexagg.report.tables import table_text

    row = pd.DataFrame([costs])
    shown = ["cost_eur", "spot_eur", *output.cost_columns(row), "peak_kw"]
    return [table_text(row[shown].astype(float)), *output.cost_notes(row), ""]


def _lines_of_sessions(record: dict[str, Any]) -> list[str]:
    bought = "not yet known" if record["bought_kwh"] is None else f"{record['bought_kwh']:,.1f} kWh"
    return [
        f"Delivery day {record['date']}, zone {record['zone']}, at {record['now']}",
        f"Bought: {bought}. Planned for those who have arrived: {record['planned_kwh']:,.1f} kWh",
        f"New or changed plans: {record['changed_plans']:,}. Still to start: {record['waiting_vehicles']:,}. "
        f"Profiles to send: {record['profiles']:,}",
        "",
        "The day's costs, if nobody else came:",
        *_cost_lines(record),
        *[f"Tariff: {record['tariff']}"] * bool(record["tariff"]),
        *output.shortfall_lines(record["short_sessions"]),
        *output.site_lines(record["sites"]),
        *_fallback_lines(record["fallback"]),
        *(
            f"Intraday: {'buy' if trade['power_kw'] > 0 else 'sell'} {abs(trade['power_kw']):,g} kW "
            f"for {trade['time_utc']}"
            for trade in record["intraday_trades"]
        ),
        *["Hand back those that you make with --intraday-trades."]
        * bool(record["intraday_trades"]),
        *record["assumptions"],
    ]


def _fallback_lines(counts: dict[str, int] | None) -> list[str]:
    """Say what a vehicle gets that arrives behind a limit before the next dispatch."""
    if counts is None:
        return []
    lines = []
    if counts["idle_sockets"]:
        lines.append(
            f"Idle sockets behind a limit: {counts['idle_sockets']:,}. Until a dispatch plans it, a new "
            f"arrival gets 6 A at once at {counts['charging_at_once']:,} of them, 6 A after the present "
            f"plans at {counts['charging_after_the_plans']:,}, and nothing at {counts['not_charging']:,}."
        )
    if counts["sites_without_sockets"]:
        lines.append(
            f"At {counts['sites_without_sockets']:,} limited sites, some sessions name no `charger`. A new "
            "arrival at such a charger is not held to the limit until a dispatch plans it."
        )
    return lines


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
    lines += ["", *_cost_lines(record)]
    if record["flatness_waived"]:
        lines.append(output.baseline_line("The bid"))
    if record["rejected_kwh"]:
        lines.append(
            f"Exposure: rejected orders leave {record['rejected_kwh']:,.1f} kWh unbought. Their "
            "vehicles charge all the same; balance.csv says when."
        )
    return [*lines, f"Waiting for the next day's auction: {record['waiting_vehicles']:,} sessions"]
