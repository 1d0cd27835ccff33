import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import flexagg
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.price_errors import adjusted_to_forecast, forecast_accuracy
from flexagg.forecast.prices import require_price_history, scenarios_for_auction
from flexagg.model.market_data import MarketData
from flexagg.model.prices import PriceSeries
from flexagg.model.time_grid import DAY_S, ONE_DAY
from flexagg.studies.period import StudyPrices, context_for, period_grid
from tests.helpers import write_prices
from tests.studies.test_sweep import OUT, _quick_and_clean  # noqa: F401

NORDPOOL, PAPER = flexagg.MARKETS["nordpool"], flexagg.MARKETS["paper"]
SETTINGS = flexagg.StrategySettings()
DAY = dt.date(2024, 10, 27)
"""It has 25 hours."""
on_both_markets = pytest.mark.parametrize("rules", [PAPER, NORDPOOL], ids=["paper", "nordpool"])


def midnight(days_after=0, day=DAY):
    return NORDPOOL.delivery_days(day + days_after * ONE_DAY).start_utc


def random_prices(seed, day=DAY):
    """Quarter-hourly prices from 40 days before `day` to 3 days after it."""
    starts_utc = np.arange(midnight(-40, day), midnight(4, day), 900)
    eur_mwh = np.random.default_rng(seed).normal(50, 10, len(starts_utc))
    return PriceSeries(f"seed {seed}", "DK1", starts_utc, np.full(len(starts_utc), 900), eur_mwh)


def without(series, start_utc, end_utc=np.inf):
    kept = (series.start_utc < start_utc) | (series.start_utc >= end_utc)
    arrays = {name: getattr(series, name)[kept] for name in ("start_utc", "seconds", "eur_mwh")}
    return replace(series, **arrays)


REAL = random_prices(0)
NOISY = replace(REAL, eur_mwh=REAL.eur_mwh + random_prices(1).eur_mwh / 5)


def scenarios(rules, *forecasts, real=REAL, day=DAY):
    return context_for(StudyPrices(real, forecasts=forecasts), day, rules, SETTINGS).history


def two_days_from(first_day, *forecasts, real=REAL):
    """The scenarios of the auction for `DAY`."""
    known = MarketData(real, forecasts=forecasts).known_for_auction(NORDPOOL.delivery_days(DAY))
    grid = period_grid(first_day, NORDPOOL.slot_minutes, NORDPOOL.timezone)
    return scenarios_for_auction(known, DAY, grid, SETTINGS)


def in_period(series, rules, day=DAY):
    return series.in_slots(period_grid(day, rules.slot_minutes, rules.timezone))


@on_both_markets
@pytest.mark.parametrize("day", [DAY, DAY + 3 * ONE_DAY, dt.date(2024, 3, 31)], ids=str)
def test_a_perfect_forecast_is_the_only_scenario_and_a_bias_is_removed(rules, day):
    real = random_prices(0, day)
    perfect = scenarios(rules, real, real=real, day=day)
    assert perfect.spot_eur_mwh.tolist() == [in_period(real, rules, day).tolist()]
    biased = scenarios(rules, replace(real, eur_mwh=real.eur_mwh * 0.8 + 30), real=real, day=day)
    assert np.abs(biased.spot_eur_mwh - perfect.spot_eur_mwh).max() < 1e-9


@on_both_markets
def test_a_useless_forecast_gives_the_built_in_scenarios(rules):
    built_in, found = scenarios(rules), scenarios(rules, replace(REAL, eur_mwh=-REAL.eur_mwh))
    assert found.spot_eur_mwh == pytest.approx(built_in.spot_eur_mwh)
    assert found.weights == pytest.approx(built_in.weights)


def test_a_second_auction_does_without_the_forecast_of_the_day_before():
    found = two_days_from(DAY - ONE_DAY, without(REAL, midnight(-1), midnight())).spot_eur_mwh
    assert np.abs(found - in_period(REAL, NORDPOOL, DAY - ONE_DAY))[:, 96:].max() < 1e-9
    assert found[:, :96].tolist() == two_days_from(DAY - ONE_DAY).spot_eur_mwh[:, :96].tolist()


