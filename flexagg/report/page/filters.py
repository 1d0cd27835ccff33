"""The template's filters for numbers, dates, names and sentences."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any

import pandas as pd

from flexagg.report import formatting, style

_NAMES = {"plug_in": "Charging at plug-in", "optimal": "Perfect foresight"}
_MINUS = "\N{MINUS SIGN}"


def typeset(text: str) -> str:
    """Replace the hyphen before a negative number by a minus sign, and one that stands alone by a dash."""
    return "\N{EN DASH}" if text == "-" else re.sub(r"(?<![^\s(])-(?=\d)", _MINUS, text)


def number(value: float, decimals: int = 0) -> str:
    """Format a number with thousands separators, or NaN as a dash."""
    return typeset(formatting.number(value, decimals))


def clock(time: str) -> str:
    """Format an ISO time in the UTC offset that it carries."""
    return f"{formatting.day(time)}, {pd.Timestamp(time):%H:%M}"


def strategy(name: str) -> str:
    """Return a strategy's name as the page's tables show it."""
    return _NAMES.get(name) or style.label(name)


def plain(text: str, paths: Sequence[str]) -> str:
    """Reword a terminal message for the page, without folders, options or names from the code."""
    for path in sorted(paths, key=len, reverse=True):
        text = text.replace(path, PurePath(path).name) if PurePath(path).name else text
    text = re.sub(r"; \S+ changes that", "", text)
    text = re.sub(r"(^|(?<=\. ))`(plug_in|optimal)`", lambda found: _NAMES[found[2]], text)
    text = re.sub(r"`(plug_in|optimal)`", lambda found: _NAMES[found[1]].lower(), text)
    return text.replace("`", "")


def bar(value: float, whole: float) -> str:
    """Return the width of a bar, as CSS takes it."""
    share = abs(value) / whole if whole > 0 and math.isfinite(value) else 0
    return f"{100 * min(share, 1):.1f}%"


FILTERS: dict[str, Callable[..., Any]] = {
    "known": math.isfinite,
    **{
        function.__name__: function
        for function in (
            *(typeset, number, clock, strategy, plain, bar),
            *(formatting.day, formatting.share, formatting.counted),
        )
    },
}
