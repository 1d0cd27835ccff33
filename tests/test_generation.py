import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from flexagg import Fleet, FleetSettings, InputError, generate_fleet
from flexagg.model.fleet_settings import Choice, TruncatedGaussian
from flexagg.model.generation import quantile


def test_times_follow_truncated_gaussians_with_no_mass_on_the_bounds():
    fleets = [generate_fleet(10_000, seed) for seed in range(20)]
    for name, expected in [
        ("arrival_h", stats.truncnorm(-1.5, 3, 19, 2)),
        ("departure_h", stats.truncnorm(-1, 2.5, 31, 2)),
        ("power_kw", stats.uniform(3.7, 7.3)),
    ]:
        values = np.concatenate([getattr(fleet, name) for fleet in fleets])
        assert stats.kstest(values, expected.cdf).pvalue > 0.01
    assert (fleets[0].departure_h == 29).mean() < 0.001  # Clipping would put 16% there.


def test_mean_energy_is_that_of_table_1():
    initial_pct = stats.truncnorm(-2.2, 0.4, 75, 25).mean()
    expected_kwh = 23 * (90 - initial_pct) / 100 / 0.96
    assert generate_fleet(40_000, 1).energy_kwh.mean() == pytest.approx(expected_kwh, rel=0.01)


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (20, 25), (-25, -20)])
def test_quantiles_match_scipy_far_into_the_tails(low, high):
    shares = np.linspace(0, 0.999, 50)
    ours = quantile(TruncatedGaussian(mean=0, sd=1, min=low, max=high), shares)
    assert ours == pytest.approx(stats.truncnorm(low, high).ppf(shares))


def test_weighted_choice():
    choice = Choice(values=(1, 2), weights=(3, 1))
    assert quantile(choice, np.array([0, 0.74, 0.76])).tolist() == [1, 1, 2]


@pytest.mark.parametrize(("initial_pct", "energy_kwh"), [(40, 12.5), (95, 0)])
def test_equation_1(initial_pct, energy_kwh):
    settings = FleetSettings(battery_kwh=20, initial_charge_pct=initial_pct, efficiency=0.8)
    assert generate_fleet(2, 0, settings).energy_kwh.tolist() == [energy_kwh] * 2


def test_the_seed_decides_the_fleet():
    assert (
        generate_fleet(50, 1).digest == generate_fleet(50, 1).digest != generate_fleet(50, 2).digest
    )


def test_one_changed_distribution_leaves_the_other_draws_alone():
    changed = generate_fleet(50, 1, FleetSettings(power_kw=3.7))
    assert changed.energy_kwh.tolist() == generate_fleet(50, 1).energy_kwh.tolist()


def test_overlapping_arrivals_and_departures_drop_no_vehicle():
    fleet = generate_fleet(200, 1, FleetSettings(departure_h=20))
    assert len(fleet) == 200
    assert (fleet.shortfall_kwh == fleet.energy_kwh).any()


@pytest.mark.parametrize("given", [{"efficiency": 96}, {"departure_h": 7}, {"size": -1}, {"x": 1}])
def test_impossible_settings_are_refused(given):
    with pytest.raises(ValidationError):
        FleetSettings(**given)


def test_ids_are_text_and_tell_vehicles_apart():
    assert Fleet([1, 2], [0, 0], [9, 9], [1, 1], [1, 1]).ids.tolist() == ["1", "2"]
    with pytest.raises(InputError, match="vehicle a: its id is empty or repeated"):
        Fleet(["a", "a"], [0, 0], [9, 9], [1, 1], [1, 1])
