"""Every option of every command, declared once.

An option is a field of a `TypedDict`, annotated with its type and an `Option`. From that
declaration, `api.arguments` makes the Python function's checks, signature and documentation, and
`cli.options` makes the flag. The groups that commands share come first. Then each command has two
classes: `XOptions` holds its keyword arguments, and `XArguments` adds those that may be given by
position, which the function's signature repeats.

`flexagg --help` imports this module, so it must import no numerical library. Types that need one
are written in quotes, and defined in `api.arguments`.
"""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ForwardRef,
    Literal,
    TypedDict,
    TypeVar,
    cast,
    get_args,
    get_origin,
)

if TYPE_CHECKING:
    from flexagg.api.arguments import (
        BidsLike,
        ColumnRoles,
        ConfigLike,
        Count,
        File,
        FleetLike,
        Folder,
        Limit,
        Minutes,
        Names,
        OneBid,
        OnePrices,
        PricesLike,
        PriceTable,
        Rate,
        Rules,
        Seed,
        Settings,
        Slope,
        TableLike,
        TariffLike,
        Variations,
    )
    from flexagg.model.fleet_settings import FleetSettings
    from flexagg.studies.workers import Progress

Group = TypeVar("Group")

DEFAULT_RUN = Path("results/run")
OUTPUT = "Output"


@dataclass(eq=False)
class Option:
    """What the command line and the documentation need to know of an option, besides its type."""

    help: str
    """What the option means, with its unit. It names other options as messages do."""
    _: KW_ONLY
    default: Any = None
    shown_default: str | None = None
    """What happens if the option is not given, where the default's value does not say it."""
    bounds: tuple[float, float] | None = None
    """The lowest and the highest value that are allowed."""
    flags: Sequence[str] = ()
    """By default, the flag is the name with hyphens. A word without hyphens is positional."""
    metavar: str | None = None
    choices: Sequence[Any] = ()
    """The values that the command line takes, if the type is wider."""
    required: bool = False
    """The command line requires it. In Python, the function's signature decides."""
    command_default: Any = None
    """The default on the command line, if it differs from that in Python."""
    hidden: bool = False
    """Only the help of `flexagg prices show` lists it."""
    python_only: bool = False
    is_remembered: bool = False
    """A run keeps its value, so the default is that of a new run. If not given, it is passed as `None`."""
    heading: str | None = None
    """The title of its group. It is `None` for an option that only one command has."""


def declarations(group: type) -> Iterator[tuple[str, Any, Option]]:
    """Yield each option's name, type and declaration, in the order of the help.

    The required options come first, then the others that only one command has, then the groups.
    """
    fields = [
        (name, hint.__origin__, hint.__metadata__[0])
        for name, hint in group.__annotations__.items()
    ]
    yield from sorted(fields, key=lambda field: (not field[2].required, bool(field[2].heading)))


def type_name(hint: Any) -> str:
    """Return the name of an option's type, without `| None`."""
    if isinstance(hint, ForwardRef):
        return hint.__forward_arg__.removesuffix(" | None")
    return str(_without_none(hint).__name__)


def choices(hint: Any, option: Option) -> Sequence[Any]:
    """Return the values from which an option chooses, if it is a choice."""
    hint = _without_none(hint)
    return get_args(hint) if get_origin(hint) is Literal else option.choices


def _without_none(hint: Any) -> Any:
    return get_args(hint)[0] if type(None) in get_args(hint) else hint


def only(group: type[Group], options: Mapping[str, Any]) -> Group:
    """Return those of the options that belong to a group."""
    return cast(Group, {name: options[name] for name in group.__annotations__ if name in options})


def heading(title: str) -> Callable[[type[Group]], type[Group]]:
    """Return a decorator that gives a title to the options that a group adds to its bases."""

    def decorate(group: type[Group]) -> type[Group]:
        for _, _, option in declarations(group):
            option.heading = option.heading or title
        return group

    return decorate


# Single options that several commands share.

_ALGO = ["--algo"]
_DATE, _FROM, _TO = ["--date"], ["--from"], ["--to"]
_FIRST_DAY, _LAST_DAY = "The first day of arrivals.", "The last day of arrivals."
_STRATEGIES = (
    "The strategies: one or more of sa, sag, lp, dp, dtf, timer, forecast, fit, group, max_energy, "
    "with commas; or all."
)
_SHEET = "A workbook's sheet, or the path of a list in JSON or XML."
_POWER = "The charging power in kW, where a record gives none."
_POWER_BOUNDS_KW = (0.001, 1000)

