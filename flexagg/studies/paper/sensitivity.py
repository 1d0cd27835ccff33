"""What each point that the paper leaves open does to its main numbers."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from flexagg.config import Config
from flexagg.model.fleet import PERIOD_H, Fleet
from flexagg.model.generation import generate_fleet
from flexagg.model.settings import Choice, Reading
from flexagg.strategies.registry import STRATEGIES
from flexagg.studies.paper.sweep import HEURISTICS, Trial
from flexagg.studies.period import Period
from flexagg.studies.workers import Workers

_SWITCHES = {
    "overshoot_guard": "guard",
    "fences_from_whole_fleet": "fixed fences",
    "offers_in_file_order": "file order",
}
_ROUNDINGS: dict[str, tuple[np.ufunc, np.ufunc]] = {
    "nearest": (np.rint, np.rint),
    "outward": (np.floor, np.ceil),
}


@dataclass(frozen=True, eq=False)
class Variant:
    """The study with one thing changed."""

    point: str
    choice: str
    config: Config
    period: Period
    rounding: str | None = None


def open_points(config: Config, period: Period) -> list[Variant]:
    """The study as configured, then each change that needs only its average day."""

    def changed(point: str, choice: str, section: str, **changes: object) -> Variant:
        settings = getattr(config, section).changed(**changes)
        return Variant(point, choice, config.changed(**{section: settings}), period)

    variants = [Variant("none", "as configured", config, period)]
    for count in range(len(_SWITCHES) + 1):
        for on in itertools.combinations(_SWITCHES, count):
            reading = Reading(**{switch: switch in on for switch in _SWITCHES})
            choice = " + ".join(_SWITCHES[switch] for switch in on) or "as printed"
            variants.append(changed("reading", choice, "strategy", reading=reading))
    variants += [
        changed(
            "stopping rule", "3 futile phases a length", "strategy", futile_phases_per_length=3
        ),
        changed(
            "stopping rule", "100 phases", "strategy", futile_phases_per_length=100, max_phases=100
        ),
        changed("power", "3.7 kW", "fleet", power_kw=3.7),
        changed("power", "3.7, 7.4 or 11 kW", "fleet", power_kw=Choice(values=(3.7, 7.4, 11))),
        *(Variant("rounding", rounding, config, period, rounding) for rounding in _ROUNDINGS),
    ]
    for share in (0.5, 0.2):
        deviation_kw = share * config.market.deviation_kw
        variants.append(
            changed("deviation e", f"{deviation_kw:g} kW", "market", deviation_kw=deviation_kw)
        )
    return variants


def sensitivity(variants: Sequence[Variant], workers: Workers) -> pd.DataFrame:
    """For each variant, the main measures as means over all fleets of the study."""
    tasks = [
        partial(_measure, variant, *fleet)
        for variant in variants
        for fleet in variant.config.study.fleets()
    ]
    rows = pd.DataFrame(workers.run("Sensitivity", tasks))
    return rows.groupby(["point", "choice"], sort=False).mean().reset_index()


def _measure(variant: Variant, size: int, seed: int) -> dict[str, object]:
    fleet = generate_fleet(size, seed, variant.config.fleet)
    if variant.rounding:
        fleet = _rounded(fleet, variant.rounding, variant.config.market.slot_h)
    trial = Trial.of(
        fleet, variant.config, [STRATEGIES[name] for name in HEURISTICS], variant.period
    )
    table = trial.evaluate(variant.period).table.rename(
        columns={"reduction_pct": "cost_reduction_pct"}
    )
    row: dict[str, object] = {"point": variant.point, "choice": variant.choice}
    for measure in ("participation_pct", "traded_energy_pct", "cost_reduction_pct"):
        row |= {f"{measure}.{name}": table.loc[name, measure] for name in HEURISTICS}
    return {**row, "cost_reduction_pct.optimal": table.loc["optimal", "cost_reduction_pct"]}


def _rounded(fleet: Fleet, rounding: str, slot_h: float) -> Fleet:
    """The fleet with its stays on whole slots, so that the usual rounding changes nothing."""
    for_arrival, for_departure = _ROUNDINGS[rounding]
    arrival_h = np.minimum(for_arrival(fleet.arrival_h / slot_h) * slot_h, PERIOD_H - slot_h)
    return replace(
        fleet, arrival_h=arrival_h, departure_h=for_departure(fleet.departure_h / slot_h) * slot_h
    )