def test_the_level_is_followed_where_the_shape_is_useless():
    levels, shapes = np.array([[10.0], [20], [60]]), np.array([[1, -1], [-3, 3], [2, -2]])
    found = adjusted_to_forecast(levels + shapes, levels - shapes, np.array([90, 110]), np.ones(3))
    assert found == pytest.approx(100 + shapes)


def test_the_regression_goes_by_the_weights_and_limits_the_slope():
    past, forecasts = np.array([[0.0], [10], [99]]), np.array([[0.0], [1], [-9]])
    found = adjusted_to_forecast(past, forecasts, np.array([2.0]), np.array([1.0, 1, 0]))
    assert found == pytest.approx(past + 2 * (2 - forecasts))


@on_both_markets
def test_prices_that_were_unpublished_at_the_auction_change_no_scenario(rules):
    def with_other_prices_from(start_utc):
        changed = replace(REAL, eur_mwh=REAL.eur_mwh + 99 * (REAL.start_utc >= start_utc))
        return scenarios(rules, NOISY, real=changed).spot_eur_mwh.tolist()

    usual = scenarios(rules, NOISY).spot_eur_mwh.tolist()
    assert with_other_prices_from(midnight()) == usual != with_other_prices_from(midnight() - 900)


@pytest.mark.parametrize("is_zero", [False, True], ids=["missing", "filled with zeros"])
def test_a_past_day_without_a_forecast_gets_errors_of_the_usual_size(is_zero):
    start_utc, end_utc = midnight(-20), midnight(-15)
    forecast = without(NOISY, start_utc, end_utc)
    if is_zero:
        is_kept = np.isin(NOISY.start_utc, forecast.start_utc)
        forecast = replace(NOISY, eur_mwh=NOISY.eur_mwh * is_kept)
    errors = scenarios(NORDPOOL, forecast).spot_eur_mwh - in_period(REAL, NORDPOOL)
    assert len(errors) == len(scenarios(NORDPOOL).weights)
    # Two independent errors of 2 EUR/MWh: the past day's and the coming day's.
    assert errors.std(axis=1) == pytest.approx(np.hypot(2, 2), rel=0.25)


def test_prices_beyond_the_forecast_follow_it_as_past_days_did():
    level_eur_mwh = 40 * np.sin((REAL.start_utc - midnight()) / DAY_S / 4) ** 2
    real = replace(REAL, eur_mwh=REAL.eur_mwh / 10 + 40 - level_eur_mwh)
    slots, truth = NORDPOOL.delivery_days(DAY).slots, in_period(real, NORDPOOL)
    errors, built_in_errors = (
        np.abs(two_days_from(DAY, *forecasts, real=real).expected_eur_mwh - truth)
        for forecasts in ([without(real, midnight(1), midnight(1) + 900)], [])
    )
    assert errors[:slots].max() < 1e-9
    assert errors[slots:].mean() < built_in_errors[slots:].mean() / 3


@on_both_markets
def test_with_under_seven_past_days_the_forecast_is_the_scenario(rules):
    six, seven = (scenarios(rules, without(NOISY, 0, midnight(-days))) for days in (6, 7))
    assert six.spot_eur_mwh.tolist() == [in_period(NOISY, rules).tolist()]
    assert len(seven.weights) == len(scenarios(rules).weights)


def test_several_forecasts_are_one_scenario_each():
    found = scenarios(NORDPOOL, NOISY, REAL).spot_eur_mwh
    assert found.tolist() == [in_period(series, NORDPOOL).tolist() for series in (NOISY, REAL)]


def test_a_forecast_is_refused_with_a_gap_in_the_delivery():
    with pytest.raises(InputError, match="no DK1 price from 2024-10-28T00:00"):
        scenarios(PAPER, without(NOISY, midnight(1)))


def test_errors_against_stale_prices_get_a_warning_and_no_refusal(caplog):
    config = Config(market=NORDPOOL)
    require_price_history(MarketData(without(REAL, midnight(-39)), forecasts=(NOISY,)), DAY, config)
    assert not caplog.text
    require_price_history(MarketData(without(REAL, midnight(-20)), forecasts=(NOISY,)), DAY, config)
    assert "seed 0 is not up to date" in caplog.text