_Absent = Annotated[
    float | None,
    Option("The share of vehicles that do not come, such as 0.1.", bounds=(0, 1), metavar="SHARE"),
]
_Bare = Annotated[bool, Option("Draw figures without titles and footers.", default=False)]
_ClockHours = Annotated[
    bool,
    Option("When the clocks change, read an undated fleet's hours by the clock.", default=False),
]
_Config = Annotated[
    "ConfigLike | None", Option("A YAML file of settings, such as configs/paper.yaml.")
]
_DayFolder = Annotated[
    "Folder | None", Option("Where to write.", shown_default="RUN/trading/DATE", heading=OUTPUT)
]
_DeliveryDay = Annotated[dt.date, Option("The local delivery day.", flags=_DATE, required=True)]
_Fleet = Annotated[
    "FleetLike | None", Option("One day's sessions. Pass either this or `run=`.", python_only=True)
]
_Intraday = Annotated[
    float | None,
    Option(
        "Also trade intraday, at the day-ahead price plus this assumed spread in EUR/MWh.",
        metavar="SPREAD",
    ),
]
_IntradayPrices = Annotated[
    "PricesLike | None", Option("Settle intraday trades on these prices instead.")
]
_OptionalRun = Annotated[
    "Folder | None", Option("The run folder.", command_default=DEFAULT_RUN, heading=OUTPUT)
]
_Rules = Annotated[
    "Rules | None", Option("The market's rules, in place of `market=`.", python_only=True)
]
_Run = Annotated["Folder", Option("The run folder.", default=DEFAULT_RUN, heading=OUTPUT)]
_Schedules = Annotated[
    bool, Option("Also write each session's charging schedule.", default=False, heading=OUTPUT)
]
_StatedError = Annotated[
    "Minutes | None",
    Option(
        "Let drivers of dated sessions state departures, with an error of this standard deviation.",
        metavar="MINUTES",
    ),
]
_StoredBids = Annotated[
    "Names | None",
    Option("Only these bids, such as lp,dp.", flags=_ALGO, shown_default="all in the run"),
]
_Zone = Annotated[
    str | None, Option("The price zone.", shown_default="the file's only one, else DK1")
]


# Groups that several commands share.


@heading("Reading a price file")
class PriceReading(TypedDict, total=False):
    """What a price file may leave unsaid."""

    timezone: Annotated[
        str | None,
        Option("The time zone of times without an offset, such as Europe/Copenhagen.", hidden=True),
    ]
    unit: Annotated[
        str | None,
        Option("Such as EUR/kWh, ct/kWh, p/kWh or DKK/MWh. It overrules a label.", hidden=True),
    ]
    exchange_rate: Annotated[
        float | None, Option("The price of one euro in the file's currency.", hidden=True)
    ]
    sequence: Annotated[
        str | None, Option("Which auction to read, where a file holds several.", hidden=True)
    ]
    time_column: Annotated[
        str | None, Option('The column of times, or two as in "Date+Hour".', hidden=True)
    ]
    price_column: Annotated[str | None, Option("The column of prices.", hidden=True)]
    date_order: Annotated[
        str | None, Option("The order of day and month.", choices=("dmy", "mdy"), hidden=True)
    ]
    decimal: Annotated[str | None, Option("The decimal mark.", choices=(".", ","), hidden=True)]
    time_marks: Annotated[
        Literal["start", "end"] | None,
        Option("Which end of its interval a time marks.", hidden=True),
    ]
    sheet: Annotated[str | None, Option(_SHEET, hidden=True)]


@heading("Prices and tariff")
class PricingOptions(PriceReading, total=False):
    """What goes with `prices`: the zone, the grid tariff, and how to read the files."""

    zone: _Zone
    tariff: Annotated[
        "TariffLike | None",
        Option(
            "The grid tariff: EUR/MWh by clock hour, as in 17-21=90,21-17=15; or a file, or "
            "FILE:COMPANY.",
            shown_default="none; in live trading, that of the day's bid",
        ),
    ]
    tariff_exchange_rate: Annotated[
        "Rate | None",
        Option(
            "The price of one euro in the tariff's currency.",
            metavar="RATE",
            shown_default="7.46 for DKK",
        ),
    ]


@heading("Imbalance")
class BalancingOptions(TypedDict, total=False):
    """Real prices for imbalance."""

    balancing: Annotated[
        "PricesLike | None", Option("Settle imbalance on these prices. Several files are joined.")
    ]


@heading("Imbalance")
class SpreadOptions(TypedDict, total=False):
    """The assumed cost of imbalance."""

    spread: Annotated[
        float | None, Option("The imbalance spread in EUR/MWh.", shown_default="the market's")
    ]


