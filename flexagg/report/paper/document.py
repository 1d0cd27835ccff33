"""The study's Markdown report, and its tables with words in place of keys.

The CSV files keep the keys.
"""

from collections.abc import Iterable, Mapping

import pandas as pd

from flexagg.report import style
from flexagg.report.paper.figures import FIGURES
from flexagg.report.tables import Dialect, markdown_text, table_text
from flexagg.studies.backtest import WARM_UP_PERIODS
from flexagg.studies.paper.beyond import FLEETS_FOR_SLOW

_TERMS = {
    "Offer": "One vehicle's charging profile, with its earliest and latest start. The paper calls it "
    "a flex-offer",
    "Aggregate, order": "An aggregate is a sum of offers. It becomes a flexible order, which buys a "
    "constant power and lets the day-ahead auction choose the start",
    "Members, remainder": "The vehicles that are in orders, and all other vehicles",
    "LP, DP, DTF": "The paper's aggregation heuristics: longest profile, dynamic profile and dynamic "
    "time flexibility",
    "SA, SAG": "The paper's baselines: start alignment, and start alignment with grouping",
    "Plug-in": "Every vehicle starts to charge in the first whole time slot after it arrives",
    "Optimal": "Every vehicle charges at its cheapest time, with the prices known and no rules for "
    "orders",
    "Cost reduction": "The saving against plug-in, as a percentage of the plug-in cost",
    "Participation": "The percentage of the vehicles that are in orders",
    "Traded energy": "The energy bought through orders, as a percentage of the energy that the fleet "
    "needs",
    "Imbalance": "The difference between the energy bought and the energy drawn",
    "Period": "The 48 hours from a midnight, in which one day's vehicles arrive and charge",
    "Average day": "The mean price at each time of day, repeated to fill a period",
}
TABLES = {
    "headline": (
        "Headline",
        "Our main results, as means over all fleets, beside the values that the paper reports.",
    ),
    "scorecard": (
        "Scorecard",
        "This table counts how many of the paper's claims we reproduce. Only the independent "
        "results test the reproduction, because nothing was tuned to match them.\n\n"
        "- **Targets:** The paper's pseudo-code is ambiguous. We chose the interpretation that "
        "matches ten of its results, using the fleets of study seed 1. This row counts those ten "
        "results and the claims that follow from them.\n"
        "- **Fitted numbers:** The paper leaves the charging efficiency, the charging power and "
        "the price spread for imbalance open. We fitted each of them to one published number.\n"
        "- **Worked examples:** These are calculated in the paper's text, or hold by "
        "construction.\n\n"
        "The claim that LP is the fastest heuristic is not counted, because timings vary from run "
        "to run. Its verdict is in processing_time_rank.md.",
    ),
    "comparison": (
        "The published claims",
        "Each row compares one of the paper's claims with our result. `ours` is the mean over "
        "fleets, and `spread` is the standard deviation. A claim is reproduced if our result passes "
        "the `test`. No tolerance is wider than 10% of the paper's value. docs/differences.md "
        "discusses the claims that differ.\n\n"
        "- For a claim that a strategy ranks first or last, `ours` is its margin over the closest "
        "other strategy. The margin is negative if the rank does not hold on average. `holds in` "
        "counts the fleets in which it holds.\n"
        "- Claims about the periods of the year are measured on the largest fleets.\n"
        "- The paper does not list the six offers of its Figure 3, so we chose offers that have the "
        "fences (outlier limits) given in its text. Those claims check only that DP and DTF then "
        "select the offers that the text names.",
    ),
    "cost_reduction_by_size": (
        "Cost reduction by fleet size",
        "Each value is a percentage of the plug-in cost, averaged over the fleets of that size.",
    ),
    "output_size": (
        "Output size",
        "Each value is the number of aggregates that a strategy builds, averaged over the fleets of "
        "that size. Only the largest aggregates become orders.",
    ),
    "cost_breakdown": (
        "Cost breakdown",
        "The cost is the sum of the orders, the imbalance and the remainder. A negative imbalance "
        "cost is revenue from reselling surplus energy. Values are means over the largest fleets.",
    ),
    "sensitivity": (
        "Sensitivity",
        "Each row changes one point that the paper leaves open, and gives the results in percent, "
        "as means over all fleets. `targets met` counts how many of the row's ten results match "
        "the paper's values, within the tolerances of the published claims.\n\n"
        "A `reading` is an interpretation of the pseudo-code, and `as printed` takes it literally. "
        "`deviation e` is the largest allowed difference between an order's volume and its "
        "members' load. docs/reproduction.md explains each choice.",
    ),
    "beyond": (
        "Beyond the paper",
        "This section is not part of the reproduction. It compares the paper's heuristics with "
        "flexagg's own strategies:\n\n"
        "- **Timer** charges every vehicle around a fixed time of night, and **Forecast** at the "
        "time that is expected to be cheapest. Neither places flexible orders.\n"
        "- **Fit** shapes flexible orders for the lowest expected cost.\n"
        "- **Group** offers the auction several complete charging plans, of which it accepts the "
        "cheapest.\n\n"
        "LP, DP and DTF charge their remainder at plug-in, while Fit and Group move it to cheap "
        "hours. For a fair comparison, the table also shows DP with its remainder scheduled by "
        "Timer and by Forecast.\n\n"
        "Each value is a share of the optimal saving, as the mean and standard deviation (SD) over "
        "the largest fleets. **Quote the backtest.** In it, each bid uses only earlier prices, and "
        f"the savings are summed over all periods after a warm-up of {WARM_UP_PERIODS} periods. On "
        "the average day, the prices are known in advance, so the best strategies tie.\n\n"
        f"To save time, Fit and Group are backtested on the first {FLEETS_FOR_SLOW} fleets only. "
        "The 95% interval comes from resampling the days, and its ends are averaged over the "
        "fleets.",
    ),
    "periods_won": (
        "Periods won",
        "The strategy with the lowest cost wins a period, and tied strategies share the win. Values "
        "are means over the largest fleets, and SD is their standard deviation.\n\n"
        "Quote the reduction of the total cost. The mean daily reduction is an average of "
        "percentages, and leaves out the periods whose plug-in cost is zero or negative.\n\n"
        "The CSV file also has each strategy's share of the optimal saving. It differs from the "
        "share under 'Beyond the paper' in the main report, because it includes the backtest's "
        "warm-up periods.",
    ),
    "other_zone": (
        "The same year in the other zone",
        "Denmark has two price zones, and the paper does not say which one it used. This table "
        "repeats the claims about the year in the other zone, without verdicts.",
    ),
}
"""The heading and the explanation of each table that the report shows."""
_KINDS = {
    "independent": "Independent results",
    "target": "Targets used to interpret the pseudo-code",
    "fitted": "Numbers that settings were fitted to",
    "example": "Worked examples, or true by construction",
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
    "example.fig3_dp_leaves_out": "Figure 3: the offer that DP excludes",
    "example.fig3_dp_starts_from": "Figure 3: the offer that DP starts from",
    "example.fig3_lower_fence": "Figure 3: DTF's lower fence (h)",
    "example.fig3_dtf_leaves_out": "Figure 3: the offer that DTF excludes",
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
    terms = "\n".join(f"- **{term}:** {meaning}." for term, meaning in _TERMS.items())
    parts = [f"# {markdown_text(title)}", *paragraphs, "## Terms", terms]
    for name, (heading, explanation) in TABLES.items():
        if name in tables:
            parts += [
                f"## {heading}",
                explanation,
                table_for_reading(name, tables[name], "pipe").rstrip(),
                f"[CSV]({name}.csv), [LaTeX]({name}.tex)",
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
        shown = shown.rename(columns={"sd_of_periods_won_pct": "SD of periods won"})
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
            "average day SD": table["sd_average_day_pct"],
            "backtest_pct": table["backtest_pct"],
            "backtest SD": table["sd_backtest_pct"],
            "backtest fleets": _format_rows("{:.0f}", table[["backtest_fleets"]]),
            "backtest 95% interval": _format_rows(
                "{:.1f} to {:.1f}", table[["low_pct", "high_pct"]]
            ),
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
