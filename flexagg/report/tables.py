"""Format tables for a terminal, as Markdown, LaTeX or HTML, escaping any markup in users' text."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Literal

import pandas as pd
from tabulate import tabulate

Dialect = Literal["simple", "pipe", "latex_booktabs", "html"]
"""tabulate's names for plain text, Markdown, LaTeX and HTML."""

_UNIT_BY_SUFFIX = {
    "eur_mwh": "EUR/MWh",
    "eur": "EUR",
    "pct": "%",
    "kwh": "kWh",
    "mwh": "MWh",
    "mw": "MW",
    "kw": "kW",
    "a": "A",
    "h": "h",
    "s": "s",
}
_DECIMALS_BY_SUFFIX = {"eur_mwh": 2, "eur": 2, "s": 3}
_DEFAULT_DECIMALS = 1
_CLOCK_TIME = re.compile(r"(.+_)?(start|end|arrival|departure)_h")
"""A column with such a name holds hours after the first midnight, and is shown as clock times."""
_MARKDOWN_MARKUP = re.compile(r"[\\`*|<>\[\]$~&]|(?<![^\W_])_|_(?![^\W_])")
"""An underscore counts as markup only at the edge of a word."""


def table_text(frame: pd.DataFrame, dialect: Dialect = "simple", *, exact: bool = False) -> str:
    """Format a table, taking each column's unit and decimals from the suffix of its name.

    With `exact`, numbers keep up to ten significant digits instead.

    >>> print(table_text(pd.DataFrame({"name": ["a|b"], "cost_eur": [1234.5]}), "pipe"))
    | name   |   cost (EUR) |
    |:-------|-------------:|
    | a\\|b   |     1,234.50 |
    """
    flat = frame.reset_index() if any(frame.index.names) else frame
    escape = markdown_text if dialect == "pipe" else str
    headings, columns = [], []
    for name in flat.columns:
        unit = _unit_suffix(str(name))
        if _CLOCK_TIME.fullmatch(str(name)) and pd.api.types.is_numeric_dtype(flat[name]):
            headings.append(escape(heading(str(name).removesuffix("_h"))))
            columns.append(["-" if pd.isna(hours) else clock_time(hours) for hours in flat[name]])
            continue
        headings.append(escape(heading(str(name))))
        decimals = None if exact else _DECIMALS_BY_SUFFIX.get(unit, _DEFAULT_DECIMALS)
        columns.append([_cell_text(value, decimals, escape) for value in flat[name]])
    aligned = ["right" if pd.api.types.is_numeric_dtype(kind) else "left" for kind in flat.dtypes]
    rows = list(zip(*columns, strict=True))
    colalign = aligned if rows else None
    return str(tabulate(rows, headings, dialect, disable_numparse=True, colalign=colalign))


def narrow_table_text(table: pd.DataFrame, headings: Mapping[str, str]) -> str:
    """Format a table for a terminal, with headings of several lines that end just above the rule.

    `headings` gives a column a new name, with line breaks, that still ends in its unit's suffix.
    """
    named = {name: headings.get(name, name) for name in table.columns}
    height = max(text.count("\n") for text in named.values())
    lowered = {name: "\n" * (height - text.count("\n")) + text for name, text in named.items()}
    text = table_text(
        table.rename(columns=lowered).rename_axis("\n" * height + str(table.index.name))
    )
    return "\n".join(line.rstrip() for line in text.splitlines())


def heading(name: str) -> str:
    """Return a column's name as words, with its unit.

    >>> heading("market.lot_kw")
    'market.lot (kW)'
    >>> heading("arrival_h.mean")
    'arrival mean (h)'
    """
    quantity, _, parameter = name.rpartition(".")
    if (unit := _unit_suffix(quantity)) and not _unit_suffix(name):
        name = f"{quantity.removesuffix(f'_{unit}')}_{parameter}_{unit}"
    unit = _unit_suffix(name)
    words = name.removesuffix(f"_{unit}").replace("_", " ")
    return f"{words} ({_UNIT_BY_SUFFIX[unit]})" if unit else words


def clock_time(hours: float) -> str:
    """Return hours after a midnight as a clock time, followed by the number of days that have passed.

    >>> clock_time(18.25), clock_time(25)
    ('18:15', '01:00 +1')
    """
    days, minutes = divmod(round(hours * 60), 24 * 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f" {days:+}" if days else "")


def _unit_suffix(name: str) -> str:
    return next((unit for unit in _UNIT_BY_SUFFIX if name.endswith(f"_{unit}")), "")


def markdown_text(text: str) -> str:
    """Return the text on one line, escaped so that Markdown shows it literally."""
    return _MARKDOWN_MARKUP.sub(r"\\\g<0>", " ".join(text.split()))


def _cell_text(value: Any, decimals: int | None, escape: Callable[[str], str]) -> str:
    if pd.isna(value):
        return "-"
    if isinstance(value, float) and decimals is None:
        return f"{value:,.10g}"
    if isinstance(value, float) and decimals is not None:
        # Adding zero turns -0.0 into 0.0.
        return f"{round(value, decimals) + 0.0:,.{decimals}f}"
    return f"{value:,}" if isinstance(value, int) else escape(str(value))


def rows_of(table: pd.DataFrame | None) -> list[dict[Any, Any]]:
    """Return a table as a list of rows, as a summary in JSON holds it."""
    if table is None:
        return []
    return (table.reset_index() if table.index.name else table).to_dict("records")