@heading("Price impact")
class ImpactOptions(TypedDict, total=False):
    """How the fleet moves the price."""

    impact: Annotated[
        "Slope | None",
        Option(
            "The price's rise in EUR/MWh for each 100 MW of the fleet: 0.6, or 17-21=2.4,21-17=0.6.",
            metavar="SLOPE",
            shown_default="none; for a stored bid, the bid's",
        ),
    ]


@heading("The report")
class ReportOptions(TypedDict, total=False):
    """What the report and the printed table show."""

    currency: Annotated[
        str,
        Option(
            "Show amounts in this currency, such as DKK. CSV and JSON stay in EUR.",
            default="EUR",
            metavar="CODE",
        ),
    ]
    currency_rate: Annotated[
        "Rate | None",
        Option(
            "The price of one euro in `currency=`.", metavar="RATE", shown_default="7.46 for DKK"
        ),
    ]
    co2: Annotated[
        "TableLike | None",
        Option("Report emissions too, from a time series of average (not marginal) g CO2/kWh."),
    ]


@heading("Market and strategies")
class MarketOptions(ImpactOptions, total=False):
    """The options that choose the market and tune the strategies."""

    config: _Config
    market: Annotated[
        str | None,
        Option(
            "paper, nordpool, or a YAML file of rules.",
            shown_default="nordpool for a bid or a replay, else paper",
        ),
    ]
    slot_minutes: Annotated[
        int | None,
        Option("A slot's length in minutes.", choices=(60, 30, 15), shown_default="the market's"),
    ]
    price_limit: Annotated[
        float | None,
        Option("The most that an order pays, in EUR/MWh.", shown_default="the market's cap"),
    ]
    reading: Annotated[
        Literal["default", "printed"] | None,
        Option("Which interpretation of the paper's pseudo-code lp, dp and dtf use."),
    ]
    remainder: Annotated[
        Literal["plug_in", "timer", "forecast"] | None,
        Option(
            "How the vehicles that are not in an order charge.",
            shown_default="as the strategy has it",
        ),
    ]
    settings: Annotated[
        "Settings | None",
        Option("The strategies' settings, in place of those of `config=`.", python_only=True),
    ]


@heading("Drivers")
class DriverOptions(TypedDict, total=False):
    """What dispatch believes of each departure and need."""

    drivers: Annotated[
        Literal["stated", "learned", "known"] | None,
        Option(
            "Trust what drivers state, learn from their past sessions, or assume that all is known.",
            shown_default="stated",
        ),
    ]
    ready_by: Annotated[
        str | None,
        Option("The departure of a driver who states none, such as 07:00.", metavar="HH:MM"),
    ]
    shortfall_cost: Annotated[
        float | None,
        Option(
            "The penalty for energy that is missing at departure, in EUR/MWh.",
            metavar="EUR_MWH",
            shown_default="220",
        ),
    ]


@heading("Charging and intraday trades")
class ChargingOptions(DriverOptions, total=False):
    """The options that change the section `dispatch` of the settings."""

    margin: Annotated[
        "Minutes | None",
        Option(
            "End each charge this many minutes before the departure.",
            metavar="MINUTES",
            shown_default="0",
        ),
    ]
    charging: Annotated[
        Literal["unbroken", "pausing"] | None,
        Option(
            "Whether charging may pause, where the records have no column `charging`.",
            shown_default="unbroken",
        ),
    ]
    intraday: _Intraday
    intraday_lead_minutes: Annotated[
        "Minutes | None",
        Option(
            "The time that you need to make an intraday trade before its gate closes.",
            flags=["--intraday-lead"],
            metavar="MINUTES",
            shown_default="15",
        ),
    ]


@heading("Limits")
class SiteOptions(TypedDict, total=False):
    """The limits and tariffs of sites."""

    sites: Annotated[
        "TableLike | None",
        Option("A table of site and limit_kw or limit_a, and perhaps from_h and tariff."),
    ]
    site_limit: Annotated[
        "Limit | None",
        Option(
            "The power limit of each site: kW, amperes per phase as 63A, or 17-21=100,21-17=250.",
            metavar="KW",
        ),
    ]
    portfolio_limit: Annotated[
        "Limit | None",
        Option("The power limit of all sites together: kW, or bands of clock hours.", metavar="KW"),
    ]


@heading("Market and strategies")
class TradingOptions(MarketOptions, ChargingOptions, SiteOptions, total=False):
    """All options that change the settings with which sessions are traded."""

    lot_kw: Annotated[
        float | None,
        Option(
            "The step of order volumes in kW. Give 1 if a small fleet is part of a larger portfolio."
        ),
    ]
    rules: _Rules


