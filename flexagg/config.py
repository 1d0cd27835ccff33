"""All settings together, as one YAML file holds them."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import ModelWrapValidatorHandler, ValidationInfo, field_validator, model_validator

from flexagg.market.rules import MARKETS, MarketRules
from flexagg.model.fleet_settings import FleetSettings
from flexagg.model.settings import (
    ChargerSettings,
    DispatchSettings,
    LimitSettings,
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
        its key `preset` names. If no preset is named, `market` shows the paper's rules with those
        changes, and each function applies them to its own default market, as it does for a file.
    strategy : StrategySettings
        The bidder's choices.
    dispatch : DispatchSettings
        How sessions are scheduled as they arrive.
    limits : LimitSettings
        The power limits under which they are scheduled.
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
    limits: LimitSettings = LimitSettings()
    study: StudySettings = StudySettings()
    sweep: SweepSettings = SweepSettings()

    _market_changes: dict[str, Any] | None = None
    """The rules that were given without a preset, or `None` if the market was chosen."""

    def __eq__(self, other: object) -> bool:
        """Compare the settings' values, however they were given."""
        return isinstance(other, Config) and dict(self) == dict(other)

    __hash__ = Section.__hash__

    def changed(self, **changes: Any) -> Self:
        """Return a validated copy with some sections replaced. `None` leaves one unchanged."""
        if changes.get("market") is None:
            changes["market"] = self._market_changes
        return super().changed(**changes)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return an unvalidated copy, as pydantic does."""
        copy = super().model_copy(update=update, deep=deep)
        if "market" in (update or {}):
            copy._market_changes = None
        return copy

    @model_validator(mode="wrap")
    @classmethod
    def _remember_market_changes(
        cls, given: Any, validate: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        config = validate(given)
        if isinstance(given, Mapping) and (info.context or {}).get("preset", "paper") == "paper":
            market = given.get("market", {})
            if isinstance(market, dict) and "preset" not in market:
                config._market_changes = dict(market)
        return config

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


def with_chargers(config: Config, chargers: ChargerSettings) -> Config:
    """Return the settings with others for the chargers."""
    return config.changed(dispatch=config.dispatch.changed(chargers=chargers))


def with_default_market(config: Config, preset: str) -> Config:
    """Return the settings with their rules on top of this preset, unless they chose a market."""
    changes = config._market_changes
    return config if changes is None else config.changed(market={"preset": preset, **changes})
