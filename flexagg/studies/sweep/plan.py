"""Which settings a sweep tries."""

import difflib
import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.market.rules import MarketRules
from flexagg.model.fleet_settings import FleetSettings
from flexagg.model.settings import Section, StrategySettings
from flexagg.released import released_names

CASE = "case"
"""The column that names a sweep's cases."""
_SECTIONS: dict[str, type[Section]] = {
    "fleet": FleetSettings,
    "market": MarketRules,
    "strategy": StrategySettings,
}


@dataclass(frozen=True)
class Setting:
    """All settings for some of a sweep's runs, and the labels that tell them from the others."""

    labels: Mapping[str, str]
    config: Config

    def for_fleet(self, seed: int, size: int | None = None) -> "Setting":
        """Return the setting for one fleet."""
        fleet = self.config.fleet.changed(seed=seed, size=size)
        return Setting(self.labels, self.config.changed(fleet=fleet))


def combinations(config: Config) -> Iterator[tuple[dict[str, str], dict[str, Any]]]:
    """Yield the labels and the changes of each case, with every combination of the varied values."""
    vary, cases = config.sweep.vary, config.sweep.cases
    for key, values in vary.items():
        if len({*map(_label, values)}) < len(values):
            raise InputError(f"The sweep lists a value of {key} twice. Remove one.")
    for case, changes in (cases or {"": {}}).items():
        paths = [tuple(path_of(key)) for key in (*changes, *vary)]
        if twice := [path for path in paths if paths.count(path) > 1]:
            raise InputError(f"The sweep changes {'.'.join(twice[0])} in two places. Remove one.")
        for values in itertools.product(*vary.values()):
            varied = dict(zip(vary, values, strict=True))
            labels = {key: _label(value) for key, value in varied.items()}
            yield ({CASE: case} if cases else {}) | labels, {**changes, **varied}


def with_changes(config: Config, changes: Mapping[str, Any]) -> Config:
    """Return the settings with these values. A value that is refused raises pydantic's error.

    A key names a setting, with or without its section, and dots lead into it: `arrival_h.mean`.
    The key `market` takes a preset's name.
    """
    values = {section: getattr(config, section).plain() for section in _SECTIONS}
    for key in sorted(changes, key=lambda key: len(path_of(key))):  # The whole before its parts.
        *sections, name = path_of(key)
        place: Any = values
        for step in sections:
            if not isinstance(place.get(step), dict):
                raise InputError(
                    f"The sweep cannot change {key}, since the settings have no section {step} "
                    "there. Give one in the file of --config."
                )
            place = place[step]
        value = None if changes[key] in ("null", "none") else changes[key]
        place[name] = Config().changed(market=value).market.plain() if not sections else value
    return Config.model_validate(values)


def path_of(key: str) -> list[str]:
    """Return the sections that lead to a setting, and its name of today.

    >>> path_of("most_orders"), path_of("arrival_h.mean")
    (['market', 'max_orders'], ['fleet', 'arrival_h', 'mean'])
    """
    if key in ("market", "preset", "market.preset"):
        return ["market"]
    first, *rest = key.split(".")
    sections = _SECTIONS
    if first in _SECTIONS and rest:
        sections, (first, *rest) = {first: _SECTIONS[first]}, rest
    for section, kind in sections.items():
        name = released_names(kind).get(first, first)
        if name == "seed":
            raise InputError("A sweep varies the seed itself. Give --seeds N instead.")
        if name in kind.model_fields:
            return [section, name, *rest]
    close = difflib.get_close_matches(
        first, [n for kind in _SECTIONS.values() for n in kind.model_fields], 1
    )
    hint = f"Did you mean {close[0]}?" if close else "configs/paper.yaml shows them all."
    raise InputError(f"{key} is no setting of the fleet, the market or the strategies. {hint}")


def _label(value: Any) -> str:
    """Write a value for a table: a word or number as it was given, and a section on one line."""
    return value if isinstance(value, str) else json.dumps(value).replace('"', "")
