"""Holidays, bands by the minute, dates, remarks and peak fees in a tariff's periods."""

import datetime as dt
import json

import pytest

import flexagg
from flexagg import InputError
from flexagg.api.inputs.prices import PriceFiles, tariff_of
from flexagg.formats.tariffs.stated import TariffOptions
from flexagg.formats.tariffs.stored import tariff_from, tariff_record
from flexagg.model.time_grid import TimeGrid
from tests.formats.test_tariffs import hourly, written

WEEK = """\
unit: EUR/MWh
periods:
  - {weekdays: mon-fri, hours: {05:30-21:30: 100, 21:30-05:30: 20}}
  - {weekdays: sat, price: 30}
  - {weekdays: sun, price: 10}
"""
WEEK_CSV = """\
Band;Days;Hours;ct/kWh
Red;Monday to Friday;05:30 - 21:30;10,0
Green;Monday to Friday;21:30 - 05:30;2,0
Amber;Saturday;;3,0
Green;Sundays and public holidays;;1,0
"""
MONDAY, CHRISTMAS, NORWAYS_DAY = "2024-12-23", "2024-12-25", "2024-05-17"
A_DAY_IN_JUNE = [dt.date(2024, 6, 1)]


@pytest.mark.parametrize(
    ("name", "content", "at_christmas"),
    [
        ("t.yaml", WEEK, 100),
        ("t.yaml", "holidays: SUN\n" + WEEK, 10),
        ("t.yaml", WEEK.replace("sat,", "[sat, holidays],"), 30),
        ("t.csv", WEEK_CSV, 10),
    ],
)
def test_a_period_can_hold_on_holidays(cli, name, content, at_christmas):
    assert hourly(written(name, content), MONDAY)[[4, 5, 6, 21]].tolist() == [20, 60, 100, 60]
    assert hourly(name, CHRISTMAS)[12] == at_christmas


def test_holidays_are_those_of_the_country_or_else_of_the_time_zone(cli):
    assert hourly(written("no.yaml", "holidays: sun\ncountry: NO\n" + WEEK), NORWAYS_DAY)[12] == 10
    tariff, days = tariff_of(written("t.csv", WEEK_CSV), None), [dt.date.fromisoformat(NORWAYS_DAY)]
    assert tariff.of_days(days, "Europe/Oslo")[0, 48] == 10
    assert tariff.of_days(days, "Europe/Copenhagen")[0, 48] == 100
    with pytest.raises(InputError, match="Give the tariff a `country`"):
        tariff.of_days(days, "UTC")


def test_a_band_that_ends_within_a_slot_is_weighted_by_its_minutes(cli):
    for given in ("21:30-05:20=60", written("t.csv", "hours,eur_mwh\n21:30-5:20,60\n5:20-21:30,0")):
        assert hourly(given, MONDAY)[[4, 5, 6, 21, 22]].tolist() == [60, 20, 0, 30, 60]


@pytest.mark.parametrize(("order", "second_starts"), [("dmy", (4, 1)), ("mdy", (1, 4))])
def test_the_date_order_reaches_the_reader_and_remarks_are_named(cli, caplog, order, second_starts):
    caplog.set_level("INFO")
    rows = "01/01/2024,01/04/2024,3,2024\n01/04/2024,,2,As decided"
    written("t.csv", f"valid_from,valid_to,eur_mwh,Remarks\n{rows}")
    files = PriceFiles.of(None, {"tariff": "t.csv", "date_order": order})
    assert files.grid_tariff().periods[1].valid_from == dt.date(2024, *second_starts)
    assert "ignored as remarks: Remarks" in caplog.text
    with pytest.raises(InputError, match="date_order"):
        tariff_of("t.csv", None)


def test_a_season_or_a_country_that_changes_no_price_is_named(cli, caplog):
    caplog.set_level("INFO")
    tariff_of(written("t.csv", "season,country,hours,eur_mwh\nwinter,DK,0-24,5"), None)
    assert "no period holds on its holidays" in caplog.text
    assert "`season` is a label" in caplog.text


