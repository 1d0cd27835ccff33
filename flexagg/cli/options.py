"""Options that several commands share, and the settings that they add up to."""

import datetime as dt
import re
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from flexagg.errors import InputError

if TYPE_CHECKING:
    from flexagg.config import Config
    from flexagg.outlook import Outlook
    from flexagg.settings import Section

Command = TypeVar("Command", bound=Callable[..., Any])
Settings = TypeVar("Settings", bound="Section")

FILE = click.Path(path_type=Path, dir_okay=False)
FOLDER = click.Path(path_type=Path, file_okay=False)


def date(text: str) -> dt.date:
    """The type of every `--date`."""
    if not re.fullmatch(r"(199|20[0-9])[0-9]-[0-9]{2}-[0-9]{2}", str(text)):
        raise ValueError(f"{text!r} is no date from 1990 to 2099; write one as 2024-10-27.")
    return dt.date.fromisoformat(str(text))


run = click.option(
    "--run", "folder", type=FOLDER, default="results/run", show_default=True, help="The run folder."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
config = click.option(
    "--config", "config_path", type=FILE, help="Settings, as in configs/paper.yaml."
)
stored_bids = click.option(
    "--algo", help="Only these bids, such as lp,dp.  [default: all in the run]"
)
price_limit = click.option(
    "--price-limit",
    type=float,
    help="Most that an order pays, in EUR/MWh.  [default: the market's cap]",
)
spread = click.option(
    "--spread", type=float, help="Imbalance spread in EUR/MWh.  [default: the market's]"
)


jobs = click.option(
    "--jobs", type=click.IntRange(min=1), help="Worker processes.  [default: all cores]"
)


algo = click.option(
    "--algo",
    required=True,
    help="One or more of sa, sag, lp, dp, dtf, timer, forecast, fit, group, with commas; or all.",
)
tariff = click.option(
    "--tariff", help="Grid tariff in EUR/MWh by clock hour: 17-21=90,21-17=15, or a file."
)


def _load_plugins(_: click.Context, __: click.Parameter, paths: tuple[str, ...]) -> None:
    for path in paths:
        runpy.run_path(path, run_name="flexagg_plugin")


plugin = click.option(
    "--plugin",
    type=click.Path(exists=True, dir_okay=False),
    multiple=True,
    callback=_load_plugins,
    expose_value=False,
    help="Run this Python file first; it may call flexagg.register_strategy.",
)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Several options as one decorator."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


_ABOUT_PRICES: dict[str, tuple[Any, str]] = {
    "timezone": (str, "Of times that carry no offset, such as Europe/Copenhagen."),
    "unit": (str, "Such as EUR/MWh, EUR/kWh, ct/kWh or DKK/MWh."),
    "exchange_rate": (float, "Price of one euro in the file's currency."),
    "sequence": (str, "Which auction, where a file holds several."),
    "time_column": (str, 'A column, or two as in "Date+Hour".'),
    "price_column": (str, "The column of prices."),
    "date_order": (click.Choice(["dmy", "mdy"]), "Order of day and month."),
    "decimal": (click.Choice([".", ","]), "The decimal mark."),
}


def about_prices(*, hidden: bool) -> Callable[[Command], Command]:
    """`--zone`, and what else a price file may leave unsaid. One command's help lists those."""
    more = " Also takes the options of `flexagg prices show`." if hidden else ""
    return together(
        click.option("--zone", help=f"Price zone.{more}  [default: the file's only one, else DK1]"),
        *(
            click.option(f"--{name.replace('_', '-')}", type=kind, help=text, hidden=hidden)
            for name, (kind, text) in _ABOUT_PRICES.items()
        ),
    )


def price_options(given: dict[str, Any]) -> dict[str, Any]:
    return {name: given[name] for name in _ABOUT_PRICES}


price_reading = about_prices(hidden=True)
delivery_day = click.option(
    "--date", "day", type=date, required=True, help="The local delivery day."
)
day_out = click.option("--out", type=FOLDER, help="Where to write.  [default: RUN/trading/DATE]")


def bidding(market: str) -> Callable[[Command], Command]:
    """The options that choose the market and tune the strategies."""
    return together(
        config,
        click.option(
            "--market", help=f"paper, nordpool, or a YAML file of rules.  [default: {market}]"
        ),
        click.option(
            "--slot-minutes", type=click.Choice([60, 30, 15]), help="Override the market's slot."
        ),
        price_limit,
        plugin,
        click.option(
            "--reading",
            type=click.Choice(["default", "printed"]),
            help="How lp, dp and dtf read the paper's pseudo-code.",
        ),
    )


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


def outlook(given: dict[str, Any], timezone: str) -> "Outlook":
    """The prices that `--prices` and its companions ask for."""
    from flexagg import synthetic
    from flexagg.formats.prices import read_balancing, read_prices
    from flexagg.formats.prices.download import DownloadError, locate
    from flexagg.formats.tariff import read_tariff
    from flexagg.outlook import Outlook

    tariff = read_tariff(given["tariff"]) if given.get("tariff") else None
    if given["prices"] is None:
        if (given["zone"] or "DK1").upper() != "DK1":
            raise InputError("The built-in prices are DK1's. For another zone, give --prices.")
        return Outlook(None, tariff)
    if given["prices"] == synthetic.NAME:
        series = synthetic.synthetic_prices(timezone)
    else:
        try:
            series = read_prices(locate(given["prices"]), given["zone"], **price_options(given))
        except DownloadError as error:
            required = any(
                p.name == "prices" and p.required
                for p in click.get_current_context().command.params
            )
            instead = (
                "try it with --prices synthetic"
                if required
                else "leave out --prices to use the built-in average day of 2017"
            )
            raise InputError(f"{error} Or {instead}.") from None
    balancing = read_balancing(given["balancing"], series.zone) if given.get("balancing") else None
    return Outlook(series, tariff, balancing)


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
