import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexagg
from flexagg.formats.tariffs import read_tariff
from flexagg.model.time_grid import TimeGrid
from flexagg.studies.savings import totals
from tests.helpers import shared, write_prices

BACKTEST = "backtest --jobs 1 --prices p.csv --algo"


@pytest.fixture
def prices(cli):
    cli("generate --size 1500")
    return write_prices("p.csv", days=35)


def test_the_report_adds_up_and_agrees_with_evaluate(cli, prices):
    found = cli.json(f"{BACKTEST} dp,fit,group")
    daily = pd.read_csv("results/run/backtest/daily.csv")
    costs = daily.pivot(index="date", columns="strategy", values="cost_eur")
    assert (costs.index[0], len(costs), found["periods"]) == ("2017-01-30", 5, 5)
    total = costs.sum()
    share = 100 * (total["plug_in"] - total["fit"]) / (total["plug_in"] - total["optimal"])
    assert found["strategies"]["fit"]["share_of_optimal_pct"] == pytest.approx(share, abs=0.01)
    assert found["strategies"]["fit"]["worst_day"] == (costs["plug_in"] - costs["fit"]).idxmin()
    assert pd.read_csv("results/run/backtest/monthly.csv")["month"].unique().tolist() == [
        "2017-01",
        "2017-02",
    ]

    cli("aggregate --algo dp,fit,group --prices p.csv --date 2017-02-01")
    cli("verify")
    for name, row in cli.json("evaluate --prices p.csv --date 2017-02-01")["strategies"].items():
        assert row["cost_eur"] == pytest.approx(costs.loc["2017-02-01", name], abs=1e-3)


def test_later_prices_change_no_earlier_cost(prices):
    fleet, series = flexagg.generate_fleet(800, 1), flexagg.read_prices(prices)
    first = flexagg.backtest(fleet, "forecast,fit,group", series, jobs=1).by_day("cost_eur")
    series = flexagg.read_prices(prices)
    series.eur_mwh[33 * 24 :] *= -50
    second = flexagg.backtest(fleet, "forecast,fit,group", series, jobs=1).by_day("cost_eur")
    assert (first == second).all(axis=1).tolist() == [True, True, True, False, False]


def test_periods_with_a_gap_are_skipped_and_named(cli, prices):
    lines = prices.read_text().splitlines(keepends=True)
    prices.write_text("".join(lines[: 32 * 24] + lines[32 * 24 + 1 :]))
    assert "Skipped for missing prices: 2017-01-31 to 2017-02-01" in cli(f"{BACKTEST} timer").stdout
    write_prices("p.csv", days=30)
    assert "first 29 are warm-up" in cli.error(f"{BACKTEST} timer")


def test_absent_vehicles_cost_the_spread_or_the_regulating_price(cli, prices):
    found = cli.json(f"{BACKTEST} timer --absent 0.25")["strategies"]
    assert found["timer"]["imbalance_mwh"] == pytest.approx(0.25 * 5 * 10.06, rel=0.05)
    assert found["plug_in"]["imbalance_mwh"] == 0
    spot = pd.read_csv(prices)
    spot.assign(DK1_up=spot["DK1"], DK1_down=spot["DK1"] - 17.4).drop(columns="DK1").to_csv(
        "b.csv", index=False
    )
    dearer = cli.json(f"{BACKTEST} timer --absent 0.25 --balancing b.csv")["strategies"]["timer"]
    assert dearer["cost_eur"] - found["timer"]["cost_eur"] == pytest.approx(
        10 * dearer["imbalance_mwh"]
    )


def test_a_flat_tariff_adds_to_every_cost_and_changes_no_saving(cli, prices):
    plain = cli.json(f"{BACKTEST} forecast,group")
    for name, row in cli.json(f"{BACKTEST} forecast,group --tariff 0-24=100")["strategies"].items():
        extra_eur = 5 * plain["fleet"]["energy_kwh"] / 10
        assert row["cost_eur"] == pytest.approx(plain["strategies"][name]["cost_eur"] + extra_eur)


def test_a_tariff_follows_the_local_clock(tmp_path):
    (tmp_path / "t.csv").write_text("from_h,eur_mwh\n6,40\n17,90\n21.5,10\n")
    tariff = read_tariff(str(tmp_path / "t.csv"))
    assert tariff.on_grid(TimeGrid(0, 60, 24, "UTC"))[[0, 6, 17, 21]].tolist() == [10, 40, 90, 50]
    short_day = TimeGrid.of_days(dt.date(2017, 3, 26), 1, 60, "Europe/Copenhagen")
    assert tariff.on_grid(short_day)[[15, 16]].tolist() == [40, 90]
    assert tariff.on_grid(short_day, "Europe/Helsinki")[[14, 15]].tolist() == [40, 90]


@pytest.mark.parametrize(
    ("text", "cause"), [("1-5=3,4-6=2", "overlaps"), ("1-25=3", "not a band"), ("7", "neither")]
)
def test_a_bad_tariff(text, cause):
    with pytest.raises(flexagg.InputError, match=cause):
        read_tariff(text)


def test_synthetic_prices_are_labelled_everywhere_and_refused_for_the_paper(cli, prices):
    assert "SYNTHETIC" in cli("backtest --jobs 1 --prices synthetic --algo timer").stdout
    for name in ("daily.csv", "monthly.csv", "summary.json"):
        assert "SYNTHETIC" in Path("results/run/backtest", name).read_text()
    assert "SYNTHETIC" in cli("aggregate --algo group --prices synthetic --date 2001-03-01").stdout
    assert "built-in" in cli("aggregate --algo fit").stdout
    assert "Synthetic" in cli.error("paper --prices synthetic")


def test_the_interval_is_wider_when_savings_come_in_spells():
    def width(shares):
        rows = [
            (day, name, 10 - saving, saving, 0)
            for day, share in enumerate(shares)
            for name, saving in (("plug_in", 0), ("x", share), ("optimal", 1))
        ]
        daily = pd.DataFrame(
            rows, columns=["date", "strategy", "cost_eur", "saving_eur", "imbalance_kwh"]
        )
        row = totals(daily).loc["x"]
        assert row["share_low_pct"] < row["share_of_optimal_pct"] == 50 < row["share_high_pct"]
        return row["share_high_pct"] - row["share_low_pct"]

    spells = np.tile(np.repeat([0, 1], 28), 5)
    assert width(spells) > 2 * width(np.random.default_rng(0).permutation(spells))


def test_the_2017_targets_hold_in_the_first_quarter(cli):
    Path("p.csv").write_text(
        "".join(shared("prices/dk-2017.csv").read_text().splitlines(True)[:2162])
    )
    cli("generate")
    found = cli.json(f"{BACKTEST} timer,fit,group")["strategies"]
    shares = [found[name]["share_of_optimal_pct"] for name in ("timer", "fit", "group")]
    assert shares[0] < 90 < 95 < shares[1] < 98 < shares[2]


def test_a_range_scores_those_days_and_the_market_is_named(cli, prices):
    whole = " ".join(cli(f"{BACKTEST} timer --market nordpool").stdout.split())
    assert "Market: nordpool. The fleet is the same every day, and known in advance" in whole
    assert cli.json(f"{BACKTEST} timer --from 2017-01-31 --to 2017-02-01")["market"] == "paper"
    daily = pd.read_csv("results/run/backtest/daily.csv")
    assert (set(daily["date"]), set(daily["market"])) == ({"2017-01-31", "2017-02-01"}, {"paper"})
    assert "from 2017-01-30 to 2017-02-03" in cli.error(f"{BACKTEST} timer --from 2017-01-05")
