"""Tables as text for a terminal, as Markdown and as LaTeX. Users' text stays text in each."""

import re
from collections.abc import Callable
from typing import Any, Literal

import pandas as pd
from tabulate import tabulate

Dialect = Literal["simple", "pipe", "latex_booktabs"]

_UNITS = {
    "eur_mwh": "EUR/MWh",
    "eur": "EUR",
    "pct": "%",
    "kwh": "kWh",
    "mwh": "MWh",
    "mw": "MW",
    "h": "h",
    "s": "s",
}
_DECIMALS = {"eur_mwh": 2, "eur": 2, "s": 3}


def table_text(frame: pd.DataFrame, dialect: Dialect = "simple", *, exact: bool = False) -> str:
    """Headings and decimals follow the units in the column names; `exact` rounds nothing.

    >>> print(table_text(pd.DataFrame({"name": ["a|b"], "cost_eur": [1234.5]}), "pipe"))
    | name   |   cost (EUR) |
    |:-------|-------------:|
    | a\\|b   |     1,234.50 |
    """
    flat = frame.reset_index() if any(frame.index.names) else frame
    escape = markdown_text if dialect == "pipe" else str
    headings, columns = [], []
    for name in flat.columns:
        unit = next((unit for unit in _UNITS if str(name).endswith(f"_{unit}")), "")
        words = str(name).removesuffix(f"_{unit}").replace("_", " ")
        headings.append(escape(f"{words} ({_UNITS[unit]})" if unit else words))
        columns.append(
            [
                _cell(value, None if exact else _DECIMALS.get(unit, 1), escape)
                for value in flat[name]
            ]
        )
    aligned = ["right" if pd.api.types.is_numeric_dtype(kind) else "left" for kind in flat.dtypes]
    rows = list(zip(*columns, strict=True))
    return tabulate(
        rows, headings, dialect, disable_numparse=True, colalign=aligned if rows else None
    )


def markdown_text(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"[\\`*|<>\[\]$~&]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def _cell(value: Any, decimals: int | None, escape: Callable[[str], str]) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, float) and decimals is None:
        return f"{value:,.10g}"
    if isinstance(value, float) and decimals is not None:
        return f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return f"{value:,}" if isinstance(value, int) else escape(str(value))
