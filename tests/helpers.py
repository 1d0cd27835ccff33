from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flexagg.model.fleet import Fleet

ROOT = Path(__file__).parent.parent


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which may not be redistributed")
    return path


def fleet_of(*vehicles):
    """A fleet from (arrival_h, departure_h, energy_kwh, power_kw) tuples, named v0, v1, ..."""
    columns = np.array(vehicles, dtype=float).reshape(-1, 4).T
    return Fleet([f"v{number}" for number in range(len(vehicles))], *columns)


def as_tuples(offers):
    return [
        (int(offers.earliest[i]), int(offers.latest[i]), offers.profile_kw(i).tolist())
        for i in range(len(offers))
    ]


def write_prices(path, first_day="2017-01-01", days=3, minutes=60, price=None, zones=("DK1",)):
    """A made-up price file. By default a day's prices are lowest near 03:00, and vary by seed."""
    end = pd.Timestamp(first_day) + pd.Timedelta(days=days)
    local = pd.date_range(first_day, end, freq=f"{minutes}min", tz="Europe/Copenhagen")[:-1]
    hours = np.asarray(local.hour + local.minute / 60)
    if price is None:
        noise = np.random.default_rng(0).normal(0, 3, len(local))
        values = 30 - 8 * np.cos((hours - 3) * np.pi / 12) + noise
    else:
        values = price(hours) + np.zeros(len(local))
    times = local.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")
    columns = {zone: values.round(2) + 100 * number for number, zone in enumerate(zones)}
    pd.DataFrame({"time_utc": times, **columns}).to_csv(path, index=False)
    return Path(path)


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))


def entsoe_xml(*auctions, hours=24, curve="A01"):
    """A price document from 14 June 2021; each auction maps positions to prices."""
    end = (pd.Timestamp("2021-06-13 22:00") + pd.Timedelta(hours=hours)).strftime("%Y-%m-%dT%H:%MZ")
    series = ""
    for number, prices in enumerate(auctions, start=1):
        tag = "classificationSequence_AttributeInstanceComponent.position"
        points = "".join(
            f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
            for position, price in prices.items()
        )
        series += (
            "<TimeSeries><in_Domain.mRID>10YDK-1--------W</in_Domain.mRID>"
            "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH"
            f"</price_Measure_Unit.name><{tag}>{number}</{tag}><curveType>{curve}</curveType>"
            f"<Period><timeInterval><start>2021-06-13T22:00Z</start><end>{end}</end></timeInterval>"
            f"<resolution>PT60M</resolution>{points}</Period></TimeSeries>"
        )
    return f'<Publication_MarketDocument xmlns="urn:x">{series}</Publication_MarketDocument>'
