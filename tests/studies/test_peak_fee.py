"""The fee on each site's monthly peak, against calculations by hand."""

from pathlib import Path

import pandas as pd
import pytest

import flexagg
from tests.helpers import write_prices

HISTORY = [(f"10-{day}", 12, "AB"[day % 2], 10) for day in range(21, 30)]
OCTOBER = [("10-30", 12, "A", 10), *[("10-31", 12, "A", 10)] * 2, ("10-31", 18, "B", 7)]
NOVEMBER = [("11-01", 12, "A", 10), ("11-01", 18, "B", 11)]
DAYS = {"first_day": "2024-10-30", "last_day": "2024-11-01", "jobs": 1}
TERMS = {"tariff": "5.yaml", "lot_kw": 1, "site_timezone": "Europe/Copenhagen"}


def stays(rows):
    """Sessions that must draw their power for their whole hour, so that no plan changes a peak."""
    return pd.DataFrame(
        {
            "id": f"s{number}",
            "arrival": f"2024-{day} {hour}:00",
            "departure": f"2024-{day} {hour + 1}:00",
            "energy_kwh": kw,
            "power_kw": kw,
            "site": site,
            "charger": f"c{number}",
        }
        for number, (day, hour, site, kw) in enumerate(rows)
    )


@pytest.fixture(autouse=True)
def _files(cli, no_figures):
    write_prices("p.csv", "2024-09-28", days=38)
    for fee in (0, 5, 8):
        Path(f"{fee}.yaml").write_text(f"unit: EUR/MWh\npeak_fee: {fee}\nperiods: [{{price: 10}}]")
    Path("sites.csv").write_text("site,limit_kw,tariff\nB,,8.yaml\n")


def test_a_replay_charges_each_site_its_own_fee_on_each_months_peak():
    sessions = stays(HISTORY + OCTOBER + NOVEMBER)
    found = flexagg.replay(
        sessions, "p.csv", "timer", sites="sites.csv", compare_drivers="never", **DAYS, **TERMS
    ).summary()
    fee_eur = (5 * 20 + 8 * 7) * 2 / 31 + (5 * 10 + 8 * 11) / 30
    assert found["peak_fee_eur"].tolist() == pytest.approx([fee_eur] * 3)
    assert found["tariff_eur"].tolist() == pytest.approx([fee_eur + 0.58] * 3)
    saved_eur = found["cost_eur"]["plug_in"] - found["cost_eur"]
    assert found["saving_eur"].tolist() == pytest.approx(saved_eur.tolist(), abs=1e-9)
    assert found["share_of_optimal_pct"].isna().all()


def test_a_sweep_of_the_site_limit_shows_the_fee_beside_the_unserved_energy(cli):
    stays(HISTORY + OCTOBER).to_csv("s.csv", index=False)
    shown = cli(
        "sweep --replay --sessions s.csv --prices p.csv --from 2024-10-31 --to 2024-10-31 --jobs 1 "
        "--algo timer --lot-kw 1 --tariff 5.yaml --vary site_limit=20,10"
    ).stdout
    runs = pd.read_csv("results/run/sweep/runs.csv")
    assert runs["peak_fee_eur"].tolist() == pytest.approx([5 * 27 / 31, 5 * 17 / 31], abs=1e-3)
    assert runs["unserved_kwh"].tolist() == [0, 10]
    assert "peak fee (EUR)" in shown
    assert "unserved (kWh)" in shown


def test_reconcile_charges_the_fee_that_was_stored_with_the_bid(caplog):
    caplog.set_level("INFO")
    flexagg.bid("2024-10-31", "p.csv", stays(HISTORY), run="run", strategy="timer", **TERMS)
    assert "leave out the tariff's peak fee" in caplog.text
    Path("5.yaml").unlink()
    cars = stays([("10-31", 12, "A", 10), ("10-31", 12, "B", 7)])
    flexagg.dispatch("2024-10-31", "p.csv", cars, "2024-10-31T12:00", run="run")
    found = flexagg.reconcile("p.csv", run="run").summary()
    assert found["peak_fee_eur"].tolist() == pytest.approx([5 * 17 / 31] * 3)


def test_evaluate_charges_one_days_share():
    fleet = flexagg.generate_fleet(20, 1)
    bids = flexagg.aggregate(fleet, ["sa"])
    free, charged = (
        flexagg.evaluate(fleet, bids, prices="p.csv", day="2024-10-30", tariff=name).table
        for name in ("0.yaml", "5.yaml")
    )
    fees_eur = pytest.approx((free["peak_kw"] * 5 / 31).tolist())
    assert charged["peak_fee_eur"].tolist() == fees_eur
    assert (charged["cost_eur"] - free["cost_eur"]).tolist() == fees_eur


@pytest.mark.parametrize("market", ["paper", "nordpool"])
def test_a_backtest_charges_each_months_peak_once(market):
    fleet, rules = flexagg.generate_fleet(20, 1), flexagg.MARKETS[market]
    free, charged = (
        flexagg.backtest(fleet, "timer", "p.csv", rules, tariff=name, **DAYS).summary()
        for name in ("0.yaml", "5.yaml")
    )
    fee_eur = free["peak_kw"]["plug_in"] * 5 * (2 / 31 + 1 / 30)
    assert charged["peak_fee_eur"]["plug_in"] == pytest.approx(fee_eur)
    assert charged["peak_fee_eur"].all()
    for part in ("tariff_eur", "cost_eur"):
        added_eur = charged[part] - free[part]
        assert added_eur.tolist() == pytest.approx(charged["peak_fee_eur"].tolist())
