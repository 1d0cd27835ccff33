"""The types of the public functions' arguments, and the decorators that check and document them.

`api.options` declares the options themselves.
"""

import functools
import inspect
import re
import reprlib
import textwrap
import typing
from collections.abc import Callable, Mapping, Sequence
from inspect import Parameter
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any, ParamSpec, Protocol, TypeVar, runtime_checkable

import pandas as pd
from pydantic import ConfigDict, Field, InstanceOf, TypeAdapter, ValidationError

from flexagg.api.options import Option, choices, declarations, type_name
from flexagg.config import Config
from flexagg.errors import ARGUMENT, InputError
from flexagg.formats.config_yaml import cause
from flexagg.formats.tabular.currencies import MAX_EXCHANGE_RATE, MIN_EXCHANGE_RATE
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import MAX_VEHICLES, Fleet
from flexagg.model.fleet_settings import FleetSettings
from flexagg.model.prices import PriceSeries
from flexagg.model.settings import MAX_SEED, StrategySettings
from flexagg.studies.workers import Progress

if typing.TYPE_CHECKING:
    Series = pd.Series[Any]
else:
    Series = pd.Series


@runtime_checkable
class HoldsFleet(Protocol):
    """The result of `generate` or `import_records`, whose class is too slow to import here."""

    def to_fleet(self) -> Fleet: ...


File = Path | str
Folder = Path | str
TableLike = pd.DataFrame | File
FleetLike = InstanceOf[Fleet] | InstanceOf[HoldsFleet] | TableLike
PriceTable = Series | TableLike
OnePrices = InstanceOf[PriceSeries] | PriceTable
PricesLike = OnePrices | list[OnePrices] | tuple[OnePrices, ...]
TariffLike = Series | TableLike
Names = str | Sequence[str]
OneBid = InstanceOf[Bid]
BidsLike = Mapping[str, InstanceOf[Bid]] | Names
ConfigLike = InstanceOf[Config] | File
Rules = InstanceOf[MarketRules]
Settings = InstanceOf[StrategySettings]
Variations = Mapping[str, Sequence[Any]]
ColumnRoles = Mapping[str, str] | Sequence[str] | str
Limit = float | str
Slope = float | str
Count = Annotated[int, Field(ge=1, le=MAX_VEHICLES)]
Seed = Annotated[int, Field(ge=0, le=MAX_SEED)]
Rate = Annotated[float, Field(ge=MIN_EXCHANGE_RATE, le=MAX_EXCHANGE_RATE)]
Minutes = Annotated[float, Field(ge=0, le=10_000)]

