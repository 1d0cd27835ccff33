"""What a result says first, in which currency, about which records, and about emissions."""

import datetime as dt
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexagg
from flexagg.api.inputs.sessions import read_history_and_source
from flexagg.formats.carbon import read_carbon_intensity
from flexagg.formats.prices.layout import PriceOptions
from flexagg.model.time_grid import TimeGrid
from flexagg.report.findings import Findings
from flexagg.report.formatting import Currency
from flexagg.report.page.week import week_figure
from flexagg.studies.savings import higher_saving, saving_parts
from tests.api.test_limits import OUT, REPLAY, write_nights
from tests.helpers import write_prices
from tests.trading.records import TERMS, write_market, write_sessions

DAYS = [dt.date(2024, 1, 1) + dt.timedelta(n) for n in range(56)]


def test_the_gain_over_a_timer_is_paired_by_day():
    timer_eur = np.random.default_rng(0).uniform(0, 100, len(DAYS))
    saving = pd.DataFrame({"timer": timer_eur, "group": timer_eur + 1}, DAYS)
    group = saving_parts(saving, saving / 4).loc["group"]
    assert group.filter(like="gain").tolist() == pytest.approx([56] * 3)
    assert group["supplier_saving_high_eur"] == pytest.approx(3 * group["driver_saving_high_eur"])
    assert group["supplier_saving_high_eur"] - group["supplier_saving_low_eur"] > 100
    for parts in (
        saving_parts(saving, saving, has_timer=False),
        saving_parts(*[saving[["group"]]] * 2),
    ):
        assert parts.filter(like="gain").isna().all(axis=None)


def test_a_higher_saving_comes_with_the_imbalance_cost_that_would_erase_it():
    rows = {"plug_in": (0, 0), "spot": (5, 600), "group": (4, 100), "optimal": (9, 0)}
    daily = pd.DataFrame(
        [(day, name, *row) for day in DAYS for name, row in rows.items()],
        columns=["date", "strategy", "saving_eur", "imbalance_kwh"],
    )
    found = higher_saving(daily, "group")
    assert (found.strategy, found.lead_low_eur, found.break_even_imbalance_eur_mwh) == (
        "spot",
        56,
        2,
    )
    assert higher_saving(daily, "spot") is None


def test_one_statement_does_not_hide_that_the_other_drivers_are_assumed_known(cli, no_figures):
    write_market()
    write_sessions(days=10).assign(stated_energy_kwh=[None] * 119 + [5]).to_csv(
        "s.csv", index=False
    )
    said = " ".join(
        cli(f"replay s.csv {TERMS} --algo timer --compare-drivers never").stdout.split()
    )
    assert "For 100% of the sessions, these figures assume" in said.replace("100.0%", "100%")
    assert "A real fleet must estimate" in said


@pytest.mark.parametrize(
    ("tariff", "supplier_eur", "gain_eur", "said"),
    [
        ("t", 43, 4, "saved the supplier 43 EUR and the drivers 56 EUR on 1 Feb 2024"),
        ("t", -43, 4, "cost the supplier 43 EUR and saved the drivers 56 EUR"),
        (
            None,
            43,
            -4,
            "That is 4.00 EUR less than with a night timer (95% interval: 3.00 to 5.00).",
        ),
        (None, 43, math.nan, "43 EUR on 1 Feb 2024, compared with charging at plug-in. 3 of 200"),
    ],
)
def test_the_headline_is_true_for_losses_and_without_a_tariff_or_a_timer(
    tariff, supplier_eur, gain_eur, said
):
    totals = {
        "supplier_saving_eur": supplier_eur,
        "driver_saving_eur": 56,
        "short_sessions_pct": 1.5,
    }
    totals |= {
        f"gain_over_timer{end}_eur": gain_eur + by
        for end, by in (("", 0), ("_low", -1), ("_high", 1))
    }
    record = {"from": "2024-02-01", "to": "2024-02-01", "tariff": tariff, "currency": {}}
    record |= {"strategies": {"group": totals}, "sessions": {"count": 200}, "drivers": "stated"}
    assert said in Findings(record, "group", None).headline()


@pytest.mark.parametrize(
    ("code", "rate", "said"),
    [
        ("NOK", None, "`currency_rate=`"),
        ("kroner", 7, "no currency code"),
        ("EUR", 7, "`currency=`"),
    ],
)
def test_an_exchange_rate_is_never_guessed(code, rate, said):
    with pytest.raises(flexagg.InputError, match=said):
        Currency.of(code, rate)


def test_the_weeks_prices_are_converted_and_none_is_cut_off():
    hours = pd.DataFrame(1.0, pd.date_range("2024-01-01", periods=168, freq="h"), ["load_kw"])
    hours = hours.assign(plug_in_kw=1, bought_kw=1, tariff_eur_mwh=0, spot_eur_mwh=np.arange(168))
    axes = week_figure(hours, Currency("NOK", 10), narrow=True).axes[2]
    assert axes.get_ylabel() == "NOK/MWh"
    assert 1670 <= axes.get_ylim()[1] < 1900


def write_co2(text):
    Path("co2.csv").write_text(text.replace(" ", "\n").replace("@", "2023-01-01T0"))
    return Path("co2.csv")


