"""Recognise ENTSO-E Transparency Platform prices: three versions of the web export, and XML."""

import datetime as dt
import re
from xml.etree.ElementTree import Element

from flexagg.errors import InputError
from flexagg.formats.prices.layout import Layout, PriceColumn, zone_name
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table
from flexagg.formats.tabular.zones import stated_timezone

MAX_POINTS = 2_000_000
_ZONE_BY_EIC_CODE = {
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
_XML_COLUMNS = ("start", "minutes", "zone", "sequence", "price.amount")

# These are ENTSO-E's codes for the type of a document, of a contract and of a curve.
_PRICE_DOCUMENT = "A44"
_DAY_AHEAD_CONTRACT = "A01"
_CURVE_OMITS_REPEATS = "A03"


def recognise(document: Document) -> Layout | None:
    """Return the layout of an ENTSO-E export, or `None` for any other document."""
    if document.xml is None:
        return _web_layout(document)
    is_entsoe = document.xml.tag.endswith("MarketDocument")
    return _xml_layout(document.xml, document.source) if is_entsoe else None


def _web_layout(document: Document) -> Layout | None:
    def is_header(keys: list[str]) -> bool:
        return all(
            any(name.startswith(start) for name in keys) for start in ("mtu", "dayaheadprice")
        )

    if (table := find_table(document, is_header)) is None:
        return None
    time, price = table.matching("^mtu")[0], table.matching("^dayaheadprice")[0]
    # Some versions name the zone in a heading, such as "BZN|DK1".
    zone = zone_name(next((name for name in table.header if re.match(r"\w{3}\|", name)), ""))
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


def _xml_layout(root: Element, source: str) -> Layout | None:
    """Flatten the API's XML into a table with a row for each interval, and return its layout."""
    is_publication = root.tag.endswith("Publication_MarketDocument")
    if not is_publication or _text(root, "type") not in (_PRICE_DOCUMENT, ""):
        reason = _text(root, "Reason/{*}text")[:200] or "it is no ENTSO-E price document (type A44)"
        raise InputError(f"{source} holds no prices: {reason}. Download day-ahead prices.")
    rows: list[tuple[int, int, str, str, str]] = []
    units = set()
    for number, series in enumerate(root.iterfind("{*}TimeSeries"), start=1):
        if _text(series, "contract_MarketAgreement.type") not in (_DAY_AHEAD_CONTRACT, ""):
            continue  # This series is from an intraday auction.
        units.add(
            f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
        )
        code = _text(series, "in_Domain.mRID")
        zone = _ZONE_BY_EIC_CODE.get(code, code)
        sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
        repeat_omitted = _text(series, "curveType") == _CURVE_OMITS_REPEATS
        for period in series.iterfind("{*}Period"):
            try:
                points = _points(period, repeat_omitted, max_points=MAX_POINTS - len(rows))
            except (ValueError, OverflowError) as error:
                raise InputError(
                    f"{source}: time series {number}: {error}. Download it again."
                ) from None
            rows += [(start, minutes, zone, sequence, price) for start, minutes, price in points]
    if len(units) > 1:
        raise InputError(
            f"{source} mixes the units {', '.join(sorted(units))}. Download one zone at a time."
        )
    starts = {(start, zone, sequence) for start, _, zone, sequence, _ in rows}
    intervals = {(start, minutes, zone, sequence) for start, minutes, zone, sequence, _ in rows}
    if len(starts) < len(intervals):
        # Older documents tell two auctions apart by their resolution alone.
        rows = [
            (start, minutes, zone, f"PT{minutes}M", price)
            for start, minutes, zone, _, price in rows
        ]
    table = Table.of_records(
        source, [dict(zip(_XML_COLUMNS, row, strict=True)) for row in rows], _XML_COLUMNS
    )
    table.place = "point"
    return Layout(
        "ENTSO-E XML",
        table,
        time=[0],
        timezone="UTC",
        prices=[PriceColumn(4, "".join(units))],
        zone_column=2,
        sequence_column=3,
        minutes_column=1,
    )


def _points(period: Element, repeat_omitted: bool, max_points: int) -> list[tuple[int, int, str]]:
    """Return each interval's start in Unix seconds, its length in minutes and its price as text.

    An omitted point has the previous price if `repeat_omitted` is set, and otherwise none.
    """
    resolution = re.fullmatch(r"PT(5|15|30|60)M|PT1H", _text(period, "resolution"))
    if not resolution:
        raise ValueError("the resolution must be PT60M, PT30M, PT15M or PT5M")
    minutes = int(resolution[1] or 60)
    starts = range(_edge_utc(period, "start"), _edge_utc(period, "end"), minutes * 60)
    if len(starts) > max_points:
        raise ValueError(f"over the limit of {MAX_POINTS:,} points")
    given = [
        (int(_text(point, "position")), _text(point, "price.amount"))
        for point in period.iterfind("{*}Point")
    ]
    prices = dict(given)
    has_conflict = len(prices) < len(set(given))
    if has_conflict or not all(1 <= position <= len(starts) for position in prices):
        raise ValueError("a position is repeated, or lies outside its period")
    points, price = [], ""
    for position, start in enumerate(starts, start=1):
        price = prices.get(position, price if repeat_omitted else "")
        points.append((start, minutes, price))
    return points


def _edge_utc(period: Element, edge: str) -> int:
    """Return the period's "start" or "end" in Unix seconds."""
    written = _text(period, "timeInterval/{*}" + edge)
    return int(dt.datetime.fromisoformat(written.removesuffix("Z") + "Z").timestamp())


def _text(element: Element, path: str) -> str:
    """Return the text at `path` in any XML namespace, or "" if there is none."""
    return (element.findtext("{*}" + path) or "").strip()