@heading("Reading records")
class ColumnReading(TypedDict, total=False):
    """What the header of a table of charging records may leave unsaid."""

    columns: Annotated[
        "ColumnRoles | None",
        Option(
            "Say which of the file's columns has a role, as in arrival=Start, duration=Length, "
            "arrival=Date+Time or energy_kwh=Stop-Start.",
            flags=["--column"],
            metavar="ROLE=NAME",
            shown_default="by the usual names",
        ),
    ]
    stamp_timezone: Annotated[
        str | None, Option("The time zone of times without an offset, if not the site's.")
    ]
    energy_unit: Annotated[
        Literal["Wh", "kWh", "MWh"] | None, Option("The energy's unit, if its header names none.")
    ]
    power_unit: Annotated[
        Literal["W", "kW"] | None,
        Option("The power's unit.", shown_default="the header's, else kW"),
    ]
    duration_unit: Annotated[
        Literal["ms", "s", "min", "h"] | None,
        Option("The unit of a duration that is a bare number, if its header names none."),
    ]


@heading("Reading records")
class SessionReading(ColumnReading, total=False):
    """What a trading command's records of sessions may leave unsaid."""

    power_kw: Annotated[
        float | None,
        Option(_POWER, flags=["--power"], bounds=_POWER_BOUNDS_KW, shown_default="3.7"),
    ]
    site_timezone: Annotated[
        str | None,
        Option("The time zone of the records, such as Europe/Oslo.", shown_default="the file's"),
    ]


@heading("Forecasts")
class PriceForecastOptions(TypedDict, total=False):
    """The user's forecast of the day-ahead prices."""

    price_forecast: Annotated[
        "PricesLike | None",
        Option(
            "Your own price forecast, with its past days, whose errors give the scenarios. Each of "
            "several is one scenario."
        ),
    ]


@heading("Forecasts")
class ForecastOptions(SessionReading, PriceForecastOptions, total=False):
    """The options of the forecasts of sessions and prices."""

    forecast: Annotated[
        "TableLike | None", Option("Your own forecast of each day's sessions, as dated records.")
    ]
    holidays: Annotated[
        str | None,
        Option(
            "The public holidays: a country such as NO or US-CA, or none.",
            shown_default="the site's",
        ),
    ]


@heading(OUTPUT)
class ProgressOptions(TypedDict, total=False):
    """How progress is shown."""

    progress: Annotated[
        "Progress | None",
        Option(
            "A function of (items, total, title) that yields the items, and shows progress.",
            python_only=True,
        ),
    ]


@heading("Workers")
class WorkerOptions(ProgressOptions, total=False):
    """How work is spread over processes."""

    jobs: Annotated[
        int | None,
        Option(
            "The number of worker processes; -1 is one for each core.",
            bounds=(-1, 1024),
            shown_default="all cores",
        ),
    ]


# generate, and generate_fleet


class GenerateOptions(TypedDict, total=False):
    cars: Annotated[
        "Count | None",
        Option("As `size=`, but each car plugs in once a day, so a replay gives a car's saving."),
    ]
    seed: Annotated[int | None, Option("The same seed gives the same fleet.", shown_default="0")]
    first_day: Annotated[dt.date | None, Option(_FIRST_DAY, flags=_FROM, shown_default="no dates")]
    last_day: Annotated[dt.date | None, Option(_LAST_DAY, flags=_TO, shown_default="no dates")]
    stated_error: _StatedError
    config: _Config
    run: _OptionalRun


class GenerateArguments(GenerateOptions, total=False):
    size: Annotated[
        int | None,
        Option(
            "The number of vehicles. Each has one charging session a day.", shown_default="40000"
        ),
    ]


class GenerateFleetArguments(TypedDict, total=False):
    size: Annotated[
        int | None, Option("The number of sessions.", shown_default="that of the settings")
    ]
    seed: Annotated[
        int | None,
        Option("The same seed gives the same fleet.", shown_default="that of the settings"),
    ]
    settings: Annotated[
        "FleetSettings | None",
        Option("The distributions to draw from.", shown_default="the paper's"),
    ]


# import


