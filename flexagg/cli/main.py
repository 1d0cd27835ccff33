"""The `flexagg` command: its subcommands, its notes, and how errors end it."""

import io
import logging
import sys
from typing import Any

import click

from flexagg import __version__
from flexagg.cli import fleet, prices, replay, study, trading
from flexagg.cli.help import TaskGroup
from flexagg.cli.messages import TYPED, with_flags
from flexagg.errors import InputError, InvalidBidError, SolverError, WorkerError, WriteError

FAILED_VERIFICATION, BAD_INPUT, FAULT, INTERRUPTED = 1, 2, 3, 130


class _Notes(logging.Handler):
    """A handler that prints the library's notes to standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        click.echo(prefix + with_flags(record.getMessage()), err=True)


class _Main(TaskGroup):
    """A group that prints notes, and turns each error into one line and an exit code."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[TYPED] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        # A character that the terminal cannot show must not end the command.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        log, notes = logging.getLogger("flexagg"), _Notes()
        log.setLevel(logging.INFO)
        log.addHandler(notes)
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            if ctx.params["debug"]:
                raise
            code, message = _exit_code_and_message(error)
            click.echo(with_flags(message), err=True)
            ctx.exit(code)
        finally:
            log.removeHandler(notes)


def _exit_code_and_message(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError | WriteError):
        return BAD_INPUT, f"Error: {error}"
    if isinstance(error, InvalidBidError):
        return FAILED_VERIFICATION, f"Error: {error}"
    if isinstance(error, SolverError | WorkerError):
        return FAULT, f"Error: {error}"
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted. Earlier results are intact."
    if isinstance(error, MemoryError):
        return BAD_INPUT, "Error: the memory ran out. Give fewer sessions or days, or fewer --jobs."
    first_line = str(error).partition("\n")[0]
    return (
        FAULT,
        f"Error: {type(error).__name__}: {first_line} (`flexagg --debug ...` shows where).",
    )


@click.group(
    cls=_Main,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="`flexagg COMMAND --help` lists a command's options, the usual ones first.",
)
@click.version_option(__version__, prog_name="flexagg")
@click.option("--debug", is_flag=True, help="Show a traceback when a command fails.")
def main(debug: bool) -> None:
    """Turn a fleet of electric vehicles into valid day-ahead orders, and see what that saves.

    \b
    Example:
      flexagg generate
      flexagg aggregate --algo dp
      flexagg evaluate --prices 2017.csv
    """


for _command in (
    fleet.generate,
    fleet.import_records,
    study.aggregate,
    study.verify_run,
    study.inspect,
    study.evaluate,
    replay.backtest,
    study.sweep,
    replay.replay,
    replay.reconcile,
    trading.bid,
    trading.dispatch,
    study.run_paper,
    prices.prices,
):
    main.add_command(_command)
