"""`flexagg backtest`."""

from typing import Any

import flexagg
from flexagg.api.options import BacktestArguments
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
    if done.skipped:
        lines.append(f"Skipped for missing prices: {output.day_ranges(done.skipped)}")
    lines += [
        "",
        table_text(summary[list(shown)].rename(columns=shown)),
        "Share: of the optimal saving. Low to high: its 95% block-bootstrap interval.",
        *map(output.baseline_line, done.baselines),
        "",
        *output.cost_lines(summary),
        "Share of the optimal saving by month (%)",
        table_text(shares[summary.index[1:-1]]),
    ]
    output.result(as_json, done.record, *lines, "", output.wrote(done.paths))