@heading("Reading records")
class RecordReading(ColumnReading, total=False):
    """What a file of charging records or flex-offers may leave unsaid."""

    power_kw: Annotated[
        float, Option(_POWER, default=3.7, flags=["--power"], bounds=_POWER_BOUNDS_KW)
    ]
    timezone: Annotated[
        str | None,
        Option("The site's time zone, such as Europe/Oslo.", shown_default="the layout's"),
    ]
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd", "ydm"] | None, Option("The order of day and month.")
    ]
    decimal: Annotated[Literal[".", ","] | None, Option("The decimal mark.")]
    sheet: Annotated[str | None, Option(_SHEET)]
    arrival_column: Annotated[str | None, Option("The same as `columns=` for the arrival.")]
    departure_column: Annotated[str | None, Option("The same, for the departure.")]
    energy_column: Annotated[str | None, Option("The same, for the energy.")]
    power_column: Annotated[str | None, Option("The same, for the power.")]
    id_column: Annotated[str | None, Option("The same, for the id.")]
    slice_minutes: Annotated[
        float,
        Option("The minutes in a slice of flex-offers in CSV.", default=60, bounds=(1, 1440)),
    ]
    consumption: Annotated[
        Literal["positive", "negative"],
        Option("The sign of consumption in FlexOffer JSON.", default="positive"),
    ]
    energy_range: Annotated[
        Literal["lower", "middle", "upper"],
        Option("The amount taken from a FlexOffer's range.", default="middle"),
    ]


class ImportOptions(RecordReading, total=False):
    day: Annotated[
        dt.date | None,
        Option("Take the sessions that begin on this local day, and keep its date.", flags=_DATE),
    ]
    size: Annotated[
        "Count | None", Option("Draw a typical day of N sessions from the records.", metavar="N")
    ]
    cars: Annotated[
        "Count | None",
        Option("Draw as many sessions as N of the recorded cars have.", metavar="N"),
    ]
    seed: Annotated["Seed", Option("The seed of that draw.", default=0)]
    days: Annotated[
        Literal["all", "weekdays", "weekends"], Option("The days to draw from.", default="all")
    ]
    first_day: Annotated[
        dt.date | None,
        Option(
            f"{_FIRST_DAY} With `size=` or `cars=`, sessions are drawn for each day.",
            flags=_FROM,
            shown_default="all",
        ),
    ]
    last_day: Annotated[dt.date | None, Option(_LAST_DAY, flags=_TO, shown_default="all")]
    shift_to: Annotated[
        dt.date | None,
        Option(
            "Move the chosen records by whole weeks, so that they start within a week of this day."
        ),
    ]
    run: _OptionalRun


class ImportArguments(ImportOptions, total=False):
    records: Annotated[
        "TableLike", Option("Charging records or flex-offers.", flags=["file"], required=True)
    ]


# aggregate, make_offers and verify_bid


class AggregateOptions(PricingOptions, MarketOptions, ProgressOptions, total=False):
    prices: Annotated[
        "PricesLike | None",
        Option("Prices for forecast, fit and group to plan on.", shown_default="the built-in day"),
    ]
    day: Annotated[
        dt.date | None,
        Option("Plan for this day, on earlier prices.", flags=_DATE, shown_default="on all"),
    ]
    run: _OptionalRun


class AggregateArguments(AggregateOptions, total=False):
    fleet: _Fleet
    strategy: Annotated["Names", Option(_STRATEGIES, flags=_ALGO, required=True)]
    rules: _Rules


class MakeOffersArguments(TypedDict, total=False):
    fleet: Annotated["FleetLike", Option("One day's sessions.")]
    slot_minutes: Annotated[
        int, Option("A slot's length in minutes, which should be the market's.", bounds=(1, 1440))
    ]


class VerifyBidArguments(TypedDict, total=False):
    fleet: Annotated["FleetLike", Option("The sessions for which the bid was made.")]
    bid: Annotated["OneBid", Option("The orders and the plan.")]
    rules: Annotated["Rules", Option("The market's rules.")]


# verify


class VerifyArguments(TypedDict, total=False):
    run: _Run
    bids: _StoredBids


# inspect


class InspectOptions(TypedDict, total=False):
    vehicle_id: Annotated[
        str | None, Option("Explain what happened to the vehicle with this id.", flags=["--id"])
    ]
    order: Annotated[
        str | None, Option("Draw only this order, such as DP-2.", shown_default="the first ten")
    ]
    run: _Run


class InspectArguments(InspectOptions, total=False):
    strategy: Annotated[str, Option("The stored bid, such as dp.", flags=_ALGO, required=True)]


# evaluate


class EvaluateOptions(PricingOptions, SpreadOptions, ImpactOptions, total=False):
    prices: Annotated[
        "PricesLike | None",
        Option(
            "A file of day-ahead prices. A missing YEAR.csv is downloaded.",
            shown_default="the built-in day",
        ),
    ]
    day: Annotated[
        dt.date | None,
        Option(
            "Use the prices of this day and the next.", flags=_DATE, shown_default="the average day"
        ),
    ]
    price_limit: Annotated[
        float | None, Option("Clear as if the orders had this limit, in EUR/MWh.")
    ]
    run: _OptionalRun


