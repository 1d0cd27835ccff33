"""Each layout on a small file of our own, and on the real exports where those are at hand."""

import datetime as dt
import json
import re
from pathlib import Path

import openpyxl
import pytest

from tests.helpers import entsoe_xml, shared

# Every file holds 41.50 and -3.25 EUR/MWh, from midnight in Denmark on 14 June 2021.
FILES = {
    "Energinet": (
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR\n"
        "2021-06-13 23:00;2021-06-14 01:00;DK1;-24,2;-3,25\n"
        "2021-06-13 22:00;2021-06-14 00:00;DK2;700;94\n"
        "2021-06-13 22:00;2021-06-14 00:00;DK1;308,7;41,5\n"
    ),
    "Energinet JSON": json.dumps(
        {
            "records": [
                {"TimeUTC": f"2021-06-13T{hour}:00:00", "PriceArea": "DK1", "DayAheadPriceEUR": eur}
                for hour, eur in ((22, 41.5), (23, -3.25))
            ]
        }
    ),
    "Nord Pool yearly file": (
        "<html><table><tr><td colspan='4'>Elspot Prices in EUR/MWh</td></tr>"
        "<tr><td></td><td>Hours</td><td>SYS</td><td>DK1</td></tr>"
        "<tr><td>14-06-2021</td><td>00&nbsp;-&nbsp;01</td><td>1,00</td><td>41,50</td></tr>"
        "<tr><td>14-06-2021</td><td>01&nbsp;-&nbsp;02</td><td>2,00</td><td>-3,25</td></tr>"
    ),
    "Nord Pool data portal": json.dumps(
        {
            "currency": "EUR",
            "multiAreaEntries": [
                {"deliveryStart": f"2021-06-13T{hour}:00:00Z", "entryPerArea": {"DK1": eur}}
                for hour, eur in ((22, 41.5), (23, -3.25))
            ],
        }
    ),
    "ENTSO-E web export": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DK1"\n'
        '"14.06.2021 00:00 - 14.06.2021 01:00","41.50","EUR"\n'
        '"14.06.2021 01:00 - 14.06.2021 02:00","-3.25","EUR"\n'
    ),
    "ENTSO-E XML": entsoe_xml({1: 41.5, 2: -3.25}, hours=2),
    "SMARD": (
        "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen;Dänemark 1 [€/MWh]\n"
        "14.06.2021 00:00;14.06.2021 01:00;-;41,50\n14.06.2021 01:00;14.06.2021 02:00;7;-3,25\n"
    ),
    "Ember": (
        "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)\n"
        "Denmark,DNK,2021-06-13 22:00:00,2021-06-14 00:00:00,41.5\n"
        "Denmark,DNK,2021-06-13 23:00:00,2021-06-14 01:00:00,-3.25\n"
    ),
    "Open Power System Data": (
        "utc_timestamp,DK_1_load_actual,DK_1_price_day_ahead\n"
        "2021-06-13T22:00:00Z,1800,41.5\n2021-06-13T23:00:00Z,1700,-3.25\n"
    ),
    "Energy-Charts API": json.dumps(
        {"unix_seconds": [1623621600, 1623625200], "price": [41.5, -3.25], "unit": "EUR / MWh"}
    ),
    "Energy-Charts web export": (
        "Datum (MESZ),Last,Day Ahead Auktion (DK1)\n,Leistung (MW),Preis (EUR/MWh)\n"
        "2021-06-14T00:00+02:00,5,41.5\n2021-06-14T01:00+02:00,6,-3.25\n"
    ),
    "plain table": (
        "Our prices\n\nstart\tprice (ct/kWh)\n2021-06-14T00:00+02:00\t4,15\n"
        "2021-06-14T01:00+02:00\t-0,325\n"
    ),
}


def assert_the_two_prices(found):
    assert (found["intervals"], found["first_utc"]) == (2, "2021-06-13T22:00:00Z")
    assert (found["first_price"], found["mean_price"]) == pytest.approx((41.5, 19.125))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize("layout", FILES)
