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
    """All settings, in the sections of the YAML file that `read_config` reads.

    Every section is optional, and can be given as an object or as a dict.

    Parameters
    ----------
    fleet : FleetSettings
        How fleets are generated.
    market : MarketRules or str
        The market's rules, or the name of a preset in `MARKETS`. A dict changes the preset that
        its key `preset` names, which by default is "paper".
    strategy : StrategySettings
        The bidder's choices.
    dispatch : DispatchSettings
        How sessions are scheduled as they arrive.
    study : StudySettings
        The fleets on which the paper's evaluation is repeated.
    sweep : SweepSettings
        What a sweep varies.

    Examples
    --------
    >>> Config(market={"preset": "nordpool", "lot_kw": 10}).market.slot_minutes
    15
    """

    fleet: FleetSettings = FleetSettings()
    market: MarketRules = MarketRules()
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