class EvaluateArguments(EvaluateOptions, total=False):
    fleet: _Fleet
    bids: Annotated[
        "BidsLike | None",
        Option("The bids to evaluate, such as lp,dp.", flags=_ALGO, shown_default="all in the run"),
    ]
    rules: Annotated[
        "Rules | None",
        Option("The market's rules.", shown_default="those of the bids", python_only=True),
    ]


# backtest


class BacktestOptions(
    PricingOptions,
    PriceForecastOptions,
    BalancingOptions,
    SpreadOptions,
    MarketOptions,
    ReportOptions,
    WorkerOptions,
    total=False,
):
    first_day: Annotated[
        dt.date | None, Option(_FIRST_DAY, flags=_FROM, shown_default="the first after the warm-up")
    ]
    last_day: Annotated[dt.date | None, Option(_LAST_DAY, flags=_TO, shown_default="the last")]
    absent: Annotated[
        float,
        Option(
            "The share of vehicles that stay away, such as 0.1. With 0, that of `config=` holds.",
            default=0,
            bounds=(0, 1),
            metavar="SHARE",
        ),
    ]
    run: _OptionalRun


class BacktestArguments(BacktestOptions, total=False):
    fleet: _Fleet
    strategies: Annotated["Names", Option(_STRATEGIES, flags=_ALGO, required=True)]
    prices: Annotated[
        "PricesLike | None",
        Option("A price file, YEAR.csv, or `synthetic` for an artificial year.", required=True),
    ]
    rules: _Rules


# sweep


class SweepOptions(
    PricingOptions,
    BalancingOptions,
    SpreadOptions,
    ForecastOptions,
    TradingOptions,
    WorkerOptions,
    total=False,
):
    size: Annotated[int | None, Option("Sessions in a fleet.", shown_default="40000")]
    seeds: Annotated[int | None, Option("Fleets for each setting.", shown_default="10")]
    seed: Annotated[int | None, Option("The first fleet's seed.", shown_default="0")]
    against: Annotated[
        str | None, Option("The strategy to compare the others with.", shown_default="the first")
    ]
    prices: Annotated[
        "PricesLike | None", Option("A price file.", shown_default="the built-in day")
    ]
    day: Annotated[
        dt.date | None,
        Option("Score this day and the next.", flags=_DATE, shown_default="the average day"),
    ]
    backtest: Annotated[bool, Option("Score each fleet by a whole backtest.", default=False)]
    replay: Annotated[
        bool,
        Option("Score each setting by a replay, on sessions drawn for each day.", default=False),
    ]
    first_day: Annotated[
        dt.date | None, Option("The first day of arrivals in a replay or a backtest.", flags=_FROM)
    ]
    last_day: Annotated[dt.date | None, Option(_LAST_DAY, flags=_TO)]
    sessions: Annotated[
        "TableLike | None", Option("Replay these dated records, and draw no sessions.")
    ]
    absent: _Absent
    stated_error: _StatedError
    cluster: Annotated[
        str | None,
        Option("Run on this Dask scheduler's workers.", metavar="ADDRESS", heading="Workers"),
    ]
    bare: _Bare
    out: Annotated[
        "Folder | None", Option("Where to write.", shown_default="RUN/sweep", heading=OUTPUT)
    ]
    run: _OptionalRun


class SweepArguments(SweepOptions, total=False):
    vary: Annotated[
        "Variations | None",
        Option(
            "A setting of configs/paper.yaml, and its values. Several give every combination. "
            "Separate values that hold commas by semicolons.",
            metavar="KEY=A,B",
        ),
    ]
    strategies: Annotated["Names | None", Option(_STRATEGIES, flags=_ALGO)]


# replay


class ReplayOptions(
    PricingOptions,
    BalancingOptions,
    SpreadOptions,
    ForecastOptions,
    TradingOptions,
    ReportOptions,
    WorkerOptions,
    total=False,
):
    first_day: Annotated[
        dt.date | None,
        Option(
            _FIRST_DAY, flags=_FROM, shown_default="the first day that sessions and prices allow"
        ),
    ]
    last_day: Annotated[dt.date | None, Option(_LAST_DAY, flags=_TO, shown_default="the last")]
    absent: _Absent
    compare_drivers: Annotated[
        Literal["auto", "always", "never"],
        Option(
            "Also replay the reported strategy with known and with learned drivers. With auto, that "
            "is done for a report on up to 50,000 sessions.",
            default="auto",
        ),
    ]
    intraday_prices: _IntradayPrices
    schedules: _Schedules
    out: Annotated[
        "Folder | None", Option("Where to write.", shown_default="RUN/replay", heading=OUTPUT)
    ]
    run: _OptionalRun


