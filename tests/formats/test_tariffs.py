"""Tariffs by season, weekday and date, in every layout."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexagg
from flexagg import InputError
from flexagg.api.inputs.prices import tariff_of
from flexagg.formats.tariffs.stated import TariffOptions
from flexagg.formats.tariffs.stored import tariff_from, tariff_record
from flexagg.model.time_grid import DANISH_TIME, TimeGrid
from tests.helpers import ROOT, shared, write_prices

SEASONS = """\
months,weekdays,from_h,to_h,dkk_kwh
oct-mar,mon-fri,17,21,0.746
oct-mar,mon-fri,21,17,0.0746
10-3,"sat,sun",,,0.1492
apr-sep,,0,24,0.373
"""
SEASONS_YAML = """\
unit: EUR/MWh
periods:
  - {months: [10, 11, 12, 1, 2, 3], weekdays: mon-fri, hours: {17:00-21:00: 100, 21-17: 10}}
  - {months: oct-mar, weekdays: [sat, sun], price: 20}
  - {months: 4-9, price: 50}
"""
DANISH = """\
company,valid_from,valid_to,low,high,peak,peak_from_hour,peak_to_hour
North,2024-01-01,2024-04-01,0.0746,0.2238,0.746,17,21
North,2024-04-01,,0.0746,0.1492,0.373,17,20
South,2024-01-01,,1,1,1,17,21
"""


def charge(code, first, end, night, evening=None, **more):
    prices = [night] * 17 + [evening] * 7 if evening is not None else [night] + [None] * 23
    dates = {"ValidFrom": f"{first}T00:00:00", "ValidTo": end and f"{end}T00:00:00"}
    hours = {f"Price{hour + 1}": price for hour, price in enumerate(prices)}
    return {"ChargeType": "D03", "ChargeTypeCode": code, **dates, **hours, **more}


PRICE_LIST = [
    charge("C", "2024-04-01", None, 0.0746, 0.373),
    charge("C", "2024-01-01", "2024-04-01", 0.0746, 0.746),
    charge("C R", "2024-03-01", "2024-04-01", -0.0746, -0.0746),
    charge("40000", "2024-01-01", None, 0.1492),
    charge("SUB", "2024-01-01", None, 50, ChargeType="D01"),
]


def hourly(given, day, rate=None):
    grid = TimeGrid.of_days(dt.date.fromisoformat(day), 1, 60, DANISH_TIME)
    return tariff_of(given, TariffOptions(rate)).on_grid(grid).round(6)


def written(name, content):
    text = content if isinstance(content, str) else json.dumps({"records": content})
    Path(name).write_text(text, encoding="utf-8")
    return name


@pytest.mark.parametrize(("name", "content"), [("t.csv", SEASONS), ("t.yaml", SEASONS_YAML)])
def test_a_price_follows_the_season_the_weekday_and_the_clock(cli, name, content):
    frame = flexagg.read_tariff(written(name, content))
    for given in (name, frame):
        assert hourly(given, "2024-03-29")[[16, 17, 20, 21]].tolist() == [10, 100, 100, 10]
        assert hourly(given, "2024-03-31").tolist() == [20] * 23
        assert set(hourly(given, "2024-04-01")) == {50}


def test_kroner_are_converted_at_the_peg_unless_told_otherwise_and_that_is_said(cli):
    assert "7.46 DKK a euro, the peg" in tariff_of(written("t.csv", SEASONS), None).description
    assert set(hourly("t.csv", "2024-04-01", 3.73)) == {100}
    with pytest.raises(InputError, match="Give `tariff_exchange_rate=`"):
        tariff_of(written("t.csv", SEASONS.replace("dkk", "nok")), None)


def test_the_danish_table_has_a_night_a_day_and_a_peak_for_each_company(cli):
    written("t.csv", DANISH)
    assert hourly("t.csv:north", "2024-03-30")[[5, 6, 17, 20, 21]].tolist() == [
        10,
        30,
        100,
        100,
        30,
    ]
    assert hourly("t.csv:North", "2031-04-01")[[5, 6, 19, 20]].tolist() == [10, 20, 50, 20]
    with pytest.raises(InputError, match="Choose one of North, South"):
        tariff_of("t.csv", None)


def test_energinets_list_gives_the_tariff_by_the_hour_less_its_rebate(cli, caplog):
    caplog.set_level("INFO")
    written("t.json", PRICE_LIST)
    assert hourly("t.json", "2024-02-29")[[16, 17]].tolist() == [10, 100]
    assert hourly("t.json", "2024-03-01")[[16, 17]].tolist() == [0, 90]
    assert hourly("t.json", "2030-01-01")[[16, 17]].tolist() == [10, 50]
    assert "40000 is left out" in caplog.text
    assert hourly("t.json:C+40000", "2024-03-01")[[16, 17]].tolist() == [30, 120]
    with pytest.raises(InputError, match="no price for Sunday 2023-12-31 at 00:00"):
        hourly("t.json", "2023-12-31")


def test_the_real_lists_and_tables():
    n1 = shared("tariffs/eds-datahubpricelist-n1-api-excerpt.json")
    assert hourly(n1, "2023-02-01")[17] == pytest.approx(1056.19 / 7.46)
    assert not hourly(n1, "2022-12-15").any()
    radius = shared("tariffs/eds-datahubpricelist-radius-records-excerpt.json")
    table = f"{shared('tariffs/dk-grid-tariffs.csv')}:Radius"
    for day in ("2025-09-30", "2025-10-01"):
        assert hourly(radius, day) == pytest.approx(hourly(table, day))


def test_a_series_by_hour_or_by_time_is_a_tariff():
    assert hourly(pd.Series({6: 40, 22: 5}), "2024-01-01")[[5, 6, 22]].tolist() == [5, 40, 5]
    times = pd.date_range("2024-03-30", "2024-10-28", freq="h", tz=DANISH_TIME)
    by_time = pd.Series(times.day + times.hour / 100, times)
    for day in ("2024-03-31", "2024-10-27"):
        assert hourly(by_time, day) == pytest.approx(by_time[day].to_numpy())


def test_a_stored_tariff_is_the_same(cli):
    tariff = tariff_of(written("t.csv", SEASONS), None)
    back = tariff_from(json.loads(json.dumps(tariff_record(tariff))))
    grid = TimeGrid.of_days(dt.date(2024, 3, 25), 14, 15, DANISH_TIME)
    assert np.array_equal(back.on_grid(grid), tariff.on_grid(grid))


def test_the_average_day_has_the_average_tariff_and_the_figure_shows_it(cli, monkeypatch):
    write_prices("p.csv", "2024-03-30", days=4)
    written("t.csv", SEASONS)
    cli("generate --size 20")
    figures = []
    monkeypatch.setattr("flexagg.report.style.rendered", lambda own: figures.append(own) or b"")
    cli("evaluate --prices p.csv --tariff t.csv")
    loads = pd.read_csv("results/run/load.csv")
    assert loads["tariff_eur_mwh"].tolist() == [35] * 48
    drawn = figures[0].axes[0].patches[0].get_data().values
    assert drawn == pytest.approx(loads["price_eur_mwh"] + 35, abs=1e-3)
    assert "changes by date" in cli.error(f"evaluate --tariff {ROOT / 'configs/tariff.yaml'}")


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("t.csv", SEASONS + "mar,fri,18,19,1\n", "line 6: it overlaps line 2"),
        ("t.csv", SEASONS + "apr-sep,,5,6,1\n", "line 6: its hours overlap"),
        ("t.csv", SEASONS.replace("mon-fri", "1-5"), "line 2: weekdays is '1-5'"),
        ("t.csv", SEASONS.replace("0.373", ""), "line 5: dkk_kwh is '': write a number"),
        ("t.csv", SEASONS.replace("0.373", "373"), "which is no tariff"),
        ("t.csv", SEASONS.replace("months", "month"), "the column month is not read"),
        ("t.csv", SEASONS.replace("dkk_kwh", "price"), "one `unit`"),
        ("t.csv", "valid_from,valid_to,eur_mwh\n2024-02-01,2024-01-01,5", "must be after"),
        ("t.yaml", SEASONS_YAML.replace("price: 50", "prize: 50"), "line 5: prize is not known"),
        ("t.yaml", SEASONS_YAML.replace(": 100", ": dear"), "line 3: price is 'dear'"),
        ("t.yaml", "17-21: 90", "a list of `periods`"),
        ("t.json", [*PRICE_LIST, charge("B", "2024-01-01", None, 1, 2)], "several tariffs"),
        ("t.json", [*PRICE_LIST, charge("C", "2024-02-01", "2024-03-01", 1, 2)], "other prices"),
        ("t.json", [{**PRICE_LIST[0], "Price7": None}], "record 1: give Price1 alone"),
    ],
)
def test_a_tariff_that_cannot_be_right_is_refused(cli, name, content, said):
    with pytest.raises(InputError, match=said):
        tariff_of(written(name, content), None)
