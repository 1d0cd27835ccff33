"""What the public functions take, and the check that says what to pass instead of something else."""

import datetime as dt
import functools
import inspect
import reprlib
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, ParamSpec, TypedDict, TypeVar

import pandas as pd
from pydantic import ConfigDict, Field, InstanceOf, TypeAdapter, ValidationError

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.config_yaml import cause
from flexagg.formats.prices.units import MAX_EXCHANGE_RATE, MIN_EXCHANGE_RATE
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import MAX_VEHICLES, Fleet
from flexagg.model.prices import PriceSeries
from flexagg.model.settings import StrategySettings

if typing.TYPE_CHECKING:
    Series = pd.Series[Any]
else:
    Series = pd.Series

File = Path | str
TableLike = pd.DataFrame | File
FleetLike = InstanceOf[Fleet] | TableLike
OnePrices = InstanceOf[PriceSeries] | Series | TableLike
PricesLike = OnePrices | list[OnePrices] | tuple[OnePrices, ...]
TariffLike = Series | TableLike
Names = str | Sequence[str]
BidsLike = Mapping[str, InstanceOf[Bid]] | Names
ConfigLike = InstanceOf[Config] | File
Rules = InstanceOf[MarketRules]
Settings = InstanceOf[StrategySettings]
Limit = float | str
Count = Annotated[int, Field(ge=1, le=MAX_VEHICLES)]
PowerKw = Annotated[float, Field(ge=0.001, le=1000)]
Rate = Annotated[float, Field(ge=MIN_EXCHANGE_RATE, le=MAX_EXCHANGE_RATE)]
Minutes = Annotated[float, Field(ge=0, le=10_000)]
Charging = Literal["unbroken", "pausing"]
Reading = Literal["default", "printed"]
Remainder = Literal["plug_in", "timer", "forecast"]


class PriceReading(TypedDict, total=False):
    """What a price file may leave unsaid. `flexagg prices show --help` explains each."""

    timezone: str | None
    unit: str | None
    exchange_rate: float | None
    sequence: str | None
    time_column: str | None
    price_column: str | None
    date_order: str | None
    decimal: str | None
    time_marks: Literal["start", "end"] | None
    sheet: str | None


_WHAT_TO_PASS: list[tuple[Any, str]] = [
    (
        PricesLike,
        "a Series of EUR/MWh by start time, a DataFrame, a file's name, or a list of those",
    ),
    (
        FleetLike,
        "a Fleet, a file's name, or a DataFrame of id, arrival_h, departure_h, energy_kwh and power_kw",
    ),
    (
        TariffLike,
        "bands such as '17-21=90', a file's name, a DataFrame of periods, or a Series of EUR/MWh",
    ),
    (TableLike, "a DataFrame or a file's name"),
    (ConfigLike, "a Config, or the name of a YAML file"),
    (Rules, "MarketRules, such as flexagg.MARKETS['nordpool']"),
    (Settings, "StrategySettings"),
    (Names, "a name such as 'dp', or a list of names"),
    (BidsLike, "bids by name, as in {'dp': bid}"),
    (File, "a path"),
    (Limit, "kW, or bands of clock hours such as '17-21=100,21-17=250'"),
    (dt.date, "a date, such as '2024-10-27'"),
    (dt.datetime, "a time, such as '2024-10-27T18:30'"),
]

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Group = TypeVar("Group")


def checked(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a function raise an `InputError` for an argument that its annotation does not allow.

    A date may be given as text, and a number as one of numpy's.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checking(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise InputError(
                f"{function.__name__}: {error}. Its help lists the arguments."
            ) from None
        for name, value in bound.arguments.items():
            parameter = signature.parameters[name]
            if parameter.kind is parameter.VAR_KEYWORD:
                value.update(
                    {key: _reading_option(function, key, own) for key, own in value.items()}
                )
            elif value is not parameter.default:
                bound.arguments[name] = _converted(name, value, parameter.annotation)
        return function(*bound.args, **bound.kwargs)

    return checking


def _reading_option(function: Callable[..., Any], name: str, value: Any) -> Any:
    if name not in PriceReading.__annotations__:
        raise InputError(
            f"{function.__name__} has no argument `{name}`. Its help lists those that it has."
        )
    return _converted(name, value, PriceReading.__annotations__[name])


@functools.cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    return TypeAdapter(annotation, config=ConfigDict(arbitrary_types_allowed=True))


def _converted(name: str, value: Any, annotation: Any) -> Any:
    try:
        converted = _adapter(annotation).validate_python(value)
    except ValidationError as error:
        is_plain = isinstance(value, str | int | float | None)
        found = reprlib.repr(value) if is_plain else f"a {type(value).__name__}"
        hints = [
            f"Pass {hint}" for kind, hint in _WHAT_TO_PASS if annotation in (kind, kind | None)
        ]
        hint = hints[0] if hints else f"It {cause({**error.errors()[0], 'input': 0})}"
        raise InputError(f"`{name}` cannot be {found}. {hint}.") from None
    return value if isinstance(value, Mapping) else converted  # A copy would lose what `Bids` know.


def option_group(kind: type[Group], arguments: Mapping[str, Any]) -> Group:
    """Return the dataclass whose fields are those of a function's arguments that were given."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    return kind(**{name: arguments[name] for name in names if arguments.get(name) is not None})


def listed(names: Names | None) -> str | None:
    """Return names as the command line lists them."""
    return names if names is None or isinstance(names, str) else ",".join(names)


def refuse(arguments: Mapping[str, Any], names: Sequence[str], why: str) -> None:
    """Raise an `InputError` if one of these arguments is set. It names the command line's flag."""
    flags = {"power_kw": "power", "last_day": "to", "trade_ahead_minutes": "trade-ahead"}
    for name in names:
        value = arguments[name]
        if (
            value is not None
            and value is not False
            and not (isinstance(value, tuple) and not value)
        ):
            raise InputError(f"--{flags.get(name, name).replace('_', '-')} {why}")
