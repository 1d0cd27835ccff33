"""Rewrite the Python argument names in the library's messages as the command line's flags.

The library writes an argument as "`timezone=`" or "`unit=EUR/MWh`", and a whole command as a call,
such as "`dispatch(day=2024-10-25)`". Where it asks to "repeat the call with" an argument, the command
that was typed is shown with the flag added. Everything that a command prints passes through `with_flags`.
"""

import ast
import contextlib
import re
import shlex
from collections.abc import Iterable, Iterator

import click

from flexagg.errors import ARGUMENT

TYPED = "flexagg.typed"
"""The key in click's `Context.meta` of the arguments as they were typed."""
_CALL = re.compile(r"`(\w+)\(([^`]*)\)`")
_REPEAT = re.compile(r"repeat the call with (?=`)")


def with_flags(text: str) -> str:
    """Return a message with its arguments and calls written as the command line takes them.

    A name is looked up in the running command first, and then in the others. A name that no
    command has is left as it is.
    """
    if "`" not in text:
        return text
    context = click.get_current_context()
    commands = dict(_commands(context.find_root().command, "flexagg"))
    flags = _flags([*commands.values(), context.command])

    def rewrite_argument(match: re.Match[str]) -> str:
        return _option(flags[match[1]], match[2]) if match[1] in flags else match[0]

    def rewrite_call(match: re.Match[str]) -> str:
        for words, command in commands.items():
            if command.callback and command.callback.__name__ == match[1]:
                return f"`{' '.join([words, *_call_options(command, match[2])])}`"
        return match[0]

    typed = shlex.join(["flexagg", *context.meta.get(TYPED, ())])
    text = _REPEAT.sub(lambda _: f"run: {typed} ", _CALL.sub(rewrite_call, text))
    return ARGUMENT.sub(rewrite_argument, text)


def _commands(command: click.Command, words: str) -> Iterator[tuple[str, click.Command]]:
    """Yield each command in a group, with the words that run it."""
    if isinstance(command, click.Group):
        for name, subcommand in command.commands.items():
            yield from _commands(subcommand, f"{words} {name}")
    else:
        yield words, command


def _flags(commands: Iterable[click.Command]) -> dict[str, str]:
    """Return the flag of each argument's name. Where commands differ, the last one counts."""
    return {
        str(parameter.name): parameter.opts[0]
        for command in commands
        for parameter in command.params
        if isinstance(parameter, click.Option)
    }


def _call_options(command: click.Command, arguments: str) -> Iterator[str]:
    """Yield the arguments of a call as options. Of a positional one, only the value is kept."""
    flags = _flags([command])
    for argument in filter(None, arguments.split(", ")):
        name, _, value = argument.partition("=")
        yield _option(flags[name], value) if name in flags else value or name


def _option(flag: str, value: str) -> str:
    """Return a flag with its value. For a dict, the flag is repeated with each KEY=VALUE."""
    if value.startswith("{"):
        with contextlib.suppress(ValueError, SyntaxError, AttributeError):
            pairs = ast.literal_eval(value).items()
            return " ".join(f"{flag} {shlex.quote(f'{key}={text}')}" for key, text in pairs)
    return flag if value in ("", "True") else f"{flag} {value}"
