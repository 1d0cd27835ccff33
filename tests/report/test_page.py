"""A car's saving, whose it is, the sites' own tariffs, and the page that says so."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import flexagg
from tests.api.test_limits import DAY, OUT, REPLAY, write_nights
from tests.helpers import write_prices
from tests.trading.files import read
from tests.trading.records import TERMS, read_runs, write_market, write_sessions

SITES = 'site,tariff\nx,"0-3=500"\ny,late.csv\n'


@pytest.fixture(autouse=True)
def market(cli, no_figures):
    write_market()


def write_every_other_day(cars=6):
    """Each car comes on every second day for eight weeks. One more joins for the last four."""
    days = pd.date_range("2024-09-02", periods=56)
    rows = [
        (day + pd.Timedelta("18h"), day + pd.Timedelta("31h"), 11, 11, f"car{car}")
        for number, day in enumerate(days)
        for car in range(cars + (number >= 28))
        if (number + car) % 2 == 0
    ]
    columns = ["arrival", "departure", "energy_kwh", "power_kw", "vehicle"]
    pd.DataFrame(rows, columns=columns).to_csv("s.csv", index=False)


def test_cars_size_a_drawn_fleet_by_how_often_the_recorded_ones_come(cli):
    write_every_other_day()
    assert cli.json("import s.csv --size 500")["cars"] == pytest.approx(1000, rel=0.02)
    assert "500 sessions" in cli("import s.csv --size 500").stdout
    assert cli.json("import s.csv --cars 1000")["vehicles"] == pytest.approx(500, rel=0.02)
    write_nights("x 10 18 24")
    assert "name their vehicles" in cli.error("import s.csv --cars 1000")


def test_a_drawn_cars_saving_is_split_between_driver_and_supplier(cli):
    """Each stay moves 11 kWh from 18:00, where spot is 20 and the tariff 90 EUR/MWh dearer."""
    write_prices("p.csv", "2024-09-15", days=56, price=lambda hour: 30 + 20 * (hour >= 12))
    write_every_other_day()
    cli("import s.csv --cars 200 --from 2024-10-10 --to 2024-10-23")
    replay = f"replay {TERMS} --from 2024-10-21 --to 2024-10-25 --algo group --tariff 17-21=90"
    group = cli.json(replay)["strategies"]["group"]
    mwh_a_year = 0.011 * 365.25 / 2
    assert group["driver_saving_eur_per_vehicle_year"] == pytest.approx(90 * mwh_a_year, rel=0.02)
    assert group["driver_saving_eur"] + group["supplier_saving_eur"] == pytest.approx(
        group["saving_eur"]
    )
    optimal = json.loads((OUT / "summary.json").read_text())["strategies"]["optimal"]
    assert optimal["supplier_saving_eur_per_vehicle_year"] == pytest.approx(
        20 * mwh_a_year, rel=0.02
    )


@pytest.fixture
def two_tariffs():
    write_prices("p.csv", "2024-09-15", days=56, price=lambda _: 50)
    write_nights("x 22 24 30", "y 22 24 30")
    Path("in").mkdir()
    Path("in/sites.csv").write_text(SITES)
    Path("in/late.csv").write_text("from_h,eur_mwh\n0,10\n3,400\n")


@pytest.mark.parametrize("flags", ["", "--charging pausing --site-limit 20"])
def test_each_site_charges_by_its_own_tariff_and_pays_it(cli, two_tariffs, flags):
    found = cli.json(f"{REPLAY} --sites in/sites.csv --algo group {flags}")["strategies"]
    starts = read_runs(OUT / "group/schedule.csv")["start"].dt.tz_convert("Europe/Copenhagen")
    assert ((starts.dt.hour >= 3) == starts.index.str.endswith("0")).all()
    assert found["plug_in"]["tariff_eur"] == pytest.approx(3 * 0.022 * 510)
    assert found["group"]["tariff_eur"] == pytest.approx(3 * 0.022 * 10)
    assert found["optimal"]["tariff_eur"] == pytest.approx(3 * 0.022 * 10)


def test_the_sites_tariffs_stand_in_live_trading(cli, two_tariffs):
    cli(f"bid --sessions s.csv {TERMS} --date {DAY} --sites in/sites.csv")
    found = cli.json(f"dispatch --sessions s.csv --prices p.csv --date {DAY} --now {DAY}T00:00")
    assert found["tariff_eur"] == pytest.approx(0.22)
    assert found["spot_eur"] == pytest.approx(2.2)
    assert Path("results/run/trading", DAY, "dispatch.png").exists()
    assert "late.csv" in cli.json(f"bid --sessions s.csv {TERMS} --date 2024-10-23")["tariff"]
    assert cli.json("reconcile --prices p.csv")["strategies"]["group"][
        "tariff_eur"
    ] == pytest.approx(0.22)
    assert (
        "smart charging cost the supplier" in Path("results/run/reconcile/report.html").read_text()
    )
    assert read("summary.json", DAY)["peak_kw"] >= 11


def test_a_site_or_a_date_without_a_tariff_is_an_error(cli, two_tariffs):
    Path("in/sites.csv").write_text("site,tariff\ny,late.csv\n")
    assert "other sites that have sessions none" in cli.error(f"{REPLAY} --sites in/sites.csv")
    Path("t.csv").write_text("valid_from,valid_to,eur_mwh\n2024-10-01,2024-10-23,5\n")
    assert "no price for Wednesday 2024-10-23" in cli.error(f"{REPLAY} --tariff t.csv")
    bid = f"bid --sessions s.csv {TERMS} --tariff t.csv --date"
    assert "no price for Wednesday 2024-10-23" in cli.error(f"{bid} 2024-10-23")
    assert cli.json(f"{bid} {DAY}")["expected_tariff_eur"] == pytest.approx(0.22, abs=0.01)


def test_a_windfall_on_absent_vehicles_has_a_column_and_a_sentence(cli):
    write_prices("b.csv", "2024-09-15", days=56, price=lambda _: 500)
    Path("b.csv").write_text(Path("b.csv").read_text().replace("DK1", "DK1_imbalance"))
    cli("generate --size 200")
    backtest = "backtest --prices p.csv --algo timer --absent 0.2 --balancing b.csv --to 2024-10-16"
    found = cli.json(backtest)["strategies"]["timer"]
    assert found["share_of_optimal_pct"] > 100
    assert (
        -500 * found["imbalance_mwh"]
        < found["imbalance_beyond_spot_eur"]
        < -450 * found["imbalance_mwh"]
    )
    assert "is a windfall" in cli(backtest).stdout


def test_the_page_opens_with_the_saving_and_shows_no_markup_path_or_link(cli, tmp_path):
    write_prices("p.csv", "2024-09-01", days=72)
    write_sessions(first="2024-10-01", days=38)
    files = f"{tmp_path / 's.csv'} --prices {tmp_path / 'p.csv'} --forecast {tmp_path / 's.csv'}"
    cli(f"replay {files} --lot-kw 1 --algo timer --from 2024-10-10 --to 2024-11-06")
    own, page = (
        json.loads((OUT / "summary.json").read_text())["strategies"]["timer"],
        (OUT / "report.html").read_text(),
    )
    lead = re.search(r'class="lead">(.*?)<', page)[1]
    assert f"supplier {own['saving_eur_per_vehicle_year']:.0f} EUR per car and year," in lead
    assert f">{own['saving_low_eur_per_vehicle_year']:.0f} to" in page
    assert "than with a night timer" not in lead
    assert "The sessions come from s.csv." in page
    assert tmp_path.name not in page
    assert not re.search(r"""(src|href)="(?!data:)|@import|url\(|<script""", page)

    write_nights("<b>x 44 18 20")
    frame = pd.read_csv("s.csv").assign(id=lambda own: "<script>" + own["id"], energy_kwh=22)
    result = flexagg.replay(
        frame, "p.csv", "timer", first_day="2024-10-22", site_limit=5, charging="pausing"
    )
    assert "&lt;script&gt;22-0" in result.report_html()
    assert "22 Oct 2024, 18:00" in result.report_html()
    assert "<b>" not in result.report_html() + result._repr_html_()
