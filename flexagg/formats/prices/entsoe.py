"""ENTSO-E's Transparency Platform: the three generations of its web export, and its API's XML."""

import datetime as dt
import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import ElementTree

from flexagg.errors import InputError
from flexagg.formats.prices.layout import Layout, PriceColumn, stated_timezone, zone_name
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table

MAX_POINTS = 2_000_000
_ZONES = {
    "10YDK-1--------W": "DK1",
    "10YDK-2--------M": "DK2",
    "10Y1001A1001A82H": "DE-LU",
    "10YFR-RTE------C": "FR",
    "10YES-REE------0": "ES",
    "10YNL----------L": "NL",
    "10YBE----------2": "BE",
    "10YFI-1--------U": "FI",
    "10YNO-1--------2": "NO1",
    "10YNO-2--------T": "NO2",
    "10Y1001A1001A46L": "SE3",
    "10Y1001A1001A47J": "SE4",
}
_COLUMNS = ("start", "minutes", "zone", "sequence", "price.amount")


def recognise(document: Document) -> Layout | None:
    return _web(document) if document.xml is None else _xml(document.xml, document.source)


def _web(document: Document) -> Layout | None:
    def is_header(keys: list[str]) -> bool:
        return all(
            any(name.startswith(start) for name in keys) for start in ("mtu", "dayaheadprice")
        )

    if (table := find_table(document, is_header)) is None:
        return None
    time, price = table.matching("^mtu")[0], table.matching("^dayaheadprice")[0]
    zone = next(
        (zone_name(name) for name in table.header if re.match(r"\w{3}\|", name)), zone_name("")
    )
    unit = table.heading(price)
    if (column := table.find("Currency")) is not None:
        currencies = {cell for cell in table.texts(column) if re.fullmatch("[A-Za-z]{3}", cell)}
        if len(currencies) > 1:
            raise table.error("the rows differ in currency; split the file")
        unit = f"{currencies.pop()}/MWh" if currencies else unit
    timezone, prices = stated_timezone(table.header[time]), [PriceColumn(price, unit, zone)]
    area, sequence = table.find("Area"), table.find("Sequence")
    return Layout(
        "ENTSO-E web export", table, [time], timezone, prices, area, sequence, day_first=True
    )


def _xml(text: str, source: str) -> Layout | None:
    try:
        root = ElementTree.fromstring(text.strip(), forbid_dtd=True)
    except ParseError as error:
        raise InputError(f"{source}: not XML ({error}). Download it again.") from None
    except ValueError:
        raise InputError(
            f"{source} declares a DTD or entities, which no price export does. Remove them."
        ) from None
    if not root.tag.endswith("Publication_MarketDocument") or _text(root, "type") not in (
        "A44",
        "",
    ):
        reason = _text(root, "Reason/{*}text")[:200] or "it is no ENTSO-E price document (type A44)"
        raise InputError(f"{source} holds no prices: {reason}. Download day-ahead prices.")
    rows: list[tuple[int, int, str, str, str]] = []
    units = set()
    for number, series in enumerate(root.iterfind("{*}TimeSeries"), start=1):
        if _text(series, "contract_MarketAgreement.type") not in ("A01", ""):
            continue  # An intraday auction.
        units.add(
            f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
        )
        code = _text(series, "in_Domain.mRID")
        labels = (
            _ZONES.get(code, code),
            _text(series, "classificationSequence_AttributeInstanceComponent.position"),
        )
        for period in series.iterfind("{*}Period"):
            try:
                points = _points(
                    period, _text(series, "curveType") == "A03", MAX_POINTS - len(rows)
                )
            except (ValueError, OverflowError) as error:
                raise InputError(
                    f"{source}: time series {number}: {error}. Download it again."
                ) from None
            rows += [(start, minutes, *labels, price) for start, minutes, price in points]
    if len(units) > 1:
        raise InputError(
            f"{source} mixes the units {', '.join(sorted(units))}. Download one zone at a time."
        )
    if len({(start, zone, sequence) for start, _, zone, sequence, _ in rows}) < len(
        {row[:4] for row in rows}
    ):
        # Older documents tell two auctions apart by their resolution alone.
        rows = [
            (start, minutes, zone, f"PT{minutes}M", price)
            for start, minutes, zone, _, price in rows
        ]
    table = Table.of_records(
        source, [dict(zip(_COLUMNS, row, strict=True)) for row in rows], _COLUMNS
    )
    table.place = "point"
    return Layout("ENTSO-E XML", table, [0], "UTC", [PriceColumn(4, "".join(units))], 2, 3, 1)


def _points(period: Element, fill: bool, room: int) -> list[tuple[int, int, str]]:
    """Each interval's Unix start, minutes and price. With `fill`, an omitted point repeats the last."""
    resolution = re.fullmatch(r"PT(5|15|30|60)M|PT1H", _text(period, "resolution"))
    if not resolution:
        raise ValueError("the resolution must be PT60M, PT30M, PT15M or PT5M")
    minutes = int(resolution[1] or 60)
    begin, end = (
        int(
            dt.datetime.fromisoformat(
                _text(period, "timeInterval/{*}" + edge).removesuffix("Z") + "Z"
            ).timestamp()
        )
        for edge in ("start", "end")
    )
    starts = range(begin, end, minutes * 60)
    if len(starts) > room:
        raise ValueError(f"over the limit of {MAX_POINTS:,} points")
    given = [
        (int(_text(point, "position")), _text(point, "price.amount"))
        for point in period.iterfind("{*}Point")
    ]
    prices = dict(given)
    if len(prices) < len(set(given)) or not all(
        1 <= position <= len(starts) for position in prices
    ):
        raise ValueError("a position is repeated, or lies outside its period")
    points, price = [], ""
    for position, start in enumerate(starts, start=1):
        price = prices.get(position, price if fill else "")
        points.append((start, minutes, price))
    return points


def _text(element: Element, path: str) -> str:
    return (element.findtext("{*}" + path) or "").strip()
