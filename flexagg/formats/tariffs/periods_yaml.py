"""Turn a tariff in YAML into a table of periods, so that both have one reader."""

import re
from pathlib import Path
from typing import Any

from flexagg.errors import InputError
from flexagg.formats.config_yaml import Place, read_yaml
from flexagg.formats.tabular.sheets import Document, Sheet
from flexagg.formats.tabular.table import key
from flexagg.formats.tariffs import peak_fees
from flexagg.formats.tariffs.days import HOLIDAY_COLUMNS
from flexagg.formats.tariffs.other_columns import REMARKS
from flexagg.formats.tariffs.periods import DAY_COLUMNS, split_band

_SHARED_KEYS = ("unit", "name", "country", *HOLIDAY_COLUMNS)
"""These may stand above the periods, as may the peak fee and remarks, and then hold for all."""
_PERIOD_KEYS = (*DAY_COLUMNS, "from_h", "to_h", "price", "unit", "name")


def yaml_document(path: Path) -> Document:
    """Return a YAML file's periods as a table, with a row for each band of `hours`."""
    given, lines = read_yaml(path)
    listed = given.get("periods") if isinstance(given, dict) else None
    if not isinstance(listed, list):
        raise InputError(
            f"{path}: line 1: write a `unit` and a list of `periods`, as in configs/tariff.yaml."
        )

    def refuse_unknown(entries: dict[str, Any], place: Place, known: list[str], hint: str) -> None:
        for name in entries:
            is_fee = re.match(peak_fees.HEADING, key(name))
            if not (name in known or is_fee or REMARKS.fullmatch(key(name))):
                line = lines.get((*place, name), lines[place])
                raise InputError(f"{path}: line {line}: {name[:40]} is not known here. {hint}.")

    hint = "A tariff has a unit and periods, and perhaps holidays, country and peak_fee"
    refuse_unknown(given, (), [*_SHARED_KEYS, "periods"], hint)
    shared = {name: value for name, value in given.items() if name != "periods"}
    rows = []
    for number, period in enumerate(listed):
        place = ("periods", number)
        if not isinstance(period, dict) or isinstance(period.get("hours"), list):
            raise InputError(
                f"{path}: line {lines[place]}: write a period as in configs/tariff.yaml."
            )
        hint = (
            f"A period has hours or a price, and perhaps {', '.join(DAY_COLUMNS)} and peak_fee. "
            "Its weekdays may include holidays"
        )
        refuse_unknown(period, place, [*_PERIOD_KEYS, "hours"], hint)
        if isinstance(period.get("hours"), dict) and {"from_h", "to_h"} & {*period}:
            raise InputError(
                f"{path}: line {lines[place]}: a period has either hours, or from_h and to_h. "
                "Remove one."
            )
        cells = shared | period
        hours = cells.pop("hours", None) or {}
        if isinstance(hours, str):
            hours = {hours: cells.pop("price", None)}
        if "price" in cells or not hours:
            rows.append((lines[place], cells))
        for band, price in hours.items():
            first, last = split_band(band or "?")
            line = lines.get((*place, "hours", band), lines[place])
            rows.append((line, cells | {"from_h": first, "to_h": last, "price": price}))
    header = [*dict.fromkeys([*_PERIOD_KEYS, *(name for _, cells in rows for name in cells)])]
    texts = [(line, [_text(cells.get(name)) for name in header]) for line, cells in rows]
    return Document(str(path), (Sheet(str(path), ",").fill([(1, header), *texts]),))


def _text(value: Any) -> str:
    """Return a value as a cell. A list is joined so that [5, 10] cannot be read as the number 5,10."""
    return "; ".join(map(str, value)) if isinstance(value, list) else str(value or "")