@pytest.mark.parametrize(
    ("columns", "cells", "rate", "currency"),
    [
        ("dkk_kwh,Peak fee (DKK/kW/month)", "1,223.8", None, "7.46 DKK"),
        ("nok_kwh,peak_fee", "1,300", 10, "10 NOK"),
        ("øre/kWh,peak_fee_sek", "50,300", 10, "10 KR"),
        ("p/kWh,peak_fee_eur", "5,30", 0.8, "0.8 GBP"),
    ],
)
def test_a_peak_fee_is_converted_to_euros(cli, columns, cells, rate, currency):
    tariff = tariff_of(written("t.csv", f"hours,{columns}\n0-24,{cells}"), TariffOptions(rate))
    assert tariff.peak_fees_eur_kw(A_DAY_IN_JUNE) == pytest.approx([1])
    assert f"at {currency} a euro" in tariff.description


def test_a_periods_own_fee_replaces_that_of_the_tariff(cli):
    periods = "[{months: 1-5, price: 1}, {months: 6, price: 1, peak_fee: 60}]"
    tariff = tariff_of(written("t.yaml", f"unit: EUR/MWh\npeak_fee: 31\nperiods: {periods}"), None)
    assert tariff.peak_fees_eur_kw([dt.date(2024, 5, 31), *A_DAY_IN_JUNE]).tolist() == [1, 2]


def test_holidays_minutes_and_the_fee_survive_storage_and_read_tariff(cli):
    content = "holidays: sun\ncountry: NO\npeak_fee: 60\n" + WEEK.replace("05:30", "05:20")
    tariff = tariff_of(written("t.yaml", content), None)
    flexagg.read_tariff("t.yaml").to_csv("back.csv", index=False)
    grid = TimeGrid.of_days(dt.date(2024, 5, 16), 4, 15, "Europe/Copenhagen")
    for back in (
        tariff_from(json.loads(json.dumps(tariff_record(tariff)))),
        tariff_of(flexagg.read_tariff("t.yaml"), None),
        tariff_of("back.csv", None),
    ):
        assert back.on_grid(grid).tolist() == tariff.on_grid(grid).tolist()
        assert back.peak_fees_eur_kw(A_DAY_IN_JUNE).tolist() == [2]


def test_a_tariff_that_was_stored_without_a_country_or_a_fee_opens():
    period = {"eur_mwh": [7] * 96, "valid": [None, None], "months": [6], "weekdays": [5]}
    tariff = tariff_from({"description": "old", "periods": [period], "sites": []})
    assert set(tariff.of_days(A_DAY_IN_JUNE, "UTC")[0]) == {7}
    assert not tariff.has_peak_fee


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("t.csv", "hours,eur_mwh\n21.30-24,1", "line 2: from_h is '21.30': write a time"),
        ("t.csv", "from,to,eur_mwh\n9 PM,24,1", "line 2: from is '9 PM': write a time"),
        ("t.csv", "hours,eur_mwh\n06:00-21:59,1", "write 22:00 and not 21:59"),
        ("t.csv", 'hours,eur_mwh\n"6-17, 21-24",1', "line 2: hours is .* one band in a row"),
        ("t.csv", "day type,hours,eur_mwh\nHelg,0-24,1", "line 2: day type is 'Helg'"),
        ("t.csv", "hours,eur_mwh,VAT\n0-24,1,25%", "'25%' could affect a price"),
        ("t.csv", "hours,eur_mwh,peak_fee_eur_kw_year\n0-24,1,5", "for each kW and month"),
        ("t.csv", "hours,eur_mwh,peak_fee\n0-6,1,5\n6-24,1,9", "line 3: line 2 has another"),
        ("t.csv", "weekdays,eur_mwh,peak_fee\nmon,1,5\ntue,1,9", "line 3: line 2 has another"),
        ("t.csv", "hours,eur_mwh,peak_fee\n0-24,1,-5", "cannot be below 0"),
        ("t.csv", "hours,ct/kWh,peak_fee\n0-24,1,5", "Name the fee's unit"),
        ("t.csv", "hours,p/kWh,peak_fee_dkk\n0-24,1,5", "Use one currency"),
        ("t.yaml", "holidays: yes\n" + WEEK, "holidays is 'yes', which gives them no price"),
        ("t.yaml", "holidays: sun\ncountry: XX\n" + WEEK, "no public holidays are known"),
        ("t.yaml", "peak_fee: [5, 10]\n" + WEEK, "peak_fee is '5; 10'"),
        ("t.yaml", WEEK.replace("mon-fri,", "mon-fri, from_h: 3,"), "line 3: a period has either"),
    ],
)
def test_what_could_be_misread_is_refused(cli, name, content, said):
    with pytest.raises(InputError, match=said):
        tariff_of(written(name, content), TariffOptions(exchange_rate=1))
