"""The study's Markdown report, and its tables with words in place of keys.

The CSV files keep the keys.
"""

from collections.abc import Iterable, Mapping

import pandas as pd

from flexagg.report import style
from flexagg.report.paper.figures import FIGURES
from flexagg.report.tables import Dialect, markdown_text, table_text

TABLES = {
    "headline": ("Headline", "Means over all fleets, beside the paper's."),
    "scorecard": (
        "Scorecard",
        "Only the independent results test the reproduction. The targets are the ten numbers by "
        "which our reading of the pseudo-code was chosen, on the fleets of study seed 1, and "
        "what follows from them. Three settings were fitted: the efficiency, the power and the "
        "imbalance spread. The claim that LP is fastest is not counted, since timings change from "
        "run to run; the file processing_time_rank.md, beside Figure 5a's data, has its verdict.",
    ),
    "comparison": (
        "The published claims",
        "Ours is a mean over fleets, and the spread is their standard deviation. For a rank, ours "
        "is the lead over the nearest rival. No tolerance is wider than a tenth of the paper's "
        "value. Figure 3's six offers are ours, chosen to have the fences that the paper's text "
        "gives; its rows check only that DP and DTF then choose as the text says. "
        "docs/reproduction.md discusses the claims that differ.",
    ),
    "cost_reduction_by_size": (
        "Cost reduction by fleet size",
        "In % of the plug-in cost; means over seeds.",
    ),
    "output_size": (
        "Output size",
        "Aggregates formed before the largest become orders; means over seeds.",
    ),
    "cost_breakdown": ("Cost breakdown", "The largest fleet size; means over seeds."),
    "sensitivity": (
        "Sensitivity",
        "One change a row; means over all fleets, in %. The ten targets are the paper's values of "
        "these ten numbers, with the tests above.",
    ),
    "beyond": (
        "Beyond the paper",
        "This is no part of the reproduction. It shows shares of the optimal saving, as the mean "
        "and standard deviation (SD) over the fleets of the largest size. LP, DP and DTF leave the "
        "vehicles that are in no order at plug-in, while Fit and Group time them. So compare those "
        "two with Forecast, which places no orders, and with DP under a timed remainder. On the "
        "average day, strategies that use prices plan on the very prices that they are settled at. "
        "The backtest is the real test, and the share to quote: each bid sees only earlier prices, "
        "and the savings are summed over all periods after a warm-up of 29. Fit and Group are "
        "backtested on the first two fleets only, to save time. The interval is the mean of each "
        "fleet's 95% interval from resampling the days.",
    ),
    "periods_won": (
        "Periods won",
        "The cheapest strategy wins a period, and a tie is shared. The mean of daily percentages "
        "leaves out periods whose plug-in cost is not positive; the reduction of the total cost is "
        "the figure to quote. Shares of the optimal saving are in the main report, under "
        "'Beyond the paper'. The CSV's differ from those, since they include the warm-up periods.",
    ),
    "other_zone": (
        "The same year in the other zone",
        "The paper does not say which Danish zone it used. These numbers get no verdict.",
    ),
}
"""The heading and the explanation of each table that the report shows."""
_KINDS = {
    "independent": "Independent results",
    "target": "Targets that chose the reading",
    "fitted": "Numbers that settings were fitted to",
    "example": "Worked examples, and true by construction",
}
_MEASURES = {
    "cost_reduction_pct": "cost reduction (%)",
    "participation_pct": "participation (%)",
    "traded_energy_pct": "traded energy (%)",
    "share_of_optimal_pct": "share of the optimal reduction (%)",
    "members_share_of_optimal_pct": "members' share of their optimal reduction (%)",
    "aggregates": "aggregates",
    "most_aggregates": "most aggregates in any fleet",
    "fleets_with_over_5_aggregates_pct": "fleets with over 5 aggregates (%)",
    "time_flexibility_h": "time flexibility (h)",
    "cost_40k_eur": "cost at 40,000 vehicles (EUR)",
    "peak_40k_mw": "peak load at 40,000 vehicles (MW)",
    "members_40k": "members at 40,000 vehicles",
    "imbalance_40k_kwh": "imbalance at 40,000 vehicles (kWh)",
    "imbalance_loss_40k_eur": "loss on imbalance at 40,000 vehicles (EUR)",
    "remainder_40k_eur": "cost of the remainder at 40,000 vehicles (EUR)",
    "break_even_absent_pct": "members absent at break-even (%)",
    "mean_daily_reduction_pct": "mean daily reduction (%)",
    "highest_daily_reduction_pct": "highest daily reduction (%)",
    "periods_won_pct": "periods won (%)",
    "cost_reduction_lead_pct": "first in cost reduction (points)",
    "cost_reduction_lag_pct": "last in cost reduction (points)",
    "participation_lead_pct": "first in participation (points)",
    "participation_lag_pct": "last in participation (points)",
    "traded_energy_lead_pct": "first in traded energy (points)",
    "traded_energy_lag_pct": "last in traded energy (points)",
    "profile_length_lead_h": "shortest profiles (h)",
    "profile_length_lag_h": "longest profiles (h)",
    "time_flexibility_lead_h": "first in time flexibility (h)",
    "time_flexibility_lag_h": "last in time flexibility (h)",
    "processing_time_lead_s": "shortest processing time (s)",
}
_OTHER_CLAIMS = {
    "periods": "Two-day periods in the year",
    "example.offer_edge_kw": "Figure 1: the offer's first slice (kW)",
    "example.offer_latest_start_h": "Figure 1: the offer's latest start (h)",
    "example.f1_activated_eur": "Figure 1: order F1 as activated (EUR)",
    "example.f1_at_plug_in_eur": "Figure 1: order F1 at plug-in (EUR)",
    "example.alignments": "Figure 2: alignments",
    **{
        f"example.{name}_{key}": f"Figure 2: {words} of {name}"
        for name in ("f12", "f123")
        for key, words in (("slices", "slices"), ("rmse", "RMSE"), ("cv", "CV"))
    },
    "example.partitions": "Partitions of 100 offers",
    "example.fig3_upper_fence": "Figure 3: DP's upper fence (h)",
    "example.fig3_dp_leaves_out": "Figure 3: the offer that DP leaves out",
    "example.fig3_dp_starts_from": "Figure 3: the offer that DP starts from",
    "example.fig3_lower_fence": "Figure 3: DTF's lower fence (h)",
    "example.fig3_dtf_leaves_out": "Figure 3: the offer that DTF leaves out",
    "example.fig3_dtf_starts_from": "Figure 3: the offer that DTF starts from",
}


