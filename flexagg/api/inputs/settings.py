"""Combine a preset, a file of settings and a command's options. An option wins over a file."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from flexagg.api.options import (
    ChargerOptions,
    ChargingOptions,
    MarketOptions,
    SiteOptions,
    TradingOptions,
    only,
)
from flexagg.config import Config, with_default_market
from flexagg.errors import InputError
from flexagg.formats.config_yaml import cause, read_config
from flexagg.market.rules import MARKETS, MarketRules
from flexagg.model.settings import ChargerSettings, DispatchSettings, LimitSettings, Section

Settings = TypeVar("Settings", bound=Section)
_DISTRIBUTIONS = ("uniform", "truncated_gaussian", "choice")
"""pydantic puts these among the names that lead to a setting."""


def market_config(
    options: MarketOptions, rules: MarketRules | None = None, preset: str = "paper"
) -> Config:
    """Return the settings that the options ask for.

    Parameters
    ----------
    options : MarketOptions
        A file's rules change the preset that it names, else that of `market`, else `preset`.
    rules : MarketRules, optional
        Rules to use in place of the option `market`.
    preset : str
        The name of the default market.
    """
    given, market = options.get("config"), options.get("market")
    if market is not None and rules is not None:
        raise InputError("`rules` and `market` both choose the market. Pass one of them.")
    config = read_settings(given, market if market in MARKETS else preset)
    config = config.changed(market=rules, strategy=options.get("settings"))
    rules = config.market
    if market in MARKETS and rules.one_day_orders != MARKETS[market].one_day_orders:
        named = "The Config" if isinstance(given, Config) else given
        raise InputError(
            f"{named} has the rules of another market than {market}. Leave out "
            "`market=`, or the file's section `market`."
        )
    if market is not None and market not in MARKETS:
        if not Path(market).exists():
            raise InputError(
                f"`market={market}` is neither a preset ({', '.join(MARKETS)}) nor a file."
            )
        rules = read_config(market, section="market", preset=preset).market
    strategy = overridden(
        config.strategy,
        price_limit_eur_mwh=options.get("price_limit"),
        reading=options.get("reading"),
        remainder=options.get("remainder"),
    )
    rules = overridden(
        rules, slot_minutes=options.get("slot_minutes"), impact=options.get("impact")
    )
    return config.changed(market=rules, strategy=strategy)


def trading_config(options: TradingOptions, preset: str = "nordpool") -> Config:
    """Return the settings for trading, by default on Nord Pool."""
    config = market_config(options, options.get("rules"), preset)
    rules, lot_kw = config.market, options.get("lot_kw")
    # A smaller lot takes the deviation down with it, since that is at most half a lot.
    deviation_kw = min(rules.deviation_kw, lot_kw / 2) if lot_kw and lot_kw > 0 else None
    return config.changed(
        market=overridden(rules, lot_kw=lot_kw, deviation_kw=deviation_kw),
        dispatch=dispatch_settings(options, config.dispatch),
        limits=limit_settings(options, config.limits),
    )


def dispatch_settings(options: ChargingOptions, settings: DispatchSettings) -> DispatchSettings:
    """Return the settings of dispatch, changed by the options that were given."""
    return overridden(
        settings,
        margin_minutes=options.get("margin"),
        charging=options.get("charging"),
        intraday_spread_eur_mwh=options.get("intraday"),
        intraday_lead_minutes=options.get("intraday_lead_minutes"),
        drivers=options.get("drivers"),
        ready_by=options.get("ready_by"),
        shortfall_cost_eur_mwh=options.get("shortfall_cost"),
    )


def charger_settings(
    options: ChargerOptions, kept: ChargerSettings, of_file: ChargerSettings | None = None
) -> ChargerSettings:
    """Return the chargers' settings that a run has kept, changed by a file's and then by the options.

    A file changes only what it sets to another value than the default, since it may list every setting.
    """
    kept = kept.changed(**of_file.model_dump(exclude_defaults=True)) if of_file else kept
    return overridden(kept, **only(ChargerOptions, options))


def limit_settings(options: SiteOptions, settings: LimitSettings) -> LimitSettings:
    """Return the limits, changed by the options that were given."""
    return overridden(
        settings,
        site_limit=options.get("site_limit"),
        portfolio_limit=options.get("portfolio_limit"),
    )


def read_settings(config: Config | Path | str | None, preset: str = "paper") -> Config:
    """Return the settings as given or in a file, on this preset's market unless they choose one."""
    if not isinstance(config, Config):
        config = read_config(config, preset=preset) if config else Config()
    try:
        return with_default_market(config, preset)
    except ValidationError as error:
        raise InputError.listing(f"The Config, on the market {preset}", refusals(error)) from None


def overridden(settings: Settings, **changes: Any) -> Settings:
    """Return the settings, with each change that is not `None`. Bad values raise an `InputError`."""
    try:
        return settings.changed(**changes)
    except ValidationError as error:
        raise InputError.listing("The command line", refusals(error)) from None


def with_spread(config: Config, spread: float | None) -> Config:
    """Return the settings with another imbalance spread in EUR/MWh, if one was given."""
    return config.changed(market=overridden(config.market, imbalance_spread_eur_mwh=spread))


def with_absent(config: Config, share: float | None) -> Config:
    """Return the settings with another share of vehicles that stay away, if one was given."""
    return config.changed(fleet=overridden(config.fleet, absent=share))


def refusals(error: ValidationError) -> list[str]:
    """Return a line for each refused value, with the name of its setting and the reason."""
    faults = []
    for detail in error.errors():
        names = ".".join(str(step) for step in detail["loc"] if step not in _DISTRIBUTIONS)
        faults.append(f"{names}: {cause(detail)}" if names else cause(detail))
    return faults