class ReplayArguments(ReplayOptions, total=False):
    sessions: Annotated[
        "TableLike | None",
        Option("Dated records of sessions.", flags=["sessions"], shown_default="the run's"),
    ]
    prices: Annotated[
        "PricesLike | None",
        Option(
            "Day-ahead prices, from a month before the first day. Several files are joined.",
            required=True,
        ),
    ]
    strategies: Annotated[
        "Names | None",
        Option(
            "The strategies to compare, with commas: those of `aggregate`, or spot.",
            flags=_ALGO,
            shown_default="timer,forecast,spot,group",
        ),
    ]


# reconcile


class ReconcileOptions(
    PricingOptions, BalancingOptions, SpreadOptions, ImpactOptions, ReportOptions, total=False
):
    first_day: Annotated[
        dt.date | None,
        Option(_FIRST_DAY, flags=_FROM, shown_default="the first day that was traded"),
    ]
    last_day: Annotated[
        dt.date | None, Option(_LAST_DAY, flags=_TO, shown_default="the last with an arrival")
    ]
    meters: Annotated[
        "TableLike | None",
        Option(
            "Meter readings, as start,end,energy_kwh and the session's id if known.",
            shown_default="an estimate from the plans",
        ),
    ]
    intraday: _Intraday
    intraday_prices: _IntradayPrices
    schedules: _Schedules
    out: Annotated[
        "Folder | None", Option("Where to write.", shown_default="RUN/reconcile", heading=OUTPUT)
    ]
    run: _Run


class ReconcileArguments(ReconcileOptions, total=False):
    prices: Annotated[
        "PricesLike",
        Option("The day-ahead prices of those days, and of the days after.", required=True),
    ]


# bid


@heading("The exchange")
class ExchangeOptions(TypedDict, total=False):
    """The auction and the portfolio that the orders name."""

    contracts: Annotated["File | None", Option("The auction's contract list, from the exchange.")]
    portfolio: Annotated[str | None, Option("Your portfolio at the exchange.")]
    portfolio_exchange_rate: Annotated[
        "Rate | None",
        Option(
            "The price of one euro in the portfolio's currency.",
            metavar="RATE",
            shown_default="7.46 for DKK",
        ),
    ]


@heading("Chargers (a run remembers these)")
class ChargerOptions(TypedDict, total=False):
    """The options that change the settings `dispatch.chargers`."""

    ocpp_unit: Annotated[
        Literal["W", "A"] | None,
        Option("The unit of the profiles' limits.", default="W", is_remembered=True),
    ]
    voltage: Annotated[
        float | None,
        Option(
            "The voltage of one phase.",
            default=230,
            bounds=(100, 300),
            flags=["--voltage", "--ocpp-voltage"],
            is_remembered=True,
        ),
    ]
    phases: Annotated[
        int | None,
        Option(
            "The phases of a session that states none.",
            bounds=(1, 3),
            flags=["--phases", "--ocpp-phases"],
            shown_default="3 above 7.4 kW, else 1",
        ),
    ]
    ocpp_stack_level: Annotated[
        int | None,
        Option(
            "The stack level of every profile.", default=0, bounds=(0, 1000), is_remembered=True
        ),
    ]
    ocpp_max_periods: Annotated[
        int | None,
        Option(
            "The most periods that a charger takes in a profile.",
            default=24,
            bounds=(3, 1024),
            is_remembered=True,
        ),
    ]
    ocpp_profile_id: Annotated[
        int | None,
        Option(
            "The first profile id on each charger.",
            bounds=(1, 10**9),
            shown_default="the stack level + 1",
        ),
    ]


class BidOptions(
    ExchangeOptions, PricingOptions, ForecastOptions, TradingOptions, ChargerOptions, total=False
):
    strategy: Annotated[str, Option("The strategy.", default="group", flags=_ALGO)]
    is_first_day: Annotated[
        bool,
        Option(
            "No vehicle from the day before is still to charge.",
            default=False,
            flags=["--first-day"],
        ),
    ]
    clock_hours: _ClockHours
    last_day: Annotated[dt.date | None, Option("Expect no arrivals after this day.", flags=_TO)]
    out: _DayFolder
    run: _Run


class BidArguments(BidOptions, total=False):
    day: _DeliveryDay
    prices: Annotated[
        "PricesLike",
        Option(
            "Past prices, up to the day before delivery. Several files are joined.", required=True
        ),
    ]
    sessions: Annotated[
        "TableLike | None", Option("Forecast the day from this export of charging sessions.")
    ]


# dispatch


