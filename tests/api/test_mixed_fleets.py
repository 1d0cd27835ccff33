"""Populations that mix vehicles with loads that have fixed profiles."""

import json
from pathlib import Path

import pandas as pd
import pytest

import flexagg

OFFERS = "id,earliest_start_h,latest_start_h,profile_kw\na,22,27,3 1\nb,20.6,20.8,1 2 0.5\n"


@pytest.fixture(autouse=True)
def _files(cli):
    Path("pumps.csv").write_text(OFFERS)
    Path("c.yaml").write_text(
        "fleet:\n  populations: {cars: {weight: 3}, pumps: {weight: 1, records: pumps.csv}}"
    )


def drawn(*sources, **settings):
    populations = {"cars": {}, **{str(n): {"records": s} for n, s in enumerate(sources)}}
    return flexagg.generate_fleet(60, 1, flexagg.FleetSettings(populations=populations, **settings))


def loads(fleet):
    table = fleet.to_frame().query("profile_kw != ''")
    return set(table[["arrival_h", "profile_kw", "slice_minutes"]].itertuples(False, None))


def test_a_mixed_fleet_is_written_with_its_profiles_and_a_sweep_scores_the_same(cli):
    cli("generate --size 400 --config c.yaml")
    fleet = flexagg.read_fleet("results/run/fleet.csv")
    assert loads(fleet) == {(22, "3 1", 60), (20.6, "1 2 0.5", 60)}
    is_car = fleet.profiles.lengths == 0
    assert is_car.sum() == 300
    assert (fleet.energy_kwh == flexagg.generate_fleet(400).energy_kwh)[is_car].all()
    cli("aggregate --algo dp")
    reduction_pct = cli.json("evaluate")["strategies"]["dp"]["reduction_pct"]
    swept = flexagg.sweep(None, "dp", config="c.yaml", size=400, seeds=1, jobs=1)
    assert swept.runs["cost_reduction_pct"].item() == pytest.approx(reduction_pct)


def test_each_population_keeps_the_profiles_of_its_own_file():
    def offer(start, slices):
        energy = {"energyConstraintList": [{"lower": -1, "upper": -3}]}
        times = dict.fromkeys(("startAfterTime", "startBeforeTime"), f"2024-01-10T{start}:00Z")
        return {
            **times,
            "numSecondsPerInterval": 3600,
            "flexOfferProfileConstraints": [energy] * slices,
        }

    Path("o.json").write_text(json.dumps([offer("18:00", 2), offer("19:00", 40)]))
    imported = flexagg.import_records(pd.read_csv("pumps.csv"), slice_minutes=30)
    imported.fleet[:1].to_csv("fleet.csv", index=False)
    reading = {"consumption": "negative", "energy_range": "upper", "timezone": "Europe/Helsinki"}
    fleet = drawn(
        {"file": "o.json", **reading}, {"file": "pumps.csv", "slice_minutes": 15}, "fleet.csv"
    )
    assert loads(fleet) == {
        (20, "3 3", 60),  # The other offer cannot end within the fleet's 48 hours.
        *((22, "3 1", 15), (20.6, "1 2 0.5", 15)),
        (22, "3 1", 30),
    }


def test_a_stay_is_rounded_unless_its_profile_would_not_fit():
    Path("pumps.csv").write_text(OFFERS.replace("22,27", "22.2,27"))
    fleet = drawn({"file": "pumps.csv", "slice_minutes": 50}, round_stays="nearest")
    assert {arrival_h for arrival_h, _, _ in loads(fleet)} == {22, 20.6}
    assert (fleet.arrival_h[fleet.profiles.lengths == 0] % 1 == 0).all()


def test_dated_sessions_refuse_profiles_unless_their_weight_is_zero(cli):
    command = "generate --size 8 --config c.yaml --from 2024-10-01 --to 2024-10-02"
    assert "pumps.csv holds loads with profiles" in cli.error(command)
    assert not Path("results/run/sessions.csv").exists()
    Path("c.yaml").write_text(Path("c.yaml").read_text().replace("weight: 1", "weight: 0"))
    assert cli.json(command)["sessions"] == 16
