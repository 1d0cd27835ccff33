"""The library takes what the commands take, and pandas objects besides."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import flexagg
from tests.helpers import ROOT
from tests.trading.records import TERMS, ZONE, write_market, write_sessions


@pytest.fixture
def prices(cli):
    table = pd.read_csv(write_market(), index_col=0, parse_dates=True)
    return table["DK1"].tz_convert(ZONE)


def test_a_replay_of_frames_is_the_commands_and_writes_nothing(cli, prices):
    sessions, before = write_sessions(), set(Path().iterdir())
    tariff = pd.Series({0: 15, 17: 90, 21: 15})
    days = {"first_day": "2024-10-21", "last_day": pd.Timestamp("2024-10-23")}
    result = flexagg.replay(sessions, prices, "group", tariff=tariff, lot_kw=np.int64(1), **days)
    assert set(Path().iterdir()) == before
    command = f"replay s.csv {TERMS} --algo group --from 2024-10-21 --to 2024-10-23"
    found = cli.json(f"{command} --tariff 17-21=90,21-17=15")["strategies"]
    assert result.summary()["cost_eur"].to_dict() == pytest.approx(
        {name: row["cost_eur"] for name, row in found.items()}
    )
    runs = result.schedule()
    energy_kwh = (runs["power_kw"] * (runs["end"] - runs["start"]).dt.total_seconds()).sum() / 3600
    assert energy_kwh == pytest.approx(result.slots()["load_kw"].sum() / 4)
    assert result.monthly()["saving_eur"].sum() == pytest.approx(found["group"]["saving_eur"])


def test_frames_come_back_as_they_went_in(prices):
    back = flexagg.read_prices(prices).to_series()
    assert (back.name, back.tolist()) == ("DK1", prices.tolist())
    assert (back.index == prices.index).all()
    in_cents = flexagg.read_prices((prices / 10).rename("ct/kWh")).to_series()
    assert in_cents.tolist() == pytest.approx(prices.tolist())
    fleet = flexagg.generate_fleet(50)
    assert flexagg.read_fleet(fleet.to_frame()).digest == fleet.digest
    sessions = write_sessions()
    kept = flexagg.import_records(sessions).sessions
    assert (
        kept["arrival"] == sessions.sort_values("arrival", kind="stable")["arrival"].array
    ).all()
    assert set(kept["timezone"]) == {ZONE}


def test_a_missing_price_in_a_series_is_no_zero(prices):
    prices["2024-10-22 03:00"] = np.nan
    with pytest.raises(flexagg.InputError, match="no DK1 price from 2024-10-22T03:00"):
        flexagg.evaluate(flexagg.generate_fleet(5), {}, prices=prices, day="2024-10-21")


def test_every_result_shows_itself_briefly_and_draws(prices):
    made, sessions = flexagg.generate(1500, run="run"), write_sessions()
    bids = flexagg.aggregate(strategy=["dp"], run="run")
    backtest = flexagg.backtest(
        made.fleet, "timer", prices, tariff="0-24=100", last_day="2024-10-16", jobs=1
    )
    assert backtest.summary()["tariff_eur"].tolist() == pytest.approx(
        [0.3 * made.record["energy_kwh"]] * 3
    )
    results = [
        *(made, bids, backtest, flexagg.evaluate(made.fleet, bids, prices=prices)),
        *(flexagg.inspect("dp", run="run"), flexagg.show_prices(prices)),
        flexagg.bid("2024-10-22", prices, sessions, lot_kw=1, run="live"),
        flexagg.dispatch("2024-10-22", prices, sessions, "2024-10-22 18:00", run="live"),
        flexagg.reconcile(prices, run="live"),
    ]
    for result in results:
        assert 2 < len(repr(result).splitlines()) < 16
        assert "<table>" in result._repr_html_()
        assert isinstance(result.plot(), Figure)
    assert len(repr([bids["dp"], bids.fleet, flexagg.read_prices(prices)])) < 200


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: flexagg.replay([1, 2], "p.csv"), "`sessions=` cannot be a list. Pass a DataFrame"),
        (
            lambda: flexagg.replay("s.csv", np.ones(3)),
            "`prices=` cannot be a ndarray. Pass a Series",
        ),
        (lambda: flexagg.read_prices(pd.Series([1.0, 2.0])), "whose index is a DatetimeIndex"),
        (lambda: flexagg.aggregate({"id": 1}, "dp"), "`fleet=` cannot be a dict. Pass a Fleet"),
        (lambda: flexagg.evaluate(flexagg.generate_fleet(5), [1]), "Pass bids by name"),
        (lambda: flexagg.backtest(tariff=90), "`tariff=` cannot be 90. Pass bands"),
        (lambda: flexagg.bid("tomorrow", "p.csv"), "Pass a date"),
        (lambda: flexagg.replay("s.csv", "p.csv", lot="1"), "no argument `lot`"),
        (lambda: flexagg.replay("s.csv", "p.csv", charging="fast"), "'unbroken' or 'pausing'"),
    ],
)
def test_a_wrong_type_is_told_what_to_pass(call, said):
    with pytest.raises(flexagg.InputError, match=said):
        call()


@pytest.mark.parametrize(
    ("name", "file", "said"),
    [("researcher", "lots.png", "optimal"), ("analyst", "report.html", "EUR per car and year")],
)
def test_the_examples_run(cli, capsys, name, file, said):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert said in capsys.readouterr().out
    assert Path(file).stat().st_size > 10_000


def test_the_demos_commands_end_with_a_page_that_says_its_prices_are_synthetic(cli, no_figures):
    makefile = (ROOT / "Makefile").read_text().replace("configs/", f"{ROOT}/configs/")
    for line in makefile.partition("\ndemo:")[2].partition("\n\n")[0].splitlines()[1:]:
        said = cli(
            line.partition("flexagg ")[2].replace("--jobs 1", "--jobs 1 --algo timer")
        ).stdout
    assert "The prices are synthetic" in Path(said.split()[-1]).read_text()
