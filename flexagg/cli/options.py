"""Make click's options from the declarations in `api.options`, and parse their values."""

import datetime as dt
import re
import runpy
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from flexagg.api.options import Option, choices, declarations, type_name
from flexagg.cli.help import OTHER, HeadedCommand, HeadedOption
from flexagg.errors import InputError


def command(
    name: str, *groups: type, plugins: bool = False, show_hidden: bool = False
) -> Callable[[Callable[..., None]], click.Command]:
    """Return a decorator that makes a function a command, with the options of these groups.

    The function is called with `as_json`, and with each option under its Python name. It must have
    the name of the public function that it calls, by which `with_flags` finds the command.

    Parameters
    ----------
    name : str
        The word that runs the command.
    *groups : type
        The declarations of its options.
    plugins : bool
        Whether it takes `--plugin`.
    show_hidden : bool
        Whether its help lists the options for reading a price file.
    """
    declared = [field for group in groups for field in declarations(group)]
    parameters = [
        _parameter(argument, hint, option, hidden=option.hidden and not show_hidden)
        for argument, hint, option in declared
        if not option.python_only
    ]
    if plugins:
        parameters.append(_PLUGIN)
    hides = not show_hidden and any(option.hidden for _, _, option in declared)
    epilog = "It also takes the options of `flexagg prices show`." if hides else None
    return click.command(name, HeadedCommand, params=[*parameters, _JSON], epilog=epilog)


def _parameter(name: str, hint: Any, option: Option, *, hidden: bool) -> click.Parameter:
    """Return the option or positional argument for one declaration."""
    settings: dict[str, Any] = {"required": option.required, "metavar": option.metavar}
    if allowed := choices(hint, option):
        is_unit = any(str(choice) != str(choice).lower() for choice in allowed)
        settings["type"] = click.Choice(allowed, case_sensitive=not is_unit)
    else:
        settings |= _PARSING[type_name(hint)]
    flags = option.flags or [f"--{name.replace('_', '-')}"]
    if not flags[0].startswith("--"):
        settings["metavar"] = flags[0].upper() if option.required else None
        argument = click.Argument(flags, **settings)
        argument.name = name
        return argument
    default, shown_default = option.command_default or option.default, option.shown_default
    if option.is_remembered:
        shown_default = str(default)
    elif default is not None:
        settings |= {"default": default, "show_default": default is not False}
    shown = f"  [default: {shown_default}]" if shown_default else ""
    repeat = " May be repeated." if settings.get("multiple") else ""
    made = HeadedOption(
        [*flags, name], help=option.help + repeat + shown, hidden=hidden, **settings
    )
    made.heading = option.heading or OTHER
    return made


def date(text: str) -> dt.date:
    """Parse a date."""
    if not re.fullmatch(r"(199|20[0-9])[0-9]-[0-9]{2}-[0-9]{2}", str(text)):
        raise ValueError(f"{text!r} is no date from 1990 to 2099; write one as 2024-10-27.")
    return dt.date.fromisoformat(str(text))


def moment(text: str) -> dt.datetime:
    """Parse a date and a time, with or without an offset."""
    if not re.fullmatch(r"(199|20[0-9])[0-9]-[0-9-]{5}[T ][0-9]{2}:[0-9]{2}.*", str(text)):
        raise ValueError(
            f"{text!r} is no time; write one as 2024-10-27T18:30 or 2024-10-27T18:30+01:00."
        )
    return dt.datetime.fromisoformat(str(text))


def minutes(text: str) -> float:
    """Parse a length of time: a number of minutes, or a number with `min` or `h`.

    >>> minutes("45"), minutes("1.5h"), minutes("30min")
    (45.0, 90.0, 30.0)
    """
    if not (match := re.fullmatch(r"([0-9]+\.?[0-9]*) ?(m|min|h)?", str(text))):
        raise ValueError(f"{text!r} is no length of time; write one as 30 (minutes) or 1.5h.")
    return float(match[1]) * (60 if match[2] == "h" else 1)


def _listed(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> list[str] | None:
    """Return the values of a repeated option, or `None` if it was not given."""
    return list(values) or None


def _joined(_: click.Context, __: click.Parameter, values: tuple[str, ...]) -> str | None:
    """Join the values of a repeated option with commas."""
    return ",".join(values) if values else None


def _varied(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, list[str]]:
    """Parse each `KEY=A,B` or `KEY=A;B` into a setting's name and its values."""
    vary: dict[str, list[str]] = {}
    for text in given:
        key, _sign, listed = (part.strip() for part in text.partition("="))
        if ";" not in listed and "," in listed and "=" in listed:
            raise click.BadParameter(
                f"{text!r}: bands hold commas, so end each value with a semicolon, as in "
                "'impact=0.6;17-21=2.4,21-17=0.6;'."
            )
        separator = ";" if ";" in listed else ","
        values = [value.strip() for value in listed.removesuffix(";").split(separator)]
        if not (key and all(values)) or key in vary:
            raise click.BadParameter(f"{text!r}: name each setting once, as in lot_kw=50,100.")
        vary[key] = values
    return vary


def _load_plugins(_: click.Context, __: click.Parameter, paths: tuple[str, ...]) -> None:
    """Run each plugin's file. An error in one is reported with its line."""
    for path in paths:
        try:
            runpy.run_path(path, run_name="flexagg_plugin")
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == path]
            place = f"line {lines[-1]}: " if lines else ""
            raise InputError(
                f"{path}: {place}{type(error).__name__}: {str(error).rstrip('.')}. Correct the plugin."
            ) from error


_FILE = {"type": click.Path(path_type=Path, dir_okay=False)}
_NAMES = {"multiple": True, "callback": _joined}
_PARSING: dict[str, dict[str, Any]] = {
    "bool": {"is_flag": True},
    **{name: {"type": int} for name in ("int", "Count", "Seed")},
    **{name: {"type": float} for name in ("float", "Rate")},
    **{
        name: {"type": str}
        for name in ("str", "Limit", "Slope", "TariffLike", "OnePrices", "PriceTable")
    },
    **dict.fromkeys(["File", "TableLike", "FleetLike", "ConfigLike"], _FILE),
    **dict.fromkeys(["Names", "BidsLike"], _NAMES),
    "Folder": {"type": click.Path(path_type=Path, file_okay=False)},
    **{name: {"multiple": True, "callback": _listed} for name in ("PricesLike", "ColumnRoles")},
    "Variations": {"multiple": True, "callback": _varied},
    "Minutes": {"type": minutes},
    "date": {"type": date},
    "datetime": {"type": moment},
}
"""How click parses an option of each type. `api.arguments` then checks the value."""

_JSON = click.Option(
    ["--json", "as_json"],
    is_flag=True,
    help="Print one JSON object, with every figure, for a program.",
)
_PLUGIN = HeadedOption(
    ["--plugin"],
    type=click.Path(exists=True, dir_okay=False),
    multiple=True,
    callback=_load_plugins,
    expose_value=False,
    help="Run this Python file first; it may call flexagg.register_strategy.",
)
