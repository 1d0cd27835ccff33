"""Put the study's tables into words for a reader. The CSV files keep the keys."""

import pandas as pd

from flexagg.report import style
from flexagg.report.tables import Dialect, table_text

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


def claim_words(metric: str) -> str:
    """Return the words for a claim's key.

    >>> claim_words("participation_pct.dp")
    'DP: participation (%)'
    """
    measure, _, strategy = metric.partition(".")
    return _OTHER_CLAIMS.get(metric) or f"{style.label(strategy)}: {_MEASURES[measure]}"


def table_for_reading(name: str, table: pd.DataFrame, dialect: Dialect) -> str:
    """Format the table of this name with words in place of keys, and compactly if it is wide."""
    shown = table.rename(columns=style.label)
    if "strategy" in shown:
        shown["strategy"] = shown["strategy"].map(style.label)
    if "verdict" in shown:
        shown = _claims(shown)
    elif name == "scorecard":
        shown["kind"] = shown["kind"].map(_KINDS)
        shown = shown.drop(
            columns=[key for key in ("no_verdict", "not_run") if not shown[key].any()]
        )
    elif name == "sensitivity":
        shown = _sensitivity(shown)
    elif name == "beyond":
        shown = _beyond(shown)
    elif name == "periods_won":
        shown = shown.drop(columns="share_of_optimal_pct")
        shown = shown.rename(columns={"sd_of_periods_won_pct": "its SD over fleets"})
    return table_text(shown, dialect) + "\n"


def _claims(table: pd.DataFrame) -> pd.DataFrame:
    """Word the claims. The column that counts a rank's fleets is left out if there is no rank."""
    shown = table.assign(
        metric=table["metric"].map(claim_words),
        ours=table["ours"].map(_four_digits, na_action="ignore"),
        spread=table["spread"].map(_four_digits, na_action="ignore"),
        holds_in=_joined("{:.0f} of {:.0f} fleets", table[["holds_in", "fleets"]]),
    )
    unused = ["fleets"] if shown["holds_in"].notna().any() else ["fleets", "holds_in"]
    return shown.drop(columns=unused).rename(columns={"metric": "claim"})


def _sensitivity(table: pd.DataFrame) -> pd.DataFrame:
    """Join the strategies' columns of each measure into one."""
    for measure in ("participation_pct", "traded_energy_pct", "cost_reduction_pct"):
        parts = table.filter(like=f"{measure}.")
        names = " / ".join(style.label(column.partition(".")[2]) for column in parts.columns)
        joined = parts.map("{:.1f}".format).agg(" / ".join, axis=1)
        table = table.drop(columns=parts.columns).assign(**{f"{measure[:-4]}: {names}": joined})
    return table


def _beyond(table: pd.DataFrame) -> pd.DataFrame:
    """Put each standard deviation beside its mean."""
    return pd.DataFrame(
        {
            "strategy": table["strategy"],
            "average_day_pct": table["average_day_pct"],
            "its SD": table["sd_average_day_pct"],
            "backtest_pct": table["backtest_pct"],
            "SD over fleets": table["sd_backtest_pct"],
            "fleets": _joined("{:.0f}", table[["backtest_fleets"]]),
            "interval over days": _joined("{:.1f} to {:.1f}", table[["low_pct", "high_pct"]]),
        }
    )


def _joined(template: str, columns: pd.DataFrame) -> "pd.Series[str]":
    """Fill the template from each row. A row with a missing value stays missing."""
    texts = [template.format(*row) for row in columns.to_numpy(dtype=float)]
    return pd.Series(texts, columns.index).where(columns.notna().all(axis=1))


def _four_digits(value: float) -> str:
    if abs(value) >= 1e9:
        return f"{value:.5g}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 4):.4g}"
