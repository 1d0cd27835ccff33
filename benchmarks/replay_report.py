"""The tables of results/replay/README.md, and their figures, from results/replay/summary.csv.

Run from the checkout, after `benchmarks.replays`: python -m benchmarks.replay_report
"""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.docs import publish
from benchmarks.replay_cases import ACN, NORWAY_DRAWN, NORWAY_RECORDED, PAPER, SUMMARY, Case
from flexagg.formats.atomic import write_files
from flexagg.report import style
from flexagg.report.figures import draw_saving_against_imbalance

FLEETS = [NORWAY_DRAWN, PAPER, NORWAY_RECORDED]
DEFAULTS = Case(NORWAY_DRAWN)
CREDIT = (
    "DK1, February to December 2024. Bars are 95% intervals. Prices: Energinet. Records: SINTEF."
)


def share_text(rows: pd.DataFrame) -> pd.Series:
    """Return each share of the optimal saving with its interval, such as "90.5 (88 to 92)"."""
    parts = zip(
        rows["share_of_optimal_pct"], rows["share_low_pct"], rows["share_high_pct"], strict=True
    )
    return pd.Series([f"{s:.1f} ({low:.0f} to {high:.0f})" for s, low, high in parts], rows.index)


def years_table(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each case, with `group` and `spot` side by side."""
    columns: dict[str, pd.Series] = {}
    for name in ("group", "spot"):
        strategy_rows = rows[rows["strategy"] == name].set_index(["sessions", "year", "zone"])
        strategy_rows.index = pd.Index(
            [f"{fleet}, {zone} {year}" for fleet, year, zone in strategy_rows.index]
        )
        columns[f"{name} share_pct"] = share_text(strategy_rows)
        columns[f"{name} imbalance_pct"] = strategy_rows["imbalance_pct"]
        columns[f"{name} worst day_eur"] = strategy_rows["worst_day_saving_eur"]
    return pd.DataFrame(columns).sort_index().rename_axis("case")


def imbalance_figure(rows: pd.DataFrame) -> Figure:
    """Draw each strategy's saving against its imbalance, with a panel for each fleet."""
    with style.drawing(CREDIT, height_in=7.5) as figure:
        for fleet, axes in zip(FLEETS, figure.subplots(len(FLEETS)), strict=True):
            draw_saving_against_imbalance(
                axes, rows[rows["sessions"] == fleet].set_index("strategy")
            )
            axes.set(title=fleet, ylabel="Share of the optimum (%)")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def size_figure(rows: pd.DataFrame) -> Figure:
    """Draw the saving and the imbalance of `group` against the fleet's size, for each lot."""
    with style.drawing(f"Group, on drawn Norwegian days. {CREDIT}") as figure:
        share, imbalance = figure.subplots(1, 2)
        for (lot_kw, lot_rows), marker in zip(
            rows.sort_values("size").groupby("lot_kw"), "so", strict=True
        ):
            (line,) = share.plot(
                lot_rows["size"],
                lot_rows["share_of_optimal_pct"],
                marker=marker,
                label=f"Lots of {lot_kw:g} kW",
            )
            share.vlines(
                lot_rows["size"],
                lot_rows["share_low_pct"],
                lot_rows["share_high_pct"],
                line.get_color(),
            )
            imbalance.plot(lot_rows["size"], lot_rows["imbalance_pct"], marker=marker)
        share.set(title="Share of the optimal saving (%)", xscale="log", xlabel="Sessions a day")
        imbalance.set(title="Imbalance (% of the energy)", xscale="log", xlabel="Sessions a day")
        imbalance.set_ylim(bottom=0)
        for axes in (share, imbalance):
            sizes = sorted(set(rows["size"]))
            axes.set_xticks(sizes, [f"{size:,}" for size in sizes])
        share.legend(loc="lower right")
    return figure


def main() -> None:
    everything = pd.read_csv(SUMMARY)
    with_zeros = everything.query("zero_periods and settled == 'spread'").set_index("sessions")
    everything = everything.query("not zero_periods")
    is_usual = (everything["margin_minutes"] == 0) & (
        everything["following_eur_mwh"] == DEFAULTS.following_eur_mwh
    )
    usual = everything[is_usual & (everything["size"] == DEFAULTS.size)]
    tuned = usual.query("year == 2024 and zone == 'DK1' and settled == 'spread'")
    shares = tuned.pivot(index="sessions", columns="strategy", values="share_of_optimal_pct")
    group = tuned[tuned["strategy"] == "group"].set_index("sessions")
    headline = shares.loc[FLEETS, ["dp", "timer", "forecast", "spot", "group"]]
    publish(
        "results/replay/README.md",
        "strategies",
        headline.assign(group_imbalance_pct=group["imbalance_pct"]),
    )
    columns = {
        "share_pct": share_text(group),
        "imbalance_pct": group["imbalance_pct"],
        "changes a session": group["plan_changes_per_session"].map("{:.2f}".format),
        "forecast error_pct": group["error_pct"],
        "last week's error_pct": group["last_week_error_pct"],
    }
    publish("results/replay/README.md", "tuned", pd.DataFrame(columns).loc[[*FLEETS, ACN]])
    by_rule = {
        f"{rule}: {name}_pct": rows[f"{column}_pct"]
        for name, column in (("share", "share_of_optimal"), ("imbalance", "imbalance"))
        for rule, rows in (("none", group), ("allowed", with_zeros))
    }
    publish("results/replay/README.md", "zero periods", pd.DataFrame(by_rule).loc[FLEETS])
    for settled in ("spread", "real"):
        publish(
            "results/replay/README.md", settled, years_table(usual[usual["settled"] == settled])
        )

    drawn = everything[everything["sessions"] == NORWAY_DRAWN].query(
        "year == 2024 and zone == 'DK1' and strategy == 'group' and settled == 'spread'"
    )
    settings = ["following_eur_mwh", "margin_minutes", "share_of_optimal_pct", "imbalance_pct"]
    publish(
        "results/replay/README.md",
        "settings",
        drawn.loc[drawn["size"] == DEFAULTS.size, settings].reset_index(drop=True),
    )
    figures = {
        "imbalance": imbalance_figure(tuned),
        "size": size_figure(drawn[is_usual[drawn.index]]),
    }
    write_files(
        {
            SUMMARY.with_name(f"{name}.png"): style.rendered(figure)
            for name, figure in figures.items()
        }
    )


if __name__ == "__main__":
    main()