def test_mae_and_rmae_leave_out_what_is_missing():
    day_numbers = np.searchsorted([midnight(n) for n in range(-40, 4)], REAL.start_utc, "right")
    real = replace(REAL, eur_mwh=2.0 * day_numbers)
    error_eur_mwh = np.where(real.start_utc < midnight(), 1, -7)
    forecast = without(replace(real, eur_mwh=real.eur_mwh + error_eur_mwh), midnight(1))
    auctions = [NORDPOOL.delivery_days(DAY + n * ONE_DAY) for n in (-40, 0, 1)]
    (found,) = forecast_accuracy(MarketData(real, forecasts=(forecast,)), auctions, SETTINGS)
    assert (found["hours"], found["rmae"]) == (24 + 25, 7 / 14)
    assert found["mae_eur_mwh"] == pytest.approx((24 * 1 + 25 * 7) / 49)


@pytest.mark.parametrize("market", ["paper", "nordpool"])
def test_a_backtest_uses_and_scores_the_forecast(cli, no_figures, market):
    cli("generate --size 1500")
    write_prices("p.csv", days=33)
    command = f"backtest --jobs 1 --prices p.csv --algo forecast --market {market}"
    told = cli.json(f"{command} --price-forecast p.csv")
    assert told["strategies"]["forecast"]["share_of_optimal_pct"] > 95
    assert told["price_forecasts"] == [
        {"source": "p.csv", "hours": 96, "mae_eur_mwh": 0, "rmae": 0, "days_as_given": 0}
    ]

    write_prices("f.csv", days=32)
    assert "forecast f.csv has no DK1 price from 2017-02-02" in cli.error(
        f"{command} --price-forecast f.csv"
    )


DAYS = "--from 2017-02-02 --to 2017-02-02"
SWEEP = "sweep --algo forecast --size 20 --lot-kw 1 --seeds 1 --jobs 1 --price-forecast f.csv"


@pytest.mark.parametrize(
    "scored_on", ["--date 2017-02-02", f"--backtest {DAYS}", f"--replay {DAYS}"]
)
def test_a_sweep_uses_and_scores_the_forecast(cli, scored_on):
    write_prices("p.csv", days=35)
    # It is the prices upside down, and too short to show that.
    write_prices("f.csv", "2017-02-01", price=lambda clock_h: 30 + 8 * np.cos((clock_h - 3) / 4))
    result = cli(f"{SWEEP} --prices p.csv {scored_on}")
    assert result.stderr.count("f.csv is the only scenario") == 1
    assert "EUR/MWh over 48 hours; rMAE" in result.stdout
    assert pd.read_csv(OUT / "runs.csv")["share_of_optimal_pct"].item() < 30


def test_a_sweep_records_its_forecast_and_refuses_one_without_dates(cli):
    write_prices("p.csv", days=35)
    digests, maes = set(), []
    for bias in (1, 2):
        pd.read_csv("p.csv", index_col=0).add(bias).to_csv("f.csv")
        (score,) = cli.json(f"{SWEEP} --prices p.csv --date 2017-02-02")["price_forecasts"]
        maes.append(score["mae_eur_mwh"])
        digests.add(json.loads((OUT / "manifest.json").read_text())["inputs"]["prices"])
    assert maes == pytest.approx([1, 2])
    assert len(digests) == 2
    for flags in ("--prices p.csv", f"--replay {DAYS}"):
        assert "An average day has no price forecast" in cli.error(f"{SWEEP} {flags}")


def test_a_replay_needs_no_forecast_after_the_last_departure(cli, no_figures):
    write_prices("p.csv", days=43)
    cli("generate --size 20 --from 2017-01-25 --to 2017-02-02")
    replay = f"replay {DAYS} --prices p.csv --price-forecast f.csv --algo timer --drivers learned"
    write_prices("f.csv", days=33)
    assert "the bid for 2017-02-03 needs" in cli.error(replay)
    write_prices("f.csv", days=34)
    (score,) = cli.json(f"{replay} --jobs 1 --compare-drivers never")["price_forecasts"]
    assert score["hours"] == 48
