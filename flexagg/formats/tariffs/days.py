"""Read and write the months, weekdays and public holidays on which a tariff's rows hold."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from flexagg.formats.tabular.table import Table
from flexagg.model.clock_bands import DASH
from flexagg.model.public_holidays import has_known_holidays
from flexagg.model.tariff import ALL_MONTHS, ALL_WEEKDAYS, HOLIDAY

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
WEEKDAY_COLUMNS = ("weekdays", "weekday", "days", "day", "day_type")
HOLIDAY_COLUMNS = ("holidays", "holidays_as")
_SYNONYMS = {
    r"\b(public|bank|national)[ _-]?(?=hol)": "",
    r"\band\b|[&+/|]": ",",
    r"\bweekends?\b": "sat-sun",
    r"\bweekdays?\b": "mon-fri",
}

log = logging.getLogger(__name__)


def read_months(table: Table) -> list[tuple[int, ...]]:
    """Return each row's months, where January is 1, and note faults in the table."""
    listed = _members(table, ["months"], MONTHS, "oct-mar or 1,2,12")
    return [tuple(position + 1 for position in positions) for positions in listed]


def read_weekdays(table: Table) -> tuple[list[tuple[int, ...]], str | None]:
    """Return each row's weekdays, which may include `HOLIDAY`, and the holidays' country if it is named.

    A column `holidays` says once for all rows that they are as a certain weekday, or names the country.
    """
    weekdays = _members(table, WEEKDAY_COLUMNS, WEEKDAYS, "mon-fri or sat,sun,holidays")
    hint = ". To price holidays apart, list holidays among a period's weekdays"
    stated, row = _single_value(table, *HOLIDAY_COLUMNS, hint=hint)
    like = parse_members(re.sub(r"(?i)^(same )?(as|like)[ _-]+", "", stated), WEEKDAYS)
    is_weekday = like == (5, 6) or (len(like) == 1 and like != (HOLIDAY,))
    if is_weekday:
        weekdays = [
            tuple(sorted({*of_row, HOLIDAY})) if like[-1] in of_row else of_row
            for of_row in weekdays
        ]
    has_holidays = any(HOLIDAY in of_row for of_row in weekdays)
    # Lower case is refused, since "no" is more often an answer than Norway.
    is_country = stated.isupper() and has_holidays and has_known_holidays(stated)
    if stated and not (is_weekday or is_country):
        raise table.error(
            f"holidays is {stated[:40]!r}, which gives them no price; write sun if they are as Sundays, "
            "or list holidays among a period's weekdays. Their country goes in `country`",
            row,
        )
    if not has_holidays:
        if any(table.texts_or_blanks("country")):
            log.info(
                "%s names a country, but no period holds on its holidays, so they are ordinary days.",
                table.source,
            )
        return weekdays, None
    country, row = _single_value(table, "country")
    if country and not has_known_holidays(country):
        raise table.error(
            f"no public holidays are known for {country[:40]!r}; write a code such as NO or US-CA",
            row,
        )
    if country and is_country and country.upper() != stated:
        raise table.error(f"country is {country}, and holidays is {stated}; remove one", row)
    return weekdays, country.upper() or (stated if is_country else None)


def months_text(months: tuple[int, ...]) -> str:
    return "all" if months == ALL_MONTHS else ",".join(MONTHS[month - 1] for month in months)


def weekdays_text(weekdays: tuple[int, ...]) -> str:
    names = (*WEEKDAYS, "holidays")
    return "all" if weekdays == ALL_WEEKDAYS else ",".join(names[day] for day in weekdays)


def parse_members(cell: str, names: Sequence[str]) -> tuple[int, ...]:
    """Read names and ranges of them, or return nothing. Months may be numbers, and a range may wrap.

    >>> parse_members("Nov-2, 7", MONTHS)
    (0, 1, 6, 10, 11)
    >>> parse_members("saturday-sunday and public holidays", WEEKDAYS), parse_members("1-5", WEEKDAYS)
    ((5, 6, 7), ())
    """
    text = re.sub(DASH, "-", cell.lower())
    if text in ("", "all"):
        return tuple(range(len(names)))
    for pattern, replacement in _SYNONYMS.items():
        text = re.sub(pattern, replacement, text) if names is WEEKDAYS else text
    known = {name: place for place, name in enumerate(names)}
    if names is MONTHS:
        known |= {f"{n + 1:{width}}": n for n in range(12) for width in ("", "02")}
    found: set[int] = set()
    for span in re.findall(r"[^\s,;]+", text):
        ends = [known.get(word[:3], -1) for word in span.split("-")]
        if names is WEEKDAYS and re.fullmatch(r"hol(iday)?s?\.?", span):
            found.add(HOLIDAY)
        elif len(ends) > 2 or -1 in ends:
            return ()
        else:
            count = (ends[-1] - ends[0]) % len(names) + 1
            found |= {(ends[0] + n) % len(names) for n in range(count)}
    return tuple(sorted(found))


def _members(
    table: Table, headings: Sequence[str], names: Sequence[str], example: str
) -> list[tuple[int, ...]]:
    """Return the positions among `names` that each cell lists; all of them for an empty cell."""
    listed = [parse_members(cell, names) for cell in table.texts_or_blanks(*headings)]
    is_unread = np.array([not positions for positions in listed], bool)
    table.fault(is_unread, f"write them as in {example}", table.find(*headings))
    return listed


def _single_value(table: Table, *names: str, hint: str = "") -> tuple[str, int]:
    """Return what a column says for the whole tariff, or "", and the first row that says it."""
    cells = table.texts_or_blanks(*names)
    row = int(np.argmax(cells != ""))
    differs = np.array([cell.lower() not in ("", cells[row].lower()) for cell in cells], bool)
    if differs.any():
        raise table.error(
            f"{names[0]} holds for the whole tariff, and is {cells[row][:40]!r} above; give it one "
            f"value{hint}",
            int(np.argmax(differs)),
        )
    return str(cells[row]), row
