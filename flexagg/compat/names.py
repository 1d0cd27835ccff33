"""Names from earlier releases, which keep working without a warning.

`RELEASED_NAMES` lists those in code, and `RELEASED_FIGURES` those of files.
Nothing inside flexagg uses one, and mypy would say so, because it does not see them. Settings are
still written under their released names, since the keys of every output are promised too.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, TypeVar

RELEASED_NAMES: dict[str, dict[str, str]] = {
    "Context": {"at": "flexagg.studies.period:context_at"},
    "MarketRules": {
        "most_orders": "max_orders",
        "most_groups": "max_groups",
        "most_blocks": "max_blocks",
        "most_blocks_per_group": "max_blocks_per_group",
        "largest_order_mw": "max_order_mw",
        "largest_order_kw": "max_order_kw",
        "longest_duration_h": "max_duration_h",
        "longest_duration_slots": "max_duration_slots",
        "least_flexibility_h": "min_flexibility_h",
        "least_flexibility_slots": "min_flexibility_slots",
        "period_slots": "flexagg.strategies.registry:period_slots",
    },
    "Offers": {"period_slots": "horizon_slots"},
    "PriceScenarios": {"of": "flexagg.studies.period:scenarios_of"},
    "PriceSeries": {
        "average_period": "flexagg.studies.period:average_period",
        "period": "flexagg.studies.period:dated_period",
        "period_days": "flexagg.studies.period:period_days",
        "periods": "flexagg.studies.period:prices_by_period",
    },
    "SettledBid": {
        "cost_eur": "costs.total_eur",
        "imbalance_eur": "costs.imbalance_eur",
        "imbalance_kwh": "costs.imbalance_kwh",
        "tariff_eur": "costs.tariff_eur",
    },
    "StrategySettings": {"most_phases": "max_phases"},
}
"""For each class, its released names, and what each stands for today.

That is another attribute, or a function elsewhere (`module:name`) that acts as the method did.
"""

RELEASED_FIGURES = {
    "fig1_offer_and_order": "offer_and_order",
    "fig2_alignments": "alignments",
    "fig4a_time_flexibility": "time_flexibility_h",
    "fig4b_profile_length": "profile_length_h",
    "fig4c_participation": "participation_pct",
    "fig4d_traded_energy": "traded_energy_pct",
    "fig5a_processing_time": "processing_time_s",
    "fig5b_initialisation_phases": "initialisation_phases",
    "fig5c_load": "load",
    "fig5d_cost_reduction": "cost_reduction_pct",
    "fig6_daily_reduction": "daily_reduction",
    "fig7_absence": "absence",
}
"""`flexagg paper` also writes a copy of each of these figures' files, under its released name."""

Class = TypeVar("Class", bound=type)


def keeps_released_names(cls: Class) -> Class:
    """Give a class the attributes that `RELEASED_NAMES` lists for it."""
    for released, current in RELEASED_NAMES[cls.__name__].items():
        setattr(cls, released, _ReleasedName(current))
    return cls


def released_names(cls: type) -> Mapping[str, str]:
    """Return the entries of `RELEASED_NAMES` for this class and for those that it extends."""
    tables = [RELEASED_NAMES.get(base.__name__, {}) for base in cls.__mro__]
    return {released: current for table in tables for released, current in table.items()}


@dataclass(frozen=True)
class _ReleasedName:
    """An attribute that hands on to what stands for it today."""

    current: str

    def __get__(self, instance: object, owner: type) -> Any:
        if ":" in self.current:
            return pkgutil.resolve_name(self.current).__get__(instance, owner)
        return self if instance is None else attrgetter(self.current)(instance)