def report(
    title: str,
    paragraphs: Iterable[str],
    figures: Iterable[str],
    tables: Mapping[str, pd.DataFrame],
) -> str:
    """Return the report as Markdown.

    Parameters
    ----------
    title : str
        The title, as plain text.
    paragraphs : iterable of str
        The introduction, as Markdown.
    figures : iterable of str
        The names in `FIGURES` of the figures to link to.
    tables : mapping of str to DataFrame
        The tables by name. Only those in `TABLES` are shown.
    """
    parts = [f"# {markdown_text(title)}", *paragraphs]
    for name, (heading, explanation) in TABLES.items():
        if name in tables:
            links = f"[CSV]({name}.csv), [LaTeX]({name}.tex)"
            parts += [
                f"## {heading}",
                f"{explanation} {links}",
                table_for_reading(name, tables[name], "pipe").rstrip(),
            ]
    open_questions = []
    for name, drawing in FIGURES.items():
        if name in figures:
            links = f"![{drawing.title}]({name}.png)\n\n[Data]({name}.csv)"
            if drawing.open_question:
                open_questions += [f"### {drawing.title}", drawing.open_question, links]
            else:
                parts += [f"## {drawing.title}", links]
    if open_questions:
        parts += ["## The paper's open questions", *open_questions]
    return "\n\n".join(parts) + "\n"


def table_for_reading(name: str, table: pd.DataFrame, dialect: Dialect) -> str:
    """Format the table of this name with words in place of keys, and compactly if it is wide."""
    shown = table.rename(columns=style.label)
    if "strategy" in shown:
        shown["strategy"] = shown["strategy"].map(style.label)
    if "verdict" in shown:
        shown = _claims_table(shown)
    elif name == "scorecard":
        shown["kind"] = shown["kind"].map(_KINDS)
        shown = shown.drop(
            columns=[key for key in ("no_verdict", "not_run") if not shown[key].any()]
        )
    elif name == "sensitivity":
        shown = _sensitivity_table(shown)
    elif name == "beyond":
        shown = _beyond_table(shown)
    elif name == "periods_won":
        shown = shown.drop(columns="share_of_optimal_pct")
        shown = shown.rename(columns={"sd_of_periods_won_pct": "its SD over fleets"})
    return table_text(shown, dialect) + "\n"


def claim_words(metric: str) -> str:
    """Return the words for a claim's key.

    >>> claim_words("participation_pct.dp")
    'DP: participation (%)'
    """
    measure, _, strategy = metric.partition(".")
    return _OTHER_CLAIMS.get(metric) or f"{style.label(strategy)}: {_MEASURES[measure]}"


def _claims_table(table: pd.DataFrame) -> pd.DataFrame:
    """Put the claims into words. The column that counts a rank's fleets is left out if there is no rank."""
    shown = table.assign(
        metric=table["metric"].map(claim_words),
        ours=table["ours"].map(_four_digits, na_action="ignore"),
        spread=table["spread"].map(_four_digits, na_action="ignore"),
        holds_in=_format_rows("{:.0f} of {:.0f} fleets", table[["holds_in", "fleets"]]),
    )
    unused = ["fleets"] if shown["holds_in"].notna().any() else ["fleets", "holds_in"]
    return shown.drop(columns=unused).rename(columns={"metric": "claim"})


def _sensitivity_table(table: pd.DataFrame) -> pd.DataFrame:
    """Join the strategies' columns of each measure into one."""
    for measure in ("participation_pct", "traded_energy_pct", "cost_reduction_pct"):
        parts = table.filter(like=f"{measure}.")
        names = " / ".join(style.label(column.partition(".")[2]) for column in parts.columns)
        joined = parts.map("{:.1f}".format).agg(" / ".join, axis=1)
        table = table.drop(columns=parts.columns).assign(**{f"{measure[:-4]}: {names}": joined})
    return table


def _beyond_table(table: pd.DataFrame) -> pd.DataFrame:
    """Put each standard deviation beside its mean."""
    return pd.DataFrame(
        {
            "strategy": table["strategy"],
            "average_day_pct": table["average_day_pct"],
            "its SD": table["sd_average_day_pct"],
            "backtest_pct": table["backtest_pct"],
            "SD over fleets": table["sd_backtest_pct"],
            "fleets": _format_rows("{:.0f}", table[["backtest_fleets"]]),
            "interval over days": _format_rows("{:.1f} to {:.1f}", table[["low_pct", "high_pct"]]),
        }
    )


def _format_rows(template: str, columns: pd.DataFrame) -> "pd.Series[str]":
    """Fill the template from each row. A row with a missing value stays missing."""
    texts = [template.format(*row) for row in columns.to_numpy(dtype=float)]
    return pd.Series(texts, columns.index).where(columns.notna().all(axis=1))


def _four_digits(value: float) -> str:
    if abs(value) >= 1e9:
        return f"{value:.5g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 4):.4g}"
