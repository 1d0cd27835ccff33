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


WORK = {"arrival_h": 8, "departure_h": 16}


def mixed(work_weight, home_weight=1, **shared):
    populations = {"home": {"weight": home_weight}, "work": {"weight": work_weight, **WORK}}
    return generate_fleet(1000, 1, FleetSettings(populations=populations, **shared))


def test_populations_have_their_shares_and_the_fleets_other_settings():
    plain, mix = generate_fleet(1000, 1), mixed(1, 3, power_kw=11)
    at_work = mix.arrival_h == 8
    assert (at_work.sum(), set(mix.power_kw)) == (250, {11})
    assert 90 < at_work[:500].sum() < 160
    assert mix.arrival_h[~at_work].tolist() == plain.arrival_h[~at_work].tolist()


def test_a_weight_may_be_zero_but_not_all():
    assert mixed(0).digest == generate_fleet(1000, 1).digest
    assert set(mixed(1, 0).arrival_h) == {8}
    power_kw = Choice(values=(3.7, 7.4, 11), weights=(0, 1, 0))
    assert set(generate_fleet(50, 1, FleetSettings(power_kw=power_kw)).power_kw) == {7.4}
    with pytest.raises(ValidationError, match="above 0"):
        mixed(0, 0)
    with pytest.raises(ValidationError, match="above 0"):
        Choice(values=(1,), weights=(0,))


def test_a_population_is_drawn_from_records(tmp_path):
    path = tmp_path / "r.csv"
    path.write_text(
        "arrival,departure,energy_kwh\n2024-10-14 08:30,2024-10-14 15:00,9\n"
        "2024-10-15 09:00,2024-10-15 15:00,7\n2024-10-19 11:00,2024-10-19 12:00,2"
    )
    work = {"records": {"file": str(path), "days": "weekdays", "power_kw": 22}}
    fleet = generate_fleet(100, 1, FleetSettings(populations={"home": {}, "work": work}))
    real = fleet.power_kw == 22
    assert real.sum() == 50
    assert set(zip(fleet.arrival_h[real], fleet.energy_kwh[real], strict=True)) == {
        (8.5, 9),
        (9, 7),
    }
    with pytest.raises(ValidationError, match="power_kw has no effect beside records"):
        FleetSettings(records=str(path), power_kw=11)
