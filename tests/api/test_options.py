"""One declaration gives a command's flags, and its function's signature, checks and docstring."""

import inspect
import re
from typing import Annotated, TypedDict, Unpack

import numpy as np
import pytest

import flexagg
from flexagg.api.arguments import command
from flexagg.api.options import ChargerOptions, Option, RecordReading, declarations
from flexagg.cli.main import main
from flexagg.formats.records.common import RecordOptions
from flexagg.model.settings import ChargerSettings

COMMANDS = {**main.commands, **main.commands["prices"].commands}
del COMMANDS["prices"]


class ChargeOptions(TypedDict, total=False):
    volts: Annotated[float, Option("The voltage in V.", default=230, bounds=(100, 300))]
    rate: Annotated["Rate | None", Option("Goes with `volts=`.", shown_default="7")]  # noqa: F821


class ChargeArguments(ChargeOptions, total=False):
    cars: Annotated[int, Option("The number of cars.")]


@command(ChargeArguments)
def charge(cars: int, **options: Unpack[ChargeOptions]):
    """Charge.

    Returns
    -------
    tuple
    """
    return cars, options


def test_a_function_gets_every_option_converted_or_with_its_default():
    assert charge(np.int64(2), rate="7.5") == (2, {"volts": 230, "rate": 7.5})


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"cars": 1, "volts": 99}, "`volts=` cannot be 99"),
        ({"cars": 1, "rate": 0}, "`rate=` cannot be 0"),
        ({"cars": 1, "amps": 6}, "no argument `amps`"),
        ({}, "missing a required argument: 'cars'"),
    ],
)
def test_a_bad_call_is_refused(arguments, said):
    with pytest.raises(flexagg.InputError, match=said):
        charge(**arguments)


def test_the_parameters_are_documented_before_the_result():
    assert charge.__doc__.splitlines() == [
        *("Charge.", "", "Parameters", "----------"),
        *("cars : int", "    The number of cars."),
        *("volts : float, default 230", "    The voltage in V."),
        *("rate : float, optional", "    Goes with `volts`. Default: 7."),
        *("", "Returns", "-------", "tuple"),
    ]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_option_of_a_command_is_a_documented_argument_of_its_function(name):
    function = getattr(flexagg, COMMANDS[name].callback.__name__)
    arguments = list(inspect.signature(function).parameters)
    assert re.findall(r"(?m)^(\w+) : ", function.__doc__)[: len(arguments)] == arguments
    if "price_options" in arguments:
        arguments += inspect.signature(flexagg.read_prices).parameters
    options = {option.name for option in COMMANDS[name].params if option.expose_value}
    assert options - set(arguments) == {"as_json"}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_help_names_flags_and_no_python_arguments(cli, name):
    assert (
        "=`" not in cli(f"{name} --help" if name in main.commands else f"prices {name} -h").stdout
    )


@pytest.mark.parametrize(
    ("group", "settings"), [(ChargerOptions, ChargerSettings), (RecordReading, RecordOptions)]
)
def test_the_declared_defaults_are_those_of_the_library(group, settings):
    assert (
        settings(**{name: option.default for name, _, option in declarations(group)}) == settings()
    )
