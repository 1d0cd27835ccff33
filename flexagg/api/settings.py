"""The settings that a command's flags and files add up to."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from flexagg.api.arguments import option_group
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.config_yaml import cause, read_config
from flexagg.market.rules import MARKETS, MarketRules
from flexagg.model.settings import DispatchSettings, Section, StrategySettings

Settings = TypeVar("Settings", bound=Section)
_DISTRIBUTIONS = ("uniform", "truncated_gaussian", "choice")
"""pydantic puts these among the names that lead to a setting."""


@dataclass(frozen=True)
class BiddingOptions:
    """The options that choose the market and tune the strategies."""

    given_config: Config | Path | str | None = None
    market: str | None = None
    """The name of a preset, or a YAML file of rules."""
    slot_minutes: int | None = None
    price_limit: float | None = None
    reading: str | None = None
    remainder: str | None = None
    lot_kw: float | None = None
    margin: float | None = None
    """The minutes by which a charge ends before the departure."""
    charging: str | None = None
    intraday: float | None = None
    """The spread at which the position can be traded again."""
    rules: MarketRules | None = None
    settings: StrategySettings | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "BiddingOptions":
        """Take these options from a public function's arguments."""
        return option_group(cls, {**arguments, "given_config": arguments.get("config")})

    def config(self, preset: str = "paper") -> Config:
        """Return the settings that these options ask for. A flag wins over a file.

        A file's rules change the preset that it names, else that of `market`, else `preset`.
        """
        market = self.market
        if market is not None and self.rules is not None:
            raise InputError("`rules` and `market` both choose the market. Pass one of them.")
        settings = read_settings(self.given_config, market if market in MARKETS else preset)
        settings = settings.changed(market=self.rules, strategy=self.settings)
        rules = settings.market
        if market in MARKETS and rules.one_day_orders != MARKETS[market].one_day_orders:
            named = "The Config" if isinstance(self.given_config, Config) else self.given_config
            raise InputError(
                f"{named} has the rules of another market than {market}. Leave out "
                "--market, or the file's section `market`."
            )
        if market is not None and market not in MARKETS:
            if not Path(market).exists():
                raise InputError(
                    f"--market {market} is neither a preset ({', '.join(MARKETS)}) nor a file."
                )
            rules = read_config(market, section="market", preset=preset).market
        strategy = with_flags(
            settings.strategy,
            price_limit_eur_mwh=self.price_limit,
            reading=self.reading,
            remainder=self.remainder,
        )
        # A smaller lot takes the deviation down with it, since that is at most half a lot.
        deviation_kw = (
            min(rules.deviation_kw, self.lot_kw / 2) if self.lot_kw and self.lot_kw > 0 else None
        )
        rules = with_flags(rules, lot_kw=self.lot_kw, deviation_kw=deviation_kw)
        return settings.changed(
            dispatch=self.dispatch(settings.dispatch),
            market=with_flags(rules, slot_minutes=self.slot_minutes),
            strategy=strategy,
        )

    def dispatch(self, settings: DispatchSettings) -> DispatchSettings:
        """Return these settings, changed by the options that concern them."""
        return with_flags(
            settings,
            margin_minutes=self.margin,
            charging=self.charging,
            intraday_spread_eur_mwh=self.intraday,
        )


def read_settings(config: Config | Path | str | None, preset: str = "paper") -> Config:
    """Return the settings as given or in a file, or else the defaults with this preset's market."""
    if isinstance(config, Config):
        return config
    return read_config(config, preset=preset) if config else Config().changed(market=preset)


def with_flags(settings: Settings, **flags: Any) -> Settings:
    """Return the settings, changed by the flags that were given."""
    try:
        return settings.changed(**flags)
    except ValidationError as error:
        raise InputError.listing("The command line", refusals(error)) from None


def with_spread(config: Config, spread: float | None) -> Config:
    """Return the settings with the imbalance spread of `--spread`, if that was given."""
    return config.changed(market=with_flags(config.market, imbalance_spread_eur_mwh=spread))


def refusals(error: ValidationError) -> list[str]:
    """Say of each value that was refused which setting it is for, and why."""
    faults = []
    for detail in error.errors():
        names = ".".join(str(step) for step in detail["loc"] if step not in _DISTRIBUTIONS)
        faults.append(f"{names}: {cause(detail)}" if names else cause(detail))
    return faults