_WHAT_TO_PASS = {
    "PricesLike": "a Series of EUR/MWh by start time, a DataFrame, a file's name, or a list of those",
    "OnePrices": "a Series of EUR/MWh by start time, a DataFrame, a PriceSeries, or a file's name",
    "PriceTable": "a Series of EUR/MWh by start time, a DataFrame, or a file's name",
    "FleetLike": (
        "a Fleet, the result of generate or import_records, a file's name, or a DataFrame of id, "
        "arrival_h, departure_h, energy_kwh and power_kw"
    ),
    "TariffLike": (
        "bands such as '17-21=90', a file's name, a DataFrame of periods, or a Series of EUR/MWh"
    ),
    "TableLike": "a DataFrame or a file's name",
    "ConfigLike": "a Config, or the name of a YAML file",
    "Rules": "MarketRules, such as flexagg.MARKETS['nordpool']",
    "Settings": "StrategySettings",
    "Names": "a name such as 'dp', or a list of names",
    "OneBid": "one Bid, such as aggregate(fleet, 'dp') or bids['dp']",
    "BidsLike": "bids by name, as in {'dp': bid}, or the names of a run's bids",
    "Variations": "values by setting, as in {'lot_kw': [50, 100]}",
    "ColumnRoles": "names by role, as in {'arrival': 'Start'}",
    "File": "a path",
    "Folder": "a path",
    "Limit": "kW, or bands of clock hours such as '17-21=100,21-17=250'",
    "Slope": "EUR/MWh per 100 MW, or bands of clock hours such as '17-21=2.4,21-17=0.6'",
    "date": "a date, such as '2024-10-27'",
    "datetime": "a time, such as '2024-10-27T18:30'",
}
"""Each type in words, for errors and docstrings. Numbers, choices and plain text need none."""

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def command(
    group: type,
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Return a decorator that makes a function the Python form of a command.

    The decorated function raises an `InputError` for an argument that is not allowed. It converts
    the others, so that a date may be given as text, and a number as one of numpy's. Its `**options`
    always hold every option, with the default of each that was not given. Its signature and its
    docstring list them all. Whatever the argument for `--algo` is called, it also goes by `strategies`.

    Parameters
    ----------
    group : type
        The `TypedDict` that declares all the function's arguments, including the positional ones.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        declared = {name: (hint, option) for name, hint, option in declarations(group)}
        signature = _signature(function, declared)
        not_given = {name: None for name, (_, option) in declared.items() if option.is_remembered}

        @functools.wraps(function)
        def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
            given = not_given | _by_declared_names(kwargs, declared)
            bound = _bound(function.__name__, signature, args, given)
            for name, value in bound.arguments.items():
                parameter = signature.parameters[name]
                if value is not not_given.get(name, parameter.default):
                    bound.arguments[name] = _converted(value, parameter, *declared[name])
            return function(*bound.args, **bound.kwargs)

        checked.__signature__ = signature  # type: ignore[attr-defined]
        checked.__doc__ = _with_parameters(function.__doc__ or "", signature, declared)
        return checked

    return decorate


def listed(names: Names | None) -> str | None:
    """Return names joined by commas."""
    return names if names is None or isinstance(names, str) else ",".join(names)


def refuse(options: Mapping[str, Any], names: Sequence[str], why: str) -> None:
    """Raise an `InputError` if one of these options is set. `why` continues after its name."""
    for name in names:
        if options[name] is not None and options[name] is not False:
            raise InputError(f"`{name}=` {why}")


def _signature(
    function: Callable[..., Any], declared: Mapping[str, tuple[Any, Option]]
) -> inspect.Signature:
    """Return a function's signature, with a keyword parameter for each of its `**options`."""
    written = inspect.signature(function)
    parameters = {
        name: parameter
        for name, parameter in written.parameters.items()
        if parameter.kind is not Parameter.VAR_KEYWORD
    }
    hints = SimpleNamespace(__annotations__={name: hint for name, (hint, _) in declared.items()})
    names = {**globals(), "FleetSettings": FleetSettings, "Progress": Progress}
    types = typing.get_type_hints(hints, names, include_extras=True)
    for name, (_, option) in declared.items():
        keyword = Parameter(
            name, Parameter.KEYWORD_ONLY, default=option.default, annotation=types[name]
        )
        parameters.setdefault(name, keyword)
    return written.replace(parameters=list(parameters.values()))


def _is_also_strategies(name: str, option: Option) -> bool:
    """Return whether an argument stands for `--algo` under a name of its own."""
    return "--algo" in option.flags and name != "strategies"


def _by_declared_names(
    kwargs: Mapping[str, Any], declared: Mapping[str, tuple[Any, Option]]
) -> dict[str, Any]:
    """Return the keyword arguments, with `strategies` under the name that the function has for it."""
    renamed = dict(kwargs)
    for name, (_, option) in declared.items():
        if "strategies" in renamed and _is_also_strategies(name, option):
            if name in renamed:
                raise InputError(f"`strategies` and `{name}` are one argument. Pass one of them.")
            renamed[name] = renamed.pop("strategies")
    return renamed


def _bound(
    function: str, signature: inspect.Signature, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> inspect.BoundArguments:
    """Return the value of every parameter in a call."""
    if unknown := [name for name in kwargs if name not in signature.parameters]:
        raise InputError(
            f"{function} has no argument `{unknown[0]}`. Its help lists those that it has."
        )
    try:
        bound = signature.bind(*args, **kwargs)
    except TypeError as error:
        raise InputError(f"{function}: {error}. Its help lists the arguments.") from None
    bound.apply_defaults()
    return bound


@functools.cache
def _adapter(annotation: Any, bounds: tuple[float, float] | None) -> TypeAdapter[Any]:
    if bounds:
        annotation = Annotated[annotation, Field(ge=bounds[0], le=bounds[1])]
    # It goes in a tuple, since pydantic takes no `config` for a bare model or dataclass.
    return TypeAdapter(tuple[annotation], config=ConfigDict(arbitrary_types_allowed=True))


def _converted(value: Any, parameter: Parameter, hint: Any, option: Option) -> Any:
    """Return a value as the parameter's type, or raise an error that says what to pass instead."""
    try:
        (converted,) = _adapter(parameter.annotation, option.bounds).validate_python((value,))
    except ValidationError as error:
        is_plain = isinstance(value, str | int | float | None)
        found = reprlib.repr(value) if is_plain else f"a {type(value).__name__}"
        wanted = _WHAT_TO_PASS.get(type_name(hint))
        advice = f"Pass {wanted}" if wanted else f"It {cause({**error.errors()[0], 'input': 0})}"
        raise InputError(f"`{parameter.name}=` cannot be {found}. {advice}.") from None
    return value if isinstance(value, Mapping) else converted  # A copy would lose what `Bids` know.


def _with_parameters(
    docstring: str, signature: inspect.Signature, declared: Mapping[str, tuple[Any, Option]]
) -> str:
    """Return a docstring with a numpydoc section "Parameters" before its other sections."""
    lines = ["Parameters", "----------"]
    for name, parameter in signature.parameters.items():
        hint, option = declared[name]
        if parameter.default is None:
            default = ", optional"
        else:
            is_required = parameter.default is Parameter.empty
            default = "" if is_required else f", default {parameter.default}"
        text = ARGUMENT.sub(r"`\1`", option.help)
        text += f" Default: {option.shown_default}." if option.shown_default else ""
        text += " It also goes by `strategies`." if _is_also_strategies(name, option) else ""
        lines.append(f"{name} : {_type_words(hint, option)}{default}")
        lines.append(textwrap.indent(textwrap.fill(text, 84), "    "))
    summary, *sections = re.split(r"\n\n(?=\w+\n---)", inspect.cleandoc(docstring), maxsplit=1)
    return "\n\n".join([summary, "\n".join(lines), *sections])


def _type_words(hint: Any, option: Option) -> str:
    """Return an option's type as its docstring gives it."""
    if allowed := choices(hint, option):
        return "{" + ", ".join(map(repr, allowed)) + "}"
    name = type_name(hint)
    plain = {"Count": "int", "Seed": "int", "Rate": "float", "Minutes": "float"}
    return _WHAT_TO_PASS.get(name) or {**plain, "Progress": "callable"}.get(name, name)
