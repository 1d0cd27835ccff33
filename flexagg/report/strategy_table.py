"""The one table that `replay`, `reconcile` and `backtest` print, with a row for each strategy."""

from collections.abc import Sequence

import pandas as pd

from flexagg.report.findings import Findings
from flexagg.report.tables import narrow_table_text
from flexagg.studies.replay.results import SHORT_KWH

MAX_WIDTH = 110
_DISPENSABLE = ("cost_eur", "unserved_kwh", "intraday_eur", "share_of_optimal_pct", "peak_fee_eur")
"""If the table is too wide, these columns are left out in this order. The files have them all."""
_COST_HEADINGS = {
    "intraday_eur": "intraday\ntrades\n_eur",
    "peak_fee_eur": "peak\nfee\n_eur",
    "unserved_kwh": "unserved\n_kwh",
}
"""The parts of the cost that the supplier's and the driver's saving and the imbalance do not show."""


def strategy_table(findings: Findings, cost_columns: Sequence[str]) -> list[str]:
    """Return the table and its legend. `cost_columns` are the parts of the cost that matter."""
    rows = pd.DataFrame.from_dict(dict(findings.record["strategies"]), orient="index")
    headings = _headings(findings, rows) | {
        name: _COST_HEADINGS[name] for name in cost_columns if name in _COST_HEADINGS
    }
    money, dispensable = findings.currency, [name for name in _DISPENSABLE if name in headings]
    shown = rows[list(headings)].astype(float).rename_axis("strategy")
    shown[[name for name in headings if "_eur" in name]] *= money.per_eur
    text = narrow_table_text(shown, headings)
    while dispensable and max(map(len, text.splitlines())) > MAX_WIDTH:
        del shown[dispensable.pop(0)]
        text = narrow_table_text(shown, headings)
    meanings = {
        "share_of_optimal_pct": "Share is the saving as a percentage of the optimal one.",
        "imbalance_pct": "Imbalance is a percentage of the energy charged.",
        "short_sessions_pct": f"A short session got over {SHORT_KWH} kWh less than at plug-in.",
        "average_co2_saving_kg": "CO2 is at the grid's average intensity.",
    }
    legend = " ".join(meaning for name, meaning in meanings.items() if name in shown)
    return [text.replace("(EUR)", f"({money.code})"), legend]


def _headings(findings: Findings, rows: pd.DataFrame) -> dict[str, str]:
    """Return the heading of each column that has something to say, by its key in the summary."""
    headings = {"cost_eur": "cost\n_eur", "saving_eur": "saving\n_eur"}
    basis = "per car\nand year" if findings.suffix else "saving"
    if findings.record["tariff"] or findings.suffix:
        headings[f"supplier_saving_eur{findings.suffix}"] = f"supplier\n{basis}\n_eur"
    if findings.record["tariff"]:
        headings[f"driver_saving_eur{findings.suffix}"] = f"driver\n{basis}\n_eur"
    if rows["share_of_optimal_pct"].notna().any():
        headings["share_of_optimal_pct"] = "share\n_pct"
    headings["imbalance_pct"] = "imbalance\n_pct"
    headings["worst_day_saving_eur"] = "worst\nday's\nsaving\n_eur"
    if "short_sessions_pct" in rows and rows["short_sessions_pct"].any():
        headings["short_sessions_pct"] = "short\n_pct"
    if findings.record["co2"]:
        headings["average_co2_saving_kg"] = "fleet's\nCO2\nsaved\n(kg)"
    return headings
