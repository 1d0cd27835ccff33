"""`flexagg backtest`."""

from pathlib import Path
from typing import Any

import click

from flexagg.cli import options, output


@click.command()
@options.prices(
    required=True, help="A price file, YEAR.csv, or `synthetic` for an artificial year."
)
@options.algo
@options.day_range("the first after the warm-up", "the last")
@options.price_reading
@options.bidding("paper")
@click.option(
    "--absent",
    type=click.FloatRange(0, 1),
    default=0,
    metavar="SHARE",
    help="Share of vehicles that stay away, such as 0.1.",
)
@options.balancing
@options.spread
@options.tariff
@options.jobs
@options.run
@options.as_json
def backtest(
    algo: str,
    absent: float,
    spread: float | None,
    jobs: int | None,
    folder: Path,
    as_json: bool,
    **given: Any,
) -> None:
    """Bid day by day on past prices only, and add up what that saves.

    It knows each day's fleet in advance; `replay` does not. The first 29 periods are warm-up.

    \b
    Example:
      flexagg backtest --prices 2017.csv --algo timer,dp,fit,group
    """
    from flexagg.api.backtest import backtest_run
    from flexagg.report.tables import table_text

    prices, bidding = options.price_files_of(given), options.bidding_of(given)
    done = backtest_run(
        folder,
        algo,
        prices,
        bidding,
        absent=absent,
        spread=spread,
        jobs=jobs,
        progress=output.progress,
        **given,
    )
    outcome = done.backtest
    summary = outcome.summary().drop(columns="flatness_waived")
    shares = outcome.monthly().pivot(
        index="month", columns="strategy", values="share_of_optimal_pct"
    )
    shown = summary.rename(
        columns={
            "share_of_optimal_pct": "share_pct",
            "share_low_pct": "low_pct",
            "share_high_pct": "high_pct",
            "worst_day_saving_eur": "its_saving_eur",
        }
    )
    lines = [done.about, output.fleet_line(done.fleet)]
    if outcome.skipped:
        lines.append(f"Skipped for missing prices: {output.day_ranges(outcome.skipped)}")
    lines += [
        "",
        table_text(shown),
        "Share: of the optimal saving. Low to high: its 95% block-bootstrap interval.",
        *map(output.baseline_line, outcome.baselines),
    ]
    lines += [
        "",
        "Share of the optimal saving by month (%)",
        table_text(shares[summary.index[1:-1]]),
    ]
    output.result(as_json, done.record, *lines, "", output.wrote(done.paths))
