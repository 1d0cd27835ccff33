"""`flexagg backtest`."""

from pathlib import Path
from typing import Any

import click

from flexagg.api import inputs
from flexagg.cli import options, output


@click.command()
@options.prices(
    required=True, help="A price file, YEAR.csv, or `synthetic` for an artificial year."
)
@options.algo
@options.price_reading
@options.bidding("paper")
@click.option(
    "--absent",
    type=click.FloatRange(0, 1),
    default=0,
    metavar="SHARE",
    help="Share of vehicles that stay away, such as 0.1.",
)
@click.option("--balancing", type=options.FILE, help="Settle imbalance on these regulating prices.")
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

    The first 29 periods are warm-up, and are not scored.

    \b
    Example:
      flexagg backtest --prices 2017.csv --algo timer,dp,fit,group
    """
    from flexagg.formats.atomic import write_files
    from flexagg.formats.run import Run
    from flexagg.formats.writing import frame_bytes, json_text
    from flexagg.report.backtest_figure import cumulative_figure
    from flexagg.report.style import rendered
    from flexagg.report.tables import table_text
    from flexagg.strategies.registry import find_strategies
    from flexagg.studies.backtest import run_backtest
    from flexagg.studies.workers import Workers

    config, strategies = inputs.bidding_settings(given), find_strategies(algo)
    config = config.changed(
        market=inputs.with_flags(config.market, imbalance_spread_eur_mwh=spread)
    )
    run, market_data = Run(folder), inputs.market_data(given, built_in=False)
    assert market_data.series is not None
    fleet = run.read_fleet()
    outcome = run_backtest(
        fleet, strategies, market_data, config, Workers(jobs, output.progress), absent
    )

    summary, monthly, saving = outcome.summary(), outcome.monthly(), outcome.by_day("saving_eur")
    source, zone = market_data.series.source, market_data.series.zone
    span = f"{len(saving)} periods from {saving.index[0]} to {saving.index[-1]}"
    spread_words = f"spot and {config.market.imbalance_spread_eur_mwh:g} EUR/MWh"
    terms = [f"imbalance at {given['balancing'] or spread_words}"]
    terms += [f"tariff {market_data.tariff.description}"] if market_data.tariff else []
    terms += [f"{absent:.1%} of the vehicles stay away"] if absent else []
    about = f"Prices: {source}, zone {zone}, {span}; {'; '.join(terms)}"
    fleet_record, fleet_line = output.fleet_summary(fleet)
    record = {
        "prices": {"source": source, "zone": zone, "period": span, "terms": terms},
        "fleet": fleet_record,
        "periods": len(saving),
        "skipped": [str(day) for day in outcome.skipped],
        "settings": config.model_dump(include={"market", "strategy"}),
        "strategies": summary.to_dict("index"),
    }
    out = folder / "backtest"
    files = {
        out / "daily.csv": frame_bytes(outcome.daily.assign(prices=source, zone=zone)),
        out / "monthly.csv": frame_bytes(monthly.assign(prices=source, zone=zone)),
        out / "cumulative.png": rendered(
            cumulative_figure(saving.cumsum(), f"{len(fleet):,} vehicles. {about}.")
        ),
        out / "summary.json": json_text(record).encode(),
    }
    with run.locked():
        write_files(files)

    shares = monthly.pivot(index="month", columns="strategy", values="share_of_optimal_pct")
    shown = summary.rename(
        columns={
            "share_of_optimal_pct": "share_pct",
            "share_low_pct": "low_pct",
            "share_high_pct": "high_pct",
            "worst_day_saving_eur": "its_saving_eur",
        }
    )
    lines = [about, fleet_line]
    if outcome.skipped:
        lines.append(f"Skipped for missing prices: {output.day_ranges(outcome.skipped)}")
    lines += [
        "",
        table_text(shown),
        "Share: of the optimal saving. Low to high: its 95% block-bootstrap interval.",
    ]
    lines += [
        "",
        "Share of the optimal saving by month (%)",
        table_text(shares[[s.name for s in strategies]]),
    ]
    output.result(as_json, record, *lines, "", output.wrote(list(files)))