@heading("The auction's outcome")
class OutcomeOptions(TypedDict, total=False):
    """What the exchange reported of an auction."""

    trades: Annotated[
        "File | None", Option("The exchange's list of your trades; used before `prices=`.")
    ]
    all_rejected: Annotated[
        bool, Option("The auction is over, and nothing was bought.", default=False)
    ]


class DispatchOptions(
    OutcomeOptions,
    PricingOptions,
    BalancingOptions,
    SessionReading,
    ChargingOptions,
    SiteOptions,
    ChargerOptions,
    total=False,
):
    confirm_date: Annotated[
        bool,
        Option(
            "Dispatch even though `now=` is days after the last bid and dispatch.", default=False
        ),
    ]
    actual: Annotated["FleetLike | None", Option("A fleet file of the vehicles that really came.")]
    clock_hours: _ClockHours
    intraday_trades: Annotated[
        "TableLike | None", Option("The intraday trades that you made, as in intraday.csv.")
    ]
    trade_ahead_minutes: Annotated[
        "Minutes | None",
        Option(
            "List the intraday trades that must be started within this many minutes.",
            flags=["--trade-ahead"],
            metavar="MINUTES",
            shown_default="60",
        ),
    ]
    out: _DayFolder
    run: _Run


class DispatchArguments(DispatchOptions, total=False):
    day: Annotated[
        dt.date | None,
        Option("The local delivery day.", flags=_DATE, shown_default="the day of `now=`"),
    ]
    prices: Annotated[
        "PricesLike | None", Option("Day-ahead prices that include the delivery day's.")
    ]
    sessions: Annotated["TableLike | None", Option("Your latest export of charging sessions.")]
    now: Annotated[
        dt.datetime | None,
        Option("With `sessions=`: the present, such as 2024-10-27T18:30.", metavar="TIME"),
    ]


# paper


class PaperOptions(WorkerOptions, total=False):
    zone: _Zone
    price_options: Annotated[
        Mapping[str, Any] | None,
        Option("How to read the price file, as for `show_prices`.", python_only=True),
    ]
    config: _Config
    seed: Annotated[
        int | None, Option("The seed from which the study's fleets are drawn.", shown_default="0")
    ]
    find_year: Annotated[
        bool,
        Option(
            "Without `prices=`, look for 2017.csv, or download it.", default=False, python_only=True
        ),
    ]
    quick: Annotated[
        bool,
        Option("Use four small fleets, unless `config=` has sizes of its own.", default=False),
    ]
    bare: _Bare


class PaperArguments(PaperOptions, total=False):
    out: Annotated[
        "Folder | None",
        Option("Where to write.", shown_default="results/paper, or results/quick", heading=OUTPUT),
    ]
    prices: Annotated["OnePrices | None", Option("The year's price file.")]


# prices


class DownloadOptions(TypedDict, total=False):
    imbalance: Annotated[
        bool,
        Option(
            "Get the year's imbalance prices instead, into data/YEAR-imbalance.csv.", default=False
        ),
    ]
    tariff: Annotated[
        str | None,
        Option(
            "Get a grid tariff instead, for all years: radius, cerius, n1, konstant, or GLN:CODE.",
            metavar="COMPANY",
        ),
    ]
    out: Annotated[
        "File | None", Option("Where to write.", shown_default="data/YEAR.csv", heading=OUTPUT)
    ]


class DownloadArguments(DownloadOptions, total=False):
    year: Annotated[int | None, Option("The year of the prices.", flags=["year"])]


class ShowOptions(PriceReading, total=False):
    balancing: Annotated[
        bool, Option("The file holds regulating or imbalance prices.", default=False)
    ]


class ShowArguments(ShowOptions, total=False):
    prices: Annotated["PriceTable", Option("The prices.", flags=["file"], required=True)]
    zone: _Zone


# The readers, which have no command.


class ReadFleetArguments(TypedDict, total=False):
    path: Annotated["FleetLike", Option("One day's sessions, with times in hours after midnight.")]


class ReadPricesArguments(PriceReading, total=False):
    path: Annotated[
        "PricesLike", Option("The prices. Several are joined. A missing YEAR.csv is downloaded.")
    ]
    zone: _Zone


class ReadTariffArguments(TypedDict, total=False):
    tariff: Annotated["TariffLike", Option("The grid tariff.")]
    exchange_rate: Annotated[
        "Rate | None",
        Option("The price of one euro in the tariff's currency.", shown_default="7.46 for DKK"),
    ]
    date_order: Annotated[str | None, Option("The order of day and month.", choices=("dmy", "mdy"))]
    decimal: Annotated[str | None, Option("The decimal mark.", choices=(".", ","))]
