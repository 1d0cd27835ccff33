"""All settings together, as one YAML file holds them."""

from typing import Any

from pydantic import ValidationInfo, field_validator

from flexagg.market.rules import MARKETS, MarketRules
from flexagg.model.fleet_settings import FleetSettings
from flexagg.model.settings import (
    DispatchSettings,
    Section,
    StrategySettings,
    StudySettings,
    SweepSettings,
)


class Config(Section):
    """Every section may be left out."""

    fleet: FleetSettings = FleetSettings()
    market: MarketRules = MarketRules()
    """A preset's name, or rules; their key `preset` names the preset that they change."""
    strategy: StrategySettings = StrategySettings()
    dispatch: DispatchSettings = DispatchSettings()
    study: StudySettings = StudySettings()
    sweep: SweepSettings = SweepSettings()

    @field_validator("market", mode="before")
    @classmethod
    def _from_preset(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, str):
            given = {"preset": given}
        if not isinstance(given, dict):
            return given
        changes = dict(given)
        preset = str(changes.pop("preset", (info.context or {}).get("preset", "paper")))
        if preset not in MARKETS:
            raise ValueError(f"that is no preset; write one of {', '.join(MARKETS)}")
        return {**dict(MARKETS[preset]), **MarketRules.with_current_names(changes)}
