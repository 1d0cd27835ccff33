"""`flexagg backtest`, `replay` and `reconcile`, which add up what many days save."""

import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import flexagg
from flexagg.api.options import BacktestArguments, ReconcileArguments, ReplayArguments
from flexagg.cli import options, output
from flexagg.cli.messages import with_flags

if TYPE_CHECKING:
    import pandas as pd

    from flexagg.api.replay import ReplayResult


@options.command("backtest", BacktestArguments, plugins=True)
def backtest(as_json: bool, **given: Any) -> None:
    """Simulate daily bidding for a fleet that is known in advance.

    Each bid sees only past prices. Unlike `replay`, it knows the next day's vehicles. The first 29
    periods are a warm-up, and are not scored.

    \b
    Example:
      flexagg backtest --prices 2017.csv --algo timer,dp,fit,group
    """
    done = flexagg.backtest(progress=output.progress, **given)
    notes = [f"{done.about}.", output.fleet_line(done.record["fleet"]), *done.record["assumptions"]]
    if done.skipped:
        notes.append(f"Skipped for missing prices: {output.day_ranges(done.skipped)}")
    lines = _result_lines(done.record, done.summary(), notes)
    output.result(as_json, done.record, *lines, output.wrote(done.paths))


@options.command("replay", ReplayArguments, plugins=True)
def replay(as_json: bool, **given: Any) -> None:
    """Simulate daily trading on your records, and report the saving.

    No step knows the next day's vehicles or prices. SESSIONS is any file that `import` reads; by
    default it is the run's sessions.csv. After an interruption, the same command resumes.

    \b
    Example:
      flexagg replay --prices 2024.csv --from 2024-02-01 --to 2024-11-30
    """
    _print(flexagg.replay(progress=output.logged_progress, **given), as_json)


@options.command("reconcile", ReconcileArguments)
def reconcile(as_json: bool, **given: Any) -> None:
    """Report the cost and saving of the days that you traded live.

    It settles the days of `bid --sessions` and `dispatch --sessions`, and writes a replay's files.

    \b
    Example:
      flexagg reconcile --prices 2024.csv --from 2024-10-21 --to 2024-10-27
    """
    _print(flexagg.reconcile(**given), as_json)


def _print(done: "ReplayResult", as_json: bool) -> None:
    from flexagg.report.assumptions import power_assumptions

    record, folder = done.record, Path(done.folder or "")
    notes = [*_short_lines(record), _inputs_line(record)]
    if source := record["sessions"]["records"]:
        notes += power_assumptions(source["assumed_power_kw"], source["assumed_power_pct"])
    if (
        spread := done.scored.settings.intraday_spread_eur_mwh
    ) and not done.scored.market_data.intraday:
        notes.append(
            f"The intraday spread of {spread:g} EUR/MWh is an assumption, not a market price."
        )
    if record["sites"]:
        notes.append("Each site's limit, peak and smallest sufficient limit are in sites.csv.")
    sites = "sites.csv, " * bool(record["sites"])
    output.result(
        as_json,
        record,
        *_result_lines(record, done.summary(), notes),
        f"Wrote {folder}: summary.json, daily.csv, {sites}saving.png and a folder for each strategy",
        f"Open the report, which lists all assumptions: {folder / 'report.html'}",
    )


def _result_lines(record: dict[str, Any], summary: "pd.DataFrame", notes: list[str]) -> list[str]:
    """Return the result in a sentence, the table of strategies, and the remarks under it."""
    from flexagg.report.findings import Findings
    from flexagg.report.strategy_table import MAX_WIDTH, strategy_table

    findings = Findings.of(record)
    table, legend = strategy_table(findings, output.cost_columns(summary))
    remarks = [
        legend,
        findings.comparison(),
        findings.emissions(),
        *findings.cautions(),
        *map(output.baseline_line, summary.index[summary["flatness_waived"]]),
        *map(
            findings.currency.with_prices_converted, [*output.price_forecast_lines(record), *notes]
        ),
        findings.currency.note,
    ]
    wrapper = textwrap.TextWrapper(MAX_WIDTH, break_long_words=False, break_on_hyphens=False)
    headline, wrapper.subsequent_indent = wrapper.fill(findings.headline()), "  "
    return [
        headline,
        "",
        table,
        "",
        *(wrapper.fill(with_flags(text)) for text in remarks if text),
        "",
    ]


def _inputs_line(record: dict[str, Any]) -> str:
    sessions, prices = record["sessions"], record["prices"]
    cars = "" if math.isnan(sessions["cars"]) else f" of about {sessions['cars']:,.0f} cars"
    return (
        f"Sessions: {sessions['count']:,}{cars} from {record['from']} to {record['to']}, in "
        f"{sessions['source']}. Prices: {prices['source']}, zone {prices['zone']}. "
        f"Grid tariff: {record['tariff'] or 'none, so the drivers save nothing'}."
    )


def _short_lines(record: dict[str, Any]) -> list[str]:
    """Name the sessions that lack most energy under the reported strategy, if any lack some."""
    name, strategies = record["reported_strategy"], record["strategies"]
    if not (count := strategies[name]["short_sessions"]):
        return []
    unserved_kwh = {each: f"{strategies[each]['unserved_kwh']:,.1f} kWh" for each in strategies}
    names = output.short_names(record["short_sessions"][name], count)
    return [
        f"Unserved energy: {unserved_kwh[name]} with {name}, {unserved_kwh['plug_in']} at plug-in, and "
        f"at least {unserved_kwh['optimal']} with any schedule. {name}/short.csv lists the sessions: "
        f"{names}."
    ]
