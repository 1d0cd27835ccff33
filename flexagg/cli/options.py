"""Options that several commands share."""

import datetime as dt
import re
import runpy
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from flexagg.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, dir_okay=False)
FOLDER = click.Path(path_type=Path, file_okay=False)


def date(text: str) -> dt.date:
    """Read the value of a `--date`."""
    if not re.fullmatch(r"(199|20[0-9])[0-9]-[0-9]{2}-[0-9]{2}", str(text)):
        raise ValueError(f"{text!r} is no date from 1990 to 2099; write one as 2024-10-27.")
    return dt.date.fromisoformat(str(text))


def minutes(text: str) -> float:
    """Read a length of time: a number of minutes, or one with `min` or `h`.

    >>> minutes("45"), minutes("1.5h"), minutes("30min")
    (45.0, 90.0, 30.0)
    """
    if not (match := re.fullmatch(r"([0-9]+\.?[0-9]*) ?(m|min|h)?", str(text))):
        raise ValueError(f"{text!r} is no length of time; write one as 30 (minutes) or 1.5h.")
    return float(match[1]) * (60 if match[2] == "h" else 1)


run = click.option(
    "--run", type=FOLDER, default="results/run", show_default=True, help="The run folder."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead.")
config = click.option("--config", type=FILE, help="Settings, as in configs/paper.yaml.")


def joined(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> str | None:
    """Join the values of a repeated option with commas."""
    return ",".join(values) if values else None


stored_bids = click.option(
    "--algo",
    "bids",
    multiple=True,
    callback=joined,
    help="Only these bids, such as lp,dp.  [default: all in the run]",
)
price_limit = click.option(
    "--price-limit",
    type=float,
    help="Most that an order pays, in EUR/MWh.  [default: the market's cap]",
)
spread = click.option(
    "--spread", type=float, help="Imbalance spread in EUR/MWh.  [default: the market's]"
)

balancing = click.option(
    "--balancing",
    type=FILE,
    multiple=True,
    help="Settle imbalance on these prices. Repeat it to join files.",
)
jobs = click.option(
    "--jobs", type=click.IntRange(1, 1024), help="Worker processes.  [default: all cores]"
)


def strategies(*, required: bool) -> Callable[[Command], Command]:
    """Return `--algo`, which names strategies."""
    return click.option(
        "--algo",
        "strategies",
        required=required,
        multiple=True,
        callback=joined,
        help="One or more of sa, sag, lp, dp, dtf, timer, forecast, fit, group, with commas; or all.",
    )


algo = strategies(required=True)


def _load_plugins(_: click.Context, __: click.Parameter, paths: tuple[str, ...]) -> None:
    for path in paths:
        try:
            runpy.run_path(path, run_name="flexagg_plugin")
        except Exception as error:
            lines = [
                f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path
            ]
            place = f"line {lines[-1]}: " if lines else ""
            raise InputError(
                f"{path}: {place}{type(error).__name__}: {str(error).rstrip('.')}. Correct the plugin."
            ) from error


plugin = click.option(
    "--plugin",
    type=click.Path(exists=True, dir_okay=False),
    multiple=True,
    callback=_load_plugins,
    expose_value=False,
    help="Run this Python file first; it may call flexagg.register_strategy.",
)


def prices(help: str, *, required: bool = False) -> Callable[[Command], Command]:
    """Return `--prices`, which may be repeated to join files."""
    return click.option("--prices", multiple=True, required=required, help=help)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """Return several options as one decorator."""

    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def tariff(default: str = "none") -> Callable[[Command], Command]:
    """Return `--tariff`, and the rate at which a file's currency is converted."""
    return together(
        click.option(
            "--tariff",
            help="The grid tariff: EUR/MWh by clock hour, as in 17-21=90,21-17=15; or a file, or "
            f"FILE:COMPANY.  [default: {default}]",
        ),
        click.option(
            "--tariff-exchange-rate",
            type=float,
            metavar="RATE",
            help="The price of one euro in the tariff's currency.  [default: 7.46 for DKK]",
        ),
    )


ABOUT_PRICES: dict[str, tuple[Any, str]] = {
    "timezone": (str, "Of times that carry no offset, such as Europe/Copenhagen."),
    "unit": (str, "Such as EUR/kWh, ct/kWh, p/kWh or DKK/MWh. It overrules a label."),
    "exchange_rate": (float, "Price of one euro in the file's currency."),
    "sequence": (str, "Which auction, where a file holds several."),
    "time_column": (str, 'A column, or two as in "Date+Hour".'),
    "price_column": (str, "The column of prices."),
    "date_order": (click.Choice(["dmy", "mdy"]), "Order of day and month."),
    "decimal": (click.Choice([".", ","]), "The decimal mark."),
    "time_marks": (click.Choice(["start", "end"]), "Which end of its interval a time marks."),
    "sheet": (str, "A workbook's sheet, or the path of a list in JSON or XML."),
}


def about_prices(*, hidden: bool) -> Callable[[Command], Command]:
    """Return `--zone`, and what else a price file may leave unsaid. One command's help lists those."""
    more = " Also takes the options of `flexagg prices show`." if hidden else ""
    return together(
        click.option("--zone", help=f"Price zone.{more}  [default: the file's only one, else DK1]"),
        *(
            click.option(f"--{name.replace('_', '-')}", type=kind, help=text, hidden=hidden)
            for name, (kind, text) in ABOUT_PRICES.items()
        ),
    )


price_reading = about_prices(hidden=True)
delivery_day = click.option(
    "--date", "day", type=date, required=True, help="The local delivery day."
)
clock_hours = click.option(
    "--clock-hours",
    is_flag=True,
    help="When the clocks change, read an undated fleet's hours by the clock.",
)
day_out = click.option("--out", type=FOLDER, help="Where to write.  [default: RUN/trading/DATE]")


def day_range(first: str, last: str) -> Callable[[Command], Command]:
    """Return `--from` and `--to`, with these words for their defaults."""
    return together(
        click.option(
            "--from", "first_day", type=date, help=f"The first day of arrivals.  [default: {first}]"
        ),
        click.option(
            "--to", "last_day", type=date, help=f"The last day of arrivals.  [default: {last}]"
        ),
    )


def moment(text: str) -> dt.datetime:
    """Read the value of `--now`."""
    if not re.fullmatch(r"(199|20[0-9])[0-9]-[0-9-]{5}[T ][0-9]{2}:[0-9]{2}.*", str(text)):
        raise ValueError(
            f"{text!r} is no time; write one as 2024-10-27T18:30 or 2024-10-27T18:30+01:00."
        )
    return dt.datetime.fromisoformat(str(text))


session_reading = together(
    click.option(
        "--power",
        "power_kw",
        type=click.FloatRange(0.001, 1000),
        help="kW, where a record gives none.  [default: 3.7]",
    ),
    click.option(
        "--site-timezone",
        help="The zone of the records, such as Europe/Oslo.  [default: the file's]",
    ),
)
forecasting = together(
    click.option(
        "--forecast", type=FILE, help="Your own forecast of each day's sessions, as dated records."
    ),
    click.option(
        "--price-forecast",
        multiple=True,
        help="Your own price forecast. Repeat it for several scenarios.",
    ),
    click.option(
        "--holidays", help="A country such as NO or US-CA, or none.  [default: the site's]"
    ),
)
margin = click.option(
    "--margin",
    type=minutes,
    metavar="MINUTES",
    help="End each charge this long before the departure.  [default: 0]",
)
intraday = click.option(
    "--intraday",
    type=float,
    metavar="SPREAD",
    help="Trade again once prices are out, at spot and this assumed spread in EUR/MWh.",
)
intraday_prices = click.option(
    "--intraday-prices", multiple=True, help="Settle intraday trades on these prices instead."
)
dispatch_terms = together(
    margin,
    click.option(
        "--charging",
        type=click.Choice(["unbroken", "pausing"]),
        help="Whether vehicles may pause, unless a column `charging` says.  [default: unbroken]",
    ),
    intraday,
    click.option(
        "--sites", type=FILE, help="A table of site,limit_kw, and perhaps from_h and tariff."
    ),
    click.option(
        "--site-limit",
        metavar="KW",
        help="The limit of each other site: 250, or 17-21=100,21-17=250.",
    ),
    click.option(
        "--portfolio-limit", metavar="KW", help="The limit of all sites together, likewise."
    ),
)
trading_terms = together(
    click.option(
        "--lot-kw",
        type=float,
        help="Another lot, for a fleet that is netted in a larger portfolio.",
    ),
    dispatch_terms,
)


def bidding(market: str) -> Callable[[Command], Command]:
    """Return the options that choose the market and tune the strategies."""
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
        click.option(
            "--remainder",
            type=click.Choice(["plug_in", "timer", "forecast"]),
            help="How the vehicles in no order charge.  [default: as the strategy has it]",
        ),
    )


def price_reading_of(given: dict[str, Any]) -> dict[str, Any]:
    """Take the values of the options in `ABOUT_PRICES` out of those that a command was given."""
    return {name: given.pop(name) for name in ABOUT_PRICES}
