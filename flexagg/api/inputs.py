"""The settings and prices that a command's options add up to."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from flexagg.errors import InputError

if TYPE_CHECKING:
    from flexagg.config import Config
    from flexagg.forecast.outlook import MarketData
    from flexagg.model.prices import PriceSeries
    from flexagg.model.settings import Section

Settings = TypeVar("Settings", bound="Section")


def read_settings(config_path: Path | None, preset: str = "paper") -> "Config":
    from flexagg.config import Config
    from flexagg.formats.config_yaml import read_config

    return (
        read_config(config_path, preset=preset) if config_path else Config().changed(market=preset)
    )


def bidding_settings(given: dict[str, Any], preset: str = "paper") -> "Config":
    """The settings that the `bidding` options ask for. A flag wins over a file.

    A file's rules change the preset that it names, else that of `--market`, else `preset`.
    """
    from flexagg.formats.config_yaml import read_config
    from flexagg.market.rules import MARKETS

    market = given["market"]
    settings = read_settings(given["config_path"], market if market in MARKETS else preset)
    rules = settings.market
    if market in MARKETS and rules.one_day_orders != MARKETS[market].one_day_orders:
        raise InputError(
            f"{given['config_path']} has the rules of another market than {market}. Leave out "
            "--market, or the file's section `market`."
        )
    if market is not None and market not in MARKETS:
        if not Path(market).exists():
            raise InputError(
                f"--market {market} is neither a preset ({', '.join(MARKETS)}) nor a file."
            )
        rules = read_config(market, section="market", preset=preset).market
    strategy = with_flags(
        settings.strategy, price_limit_eur_mwh=given["price_limit"], reading=given["reading"]
    )
    return settings.changed(
        market=with_flags(rules, slot_minutes=given["slot_minutes"]), strategy=strategy
    )


def price_options(given: dict[str, Any]) -> dict[str, Any]:
    from flexagg.formats.prices.layout import PriceOptions

    return {name: given[name] for name in PriceOptions.__dataclass_fields__}


def price_series(given: dict[str, Any], zone: str | None = None) -> "PriceSeries":
    """The series that `--prices` names. `zone` is the default of `--zone`."""
    from flexagg.formats.prices import read_prices
    from flexagg.formats.prices.download import locate
    from flexagg.model import synthetic
    from flexagg.model.prices import joined

    zone, choices = given["zone"] or zone, price_options(given)
    return joined(
        [
            synthetic.synthetic_prices()
            if name == synthetic.NAME
            else read_prices(locate(name), zone, **choices)
            for name in given["prices"]
        ]
    )


def market_data(given: dict[str, Any], *, built_in: bool = True) -> "MarketData":
    """The prices that `--prices` and its companions ask for; the `built_in` day may stand in."""
    from flexagg.forecast.outlook import MarketData
    from flexagg.formats.prices import read_balancing
    from flexagg.formats.prices.download import DownloadError
    from flexagg.formats.tariff import read_tariff

    tariff = read_tariff(given["tariff"]) if given.get("tariff") else None
    if not given["prices"]:
        if (given["zone"] or "DK1").upper() != "DK1":
            raise InputError("The built-in prices are DK1's. For another zone, give --prices.")
        return MarketData(None, tariff)
    try:
        series = price_series(given)
    except DownloadError as error:
        without = "leave out --prices to use the built-in average day of 2017"
        raise InputError(
            f"{error} Or {without if built_in else 'try it with --prices synthetic'}."
        ) from None
    balancing = read_balancing(given["balancing"], series.zone) if given.get("balancing") else None
    return MarketData(series, tariff, balancing)


def with_flags(settings: Settings, **flags: Any) -> Settings:
    """The settings, changed by the flags that were given."""
    from pydantic import ValidationError

    from flexagg.formats.config_yaml import cause

    try:
        return settings.changed(**flags)
    except ValidationError as error:
        faults = [
            ": ".join([*map(str, detail["loc"][:1]), cause(detail)]) for detail in error.errors()
        ]
        raise InputError.listing("The command line", faults) from None
