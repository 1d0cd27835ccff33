"""`flexagg backtest`, `replay` and `reconcile`, which add up what many days save."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import flexagg
from flexagg.api.options import BacktestArguments, ReconcileArguments, ReplayArguments
from flexagg.cli import options, output


@options.command("backtest", BacktestArguments, plugins=True)
def backtest(as_json: bool, **given: Any) -> None:
    """Bid day by day on past prices only, and add up what that saves.

    It knows each day's fleet in advance; `replay` does not. The first 29 periods are warm-up.

    \b
    Example:
      flexagg backtest --prices 2017.csv --algo timer,dp,fit,group
    """
    from flexagg.report.tables import table_text

    done = flexagg.backtest(progress=output.progress, **given)
    summary = done.summary()
    shares = done.monthly().pivot(index="month", columns="strategy", values="share_of_optimal_pct")
    shown = {
        **{name: name for name in ("cost_eur", "saving_eur", "reduction_pct")},
        **output.SHARE_HEADINGS,
        **output.WORST_DAY_HEADINGS,
        "imbalance_mwh": "imbalance_mwh",
        "imbalance_beyond_spot_eur": "its_cost_beyond_spot_eur",
    }
    lines = [done.about, output.fleet_line(done.record["fleet"])]
    lines += output.price_forecast_lines(done.record)
    if done.skipped:
        lines.append(f"Skipped for missing prices: {output.day_ranges(done.skipped)}")
    lines += [
        "",
        table_text(summary[list(shown)].rename(columns=shown)),
        "Share: of the optimal saving. Low to high: its 95% block-bootstrap interval.",
        *map(output.baseline_line, done.baselines),
        "",
        *output.cost_notes(summary),
        *done.record["assumptions"],
    ]
    if not summary["peak_fee_eur"].any():
        lines += [
            "Share of the optimal saving by month (%)",
            table_text(shares[summary.index[1:-1]]),
        ]
    output.result(as_json, done.record, *lines, "", output.wrote(done.paths))


if TYPE_CHECKING:
    from flexagg.api.replay import ReplayResult


@options.command("replay", ReplayArguments, plugins=True)
def replay(as_json: bool, **given: Any) -> None:
    """Trade dated sessions day by day, never knowing tomorrow's, and add up what that saves.

    SESSIONS is a file that `import` reads; by default it is the run's sessions.csv. After an
    interruption, the same command goes on where it stopped.

    \b
    Example:
      flexagg replay --prices 2024.csv --from 2024-02-01 --to 2024-11-30
    """
    _print(flexagg.replay(progress=output.logged_progress, **given), as_json)


@options.command("reconcile", ReconcileArguments)
def reconcile(as_json: bool, **given: Any) -> None:
    """Give the replay's tables for days that were traded with `bid` and `dispatch --sessions`.

    \b
    Example:
      flexagg reconcile --prices 2024.csv --from 2024-10-21 --to 2024-10-27
    """
    _print(flexagg.reconcile(**given), as_json)


def _print(done: "ReplayResult", as_json: bool) -> None:
    from flexagg.report.tables import table_text

    record, summary = done.record, done.summary()
    sessions, forecast = record["sessions"], record["forecast"]
    shown = {
        "cost_eur": "cost_eur",
        "saving_eur": "saving_eur",
        **output.SHARE_HEADINGS,
        "imbalance_pct": "imbalance_pct",
        **output.WORST_DAY_HEADINGS,
    }
    if summary["saving_eur_per_vehicle_year"].notna().any():
        shown["saving_eur_per_vehicle_year"] = "a_car_and_year_eur"
    if record["drivers"] != "known":
        shown["short_sessions_pct"] = "short_pct"
    if summary["intraday_kwh"].any():
        shown["intraday_pct"] = "intraday_pct"
    cars = "" if math.isnan(sessions["cars"]) else f", of about {sessions['cars']:,.0f} cars,"
    lines = [
        f"Sessions: {sessions['count']:,}{cars} from {record['from']} to {record['to']}, "
        f"{sessions['energy_kwh']:,.1f} kWh, of {sessions['source']}",
        f"Prices: {record['prices']['source']}, zone {record['prices']['zone']}",
        *output.price_forecast_lines(record),
        "",
        table_text(summary[list(shown)].rename(columns=shown)),
        f"Share: of the saving of {record['optimal']}. Low to high: its 95% block-bootstrap interval.",
        *map(output.baseline_line, done.replay.baselines),
        "",
    ]
    lines += output.cost_notes(summary) + output.site_lines(record["sites"])
    lines += _short_lines(record)
    for drivers, row in record["by_drivers"].items():
        lines.append(
            f"With {drivers} drivers, {record['reported_strategy']} saves {row['saving_eur']:,.2f} EUR, "
            f"and leaves {row['short_sessions_pct']:.1f}% of the sessions short."
        )
    for name, shares in (record["share_pct_at_other_spreads"] or {}).items():
        at_spreads = ", ".join(f"{share:.1f}% at {spread}" for spread, share in shares.items())
        lines.append(f"With the same intraday trades, {name}'s share is {at_spreads} EUR/MWh.")
    if forecast:
        lines.append(
            f"The forecast missed a day's energy by {forecast['error_pct']:.1f}% on average, and the "
            f"same day last week by {forecast['last_week_error_pct']:.1f}%."
        )
    output.result(
        as_json,
        record,
        *lines,
        *record["assumptions"],
        "",
        f"Wrote {done.folder}: summary.json, daily.csv, saving.png and a folder for each strategy",
        f"Open the report: {Path(done.folder or '') / 'report.html'}",
    )


def _short_lines(record: dict[str, Any]) -> list[str]:
    """Say whom each strategy leaves short. With known drivers and no limits, that is the same for all."""
    lines = []
    for name, row in record["strategies"].items():
        if not row["short_sessions"] or name == "optimal":
            continue
        names = output.short_names(record["short_sessions"][name], row["short_sessions"])
        lacking = f"{row['unserved_kwh']:,.1f} kWh"
        if (
            record["sites"]
            or row["short_sessions"] != record["strategies"]["plug_in"]["short_sessions"]
        ):
            lines.append(f"Unserved by {name}: {lacking}. Short: {names}; see {name}/short.csv.")
        elif name == "plug_in":
            lines.append(
                f"Unserved: {lacking} do not fit in their sessions' stays. Short: {names}."
            )
    if record["sites"]:
        min_unserved_kwh = record["strategies"]["optimal"]["unserved_kwh"]
        lines.append(
            f"No schedule could leave less unserved than {min_unserved_kwh:,.1f} kWh."
            if lines
            else "No session is short."
        )
    return lines
