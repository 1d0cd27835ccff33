"""Recognise the price exports of known sources.

They are Energinet, Nord Pool, ENTSO-E, SMARD, Ember, Open Power System Data and Energy-Charts. Each
`recognise_` function returns the document's layout, or `None` if it is not from that source.
"""

import datetime as dt
import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from flexagg.errors import InputError
from flexagg.formats.prices.layout import Kind, Layout, PriceColumn, zone_name
from flexagg.formats.tabular.sheets import Document
from flexagg.formats.tabular.table import Table, find_table
from flexagg.formats.tabular.zones import CET, stated_timezone

_ENERGINET_TIME_KEYS = ("hourutc", "timeutc", "hourdk", "timedk")
_BALANCING_COLUMNS: dict[str, Kind] = {
    "ImbalancePrice": "imbalance",
    "BalancingPowerPriceUp": "up",
    "BalancingPowerPriceDown": "down",
}
_DAY_AHEAD_COLUMNS: dict[str, Kind] = {"SpotPrice": "day-ahead", "DayAheadPrice": "day-ahead"}


_REGULATING_KINDS: dict[str, Kind] = {"up": "up", "down": "down"}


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


def recognise_energinet(document: Document) -> Layout | None:
    """Return the layout of an Energi Data Service export, or `None` for any other document.

    Where there is a choice, times in UTC are preferred to Danish time, and EUR to DKK.
    """
    table = find_table(
        document,
        lambda keys: "pricearea" in keys and not set(keys).isdisjoint(_ENERGINET_TIME_KEYS),
    )
    if table is None:
        return None
    (time,) = table.columns(next(name for name in _ENERGINET_TIME_KEYS if name in table.keys))
    timezone = "UTC" if "utc" in table.keys[time] else CET
    # Balancing comes first, because an imbalance file has a column of spot prices too.
    # A price column's name ends in the three letters of its currency.
    for kinds in (_BALANCING_COLUMNS, _DAY_AHEAD_COLUMNS):
        prices = [
            PriceColumn(column, f"{table.keys[column][-3:]}/MWh", kind=kind)
            for name, kind in kinds.items()
            if (column := table.find(f"{name}EUR", f"{name}DKK")) is not None
        ]
        if prices:
            return Layout("Energinet", table, [time], timezone, prices, table.find("PriceArea"))
    return None


def recognise_nordpool(document: Document) -> Layout | None:
    """Return the layout of a Nord Pool export, or `None` for any other document."""
    return (
        _nordpool_portal(document)
        if isinstance(document.json, Mapping)
        else _nordpool_yearly(document)
    )


def _nordpool_yearly(document: Document) -> Layout | None:
    """Recognise a table of a date, an "Hours" column with cells such as "00 - 01", and prices."""
    table = find_table(document, lambda keys: "hours" in keys[1:])
    if table is None:
        return None
    hours_column = table.keys.index("hours", 1)
    if not any(re.fullmatch(r"\d\d\s*-\s*\d\d", cell) for cell in table.texts(hours_column)[:24]):
        return None
    title = " ".join(cell for row in table.above for cell in row)
    # Users often cut the title off. The files are in EUR/MWh unless it says otherwise.
    unit = title if re.search(r"(?i)/\s*[MK]Wh", title) else "EUR/MWh?"
    columns = range(hours_column + 1, len(table.header))
    if "up" in table.keys:
        # A zone is named once, above the first of its columns, so look left for the nearest name.
        row_above: list[str] = [
            *(table.above[-1] if table.above else ()),
            *[""] * len(table.header),
        ]
        zones = [
            next(filter(None, row_above[column::-1]), "") for column in range(len(table.header))
        ]
        prices = [
            PriceColumn(
                column, unit, zone_name(zones[column]), _REGULATING_KINDS[table.keys[column]]
            )
            for column in columns
            if table.keys[column] in _REGULATING_KINDS
        ]
    else:
        prices = [
            PriceColumn(column, unit, zone_name(table.header[column]))
            for column in columns
            if table.keys[column]
        ]
    return Layout(
        "Nord Pool yearly file",
        table,
        [hours_column - 1, hours_column],
        CET,
        prices,
        day_first=True,
    )