def test_a_short_gap_in_the_intensity_is_interpolated_and_a_long_one_refused(cli):
    path = write_co2("time_utc,DK1,DK2 @0:00Z,1,100 @1:00Z,, @2:00Z,1,200 @3:00Z,1,50 @8:00Z,1,50")
    co2 = read_carbon_intensity(path, "DK2", PriceOptions())
    grid = TimeGrid.of_days(dt.date(2023, 1, 1), 1, 60, "UTC")
    np.testing.assert_equal(co2.in_slots(grid)[:5], [100, 150, 200, 50, np.nan])
    assert co2.interpolated_utc == ((grid.start_utc + 3600, grid.start_utc + 7200),)
    with pytest.raises(flexagg.InputError, match="no CO2 intensity from 2023-01-01T04:00"):
        co2.require_cover(grid.start_utc, grid.end_utc, "UTC")


@pytest.mark.parametrize(
    ("heading", "value", "said"),
    [
        ("marginal_co2", 400, "not an average"),
        ("DK1_eur_mwh", 40, "not an average"),
        ("co2_g_kwh", -1, "no CO2 intensity"),
        ("DK1", 0.2, "kg/kWh"),
        ("DK2", 90, "no zone DK1"),
    ],
)
def test_a_file_of_anything_else_than_the_average_intensity_is_refused(cli, heading, value, said):
    path = write_co2(f"time_utc,{heading} @0:00Z,{value} @1:00Z,{value}")
    with pytest.raises(flexagg.InputError, match=said):
        read_carbon_intensity(path, "DK1", PriceOptions())


def test_undelivered_energy_saves_no_co2_and_every_amount_is_converted(cli, no_figures):
    """A van plans to draw 22 kWh from 03:00 to 05:00, at 100 g/kWh, but leaves at 04:00."""
    write_prices("p.csv", "2024-09-15", 56, price=lambda hour: 50 - 40 * ((hour >= 3) & (hour < 5)))
    write_prices("co2.csv", "2024-10-20", 6, price=lambda hour: 100 + 200 * (hour >= 12))
    write_nights("x 22 18 28")
    terms = "--ready-by 07:00 --tariff 17-21=10 --co2 co2.csv --currency NOK --currency-rate 10"
    printed = cli(f"{REPLAY} --algo spot {terms}").stdout
    totals = pd.read_csv(OUT / "daily.csv").groupby("strategy").sum(numeric_only=True)
    assert totals["average_co2_kg"][["plug_in", "spot"]].tolist() == pytest.approx([19.8, 3.3])
    assert totals["average_co2_saving_kg"]["spot"] == pytest.approx(3 * 11 * 0.2)
    assert totals["driver_saving_eur"]["spot"] == pytest.approx(0.33)
    page = (OUT / "report.html").read_text()
    for text in (" ".join(printed.split()), page):
        assert "the drivers 3.30 NOK" in text
        assert "6.6 kg CO2 less" in text
        assert "17-21=100 NOK/MWh" in text
        assert "EUR" not in text
    assert max(map(len, printed.split("\n\n")[1].splitlines())) <= 110
    assert len(re.findall(r"(?m)^-----", printed)) == 1


@pytest.mark.parametrize("market", ["paper", "nordpool"])
def test_a_backtest_counts_the_emissions_of_each_strategys_load(cli, market):
    write_prices("p.csv", "2024-09-15", 36)
    write_prices("co2.csv", "2024-10-14", 6, price=lambda hour: 100 + 200 * (hour >= 12))
    fleet, day = flexagg.Fleet(["a"], [18], [31], [11], [11]), "2024-10-16"
    found = flexagg.backtest(
        fleet, "timer", "p.csv", market=market, co2="co2.csv", first_day=day, last_day=day, jobs=1
    ).summary()
    assert found["average_co2_saving_kg"]["timer"] == pytest.approx(11 * 0.2)


def source_of(path):
    return read_history_and_source(path, {}, flexagg.MARKETS["nordpool"])[1]


def write_norwegian_layout(site, year):
    rows = [
        f"{site};u;{n};{year}-05-0{n} 18:00:00;{year}-05-0{n} 22:00:00;{7 * n}" for n in (1, 2, 3)
    ]
    header = "location;user_id;session_id;plugin_time;plugout_time;energy_session"
    Path("export.csv").write_text("\n".join([header, *rows]))
    return Path("export.csv")


def test_the_source_follows_an_import_until_the_sessions_are_changed(cli, no_figures, caplog):
    flexagg.import_records(write_norwegian_layout("BOD", 2019), shift_to="2024-05-01", run="run")
    sessions, source = Path("run/sessions.csv"), source_of("export.csv")
    assert "SINTEF" in source.credit
    assert (source.assumed_power_kw, round(source.raised_power_pct)) == (3.7, 33)
    assert source_of(sessions) == source
    sessions.write_text(sessions.read_text().replace(",7.0,", ",6.0,"))
    assert vars(source_of(sessions)) == vars(type(source)("sessions.csv"))
    assert "changed after the import" in caplog.text
    flexagg.generate(size=2, first_day="2024-05-01", last_day="2024-05-01", run="run")
    assert not Path("run/sessions.source.json").exists()


@pytest.mark.parametrize(("site", "year"), [("Depot", 2019), ("BOD", 2024)])
def test_a_file_that_only_shares_a_public_layout_gets_no_credit(cli, site, year):
    assert source_of(write_norwegian_layout(site, year)).credit is None