def test_a_layout_is_recognised_by_its_content(cli, layout, encoding):
    Path("export.dat").write_text(FILES[layout], encoding=encoding, newline="\r\n")
    found = cli.json("prices show export.dat")
    assert found["layout"] == layout.removesuffix(" JSON")
    assert_the_two_prices(found)


def test_a_workbook_with_real_dates_and_a_cover_sheet(cli):
    book = openpyxl.Workbook()
    book.active.append(["Made by the trading small_run"])
    sheet = book.create_sheet("prices")
    sheet.append(["HourUTC", "PriceArea", "SpotPriceEUR"])
    sheet.append([dt.datetime(2021, 6, 13, 22), "DK1", 41.5])
    sheet.append([dt.datetime(2021, 6, 13, 23), "DK1", -3.25])
    book.save("prices.xlsx")
    assert_the_two_prices(cli.json("prices show prices.xlsx"))


def test_options_settle_what_a_plain_table_leaves_open(cli):
    Path("p.csv").write_text("when,a,b\n2021-06-14 00:00,1,0.31125\n2021-06-14 01:00,2,-0.024375\n")
    given = []
    for option, value in (
        ("--price-column", "b"),
        ("--unit", "DKK/kWh"),
        ("--exchange-rate", "7.5"),
        ("--timezone", "Europe/Oslo"),
    ):
        assert option in cli.error("prices show p.csv", *given)
        given += [option, value]
    assert_the_two_prices(cli.json("prices show p.csv", *given))


def test_show_names_what_it_found(cli):
    Path("p.csv").write_text(FILES["SMARD"] + "14.06.2021 03:00;14.06.2021 04:00;7;9\n")
    text = cli("prices show p.csv").stdout
    for words in ("SMARD", "DK1 (of Belgien, DK1)", "EUR/MWh", "CET/CEST", "3 of 60 min"):
        assert words in text
    assert "from 2021-06-14T02:00+02:00 to 2021-06-14T03:00+02:00" in text


def test_balancing_and_day_ahead_prices_are_not_taken_for_each_other(cli):
    Path("b.csv").write_text(
        "TimeUTC;PriceArea;ImbalancePriceEUR;SpotPriceEUR\n2021-06-13 22:00;DK1;80;41,5\n"
    )
    assert "Use it with --balancing" in cli.error("prices show b.csv")
    assert cli.json("prices show b.csv --balancing")["imbalance"]["first_price"] == 80
    Path("p.csv").write_text(FILES["Energinet"])
    assert "Use it with --prices" in cli.error("prices show p.csv --balancing")


def test_real_exports_give_the_answers_listed_beside_them(cli):
    listing = shared("prices/README.md").read_text(encoding="utf-8").partition("## Exports")[2]
    checked = 0
    for name, answers in re.findall(r"(?m)^\| `(\S+)` .*\| (.*) \|$", listing):
        for answer in answers.split("<br>"):
            label, count, minutes, first, price, mean = re.match(
                r"(.+): (\d+) × (\d+) min, (\S+) = (\S+), mean (\S+)", answer
            ).groups()
            zone, *words = re.sub("_(?=up|down)", " ", label).split()
            if "spot" in words:
                continue  # An imbalance file is refused as day-ahead prices.
            options = ["--zone", zone, *(["--sequence", words[1]] if "sequence" in words else [])]
            kind = {"up", "down", "imbalance"}.intersection(words)
            path = shared(f"prices/exports/{name}")
            found = cli.json("prices show", path, *options, *["--balancing"] * len(kind))
            found = found[kind.pop()] if kind else found
            (step,) = (step for step in found["steps"] if step["minutes"] == int(minutes))
            assert (found["zone"], step["intervals"], step["first_utc"]) == (
                zone,
                int(count),
                first,
            )
            assert step["first_price"] == pytest.approx(float(price), abs=0.005), name
            assert step["mean_price"] == pytest.approx(float(mean), abs=1e-4), name
            checked += 1
    assert checked > 35