def _nordpool_portal(document: Document) -> Layout | None:
    """Flatten the portal's JSON into a row for each interval and zone, and return its layout."""
    entries = document.json.get("multiAreaEntries") or document.json.get("multiIndexEntries")
    if not isinstance(entries, list):
        return None
    rows = [
        {"deliveryStart": entry.get("deliveryStart"), "area": area, "price": price}
        for entry in entries
        if isinstance(entry, Mapping) and isinstance(entry.get("entryPerArea"), Mapping)
        for area, price in entry["entryPerArea"].items()
    ]
    table = Table.of_records(document.source, rows, ("deliveryStart", "area", "price"))
    prices = [PriceColumn(2, f"{document.json.get('currency')}/MWh")]
    return Layout("Nord Pool data portal", table, [0], "UTC", prices, zone_column=1)


def recognise_entsoe(document: Document) -> Layout | None:
    """Return the layout of an ENTSO-E export, or `None` for any other document."""
    if document.xml is None:
        return _entsoe_web(document)
    is_entsoe = document.xml.tag.endswith("MarketDocument")
    return _entsoe_xml(document.xml, document.source) if is_entsoe else None


def _entsoe_web(document: Document) -> Layout | None:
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


def _entsoe_xml(root: Element, source: str) -> Layout | None:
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


def recognise_smard(document: Document) -> Layout | None:
    """Recognise a SMARD export, which has a price column for each zone.

    Its end times are ignored, because one of them is wrong each year.
    """
    time_headers = ({"datumvon", "datumbis"}, {"startdate", "enddate"}, {"datum", "anfang", "ende"})
    table = find_table(document, lambda keys: any(names <= set(keys) for names in time_headers))
    if table is None:
        return None
    prices = [
        PriceColumn(column, name, zone_name(name.partition("[")[0]))
        for column, name in enumerate(table.header)
        if re.search(r"(?i)\[.{1,3}/MWh\]", name)
    ]
    time = table.matching("^(datumvon|startdate|datum|anfang)$")
    return Layout("SMARD", table, time, CET, prices, day_first=True) if prices else None


def recognise_ember(document: Document) -> Layout | None:
    """Recognise an Ember export, which has a row for each country and hour."""
    table = find_table(document, lambda keys: {"country", "datetimeutc"} <= set(keys))
    if table is None:
        return None
    prices = [PriceColumn(column, table.heading(column)) for column in table.matching("^price")]
    return Layout(
        "Ember", table, table.columns("Datetime (UTC)"), "UTC", prices, table.find("Country")
    )


def recognise_opsd(document: Document) -> Layout | None:
    """Recognise Open Power System Data's time series, and pick out their price columns.

    The file states no unit. British prices are in GBP/MWh, and all others in EUR/MWh.
    """
    if (table := find_table(document, lambda keys: "utctimestamp" in keys)) is None:
        return None
    prices = []
    for column in table.matching("pricedayahead$"):
        zone = zone_name(re.sub(r"(?i).?price.?day.?ahead", "", table.header[column]))
        prices.append(
            PriceColumn(column, "GBP/MWh" if zone.upper().startswith("GB") else "EUR/MWh", zone)
        )
    return (
        Layout("Open Power System Data", table, table.columns("utc_timestamp"), "UTC", prices)
        if prices
        else None
    )


def recognise_energy_charts(document: Document) -> Layout | None:
    """Recognise Energy-Charts' JSON lists of times and prices, or its web export."""
    if isinstance(document.json, Mapping) and "unix_seconds" in document.json:
        times, values = document.json["unix_seconds"], document.json.get("price")
        if not (isinstance(times, list) and isinstance(values, list) and len(times) == len(values)):
            raise InputError(
                f"{document.source}: unix_seconds and price must be lists of one length. Download it again."
            )
        rows = [
            {"unix_seconds": time, "price": value}
            for time, value in zip(times, values, strict=True)
        ]
        table = Table.of_records(document.source, rows, ("unix_seconds", "price"))
        return Layout(
            "Energy-Charts API", table, [0], "UTC", [PriceColumn(1, str(document.json.get("unit")))]
        )

    def is_header(keys: list[str]) -> bool:
        has_date = any(re.match("dat(e|um)", name) for name in keys)
        return has_date and any(re.match("dayaheadau[ck]tion", name) for name in keys)

    if (web := find_table(document, is_header)) is None:
        return None
    time, columns = web.matching("^dat(e|um)")[0], web.matching("^dayaheadau[ck]tion")
    # The zone stands in parentheses at the end of a heading.
    zones = {
        column: "".join(re.findall(r"\(([^()]*)\)$", web.header[column])) for column in columns
    }
    prices = [
        PriceColumn(column, web.heading(column), zone_name(zone)) for column, zone in zones.items()
    ]
    return Layout(
        "Energy-Charts web export", web, [time], stated_timezone(web.header[time]), prices
    )
