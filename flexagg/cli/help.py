"""The layout of `--help`: the commands by task, and each command's options under headings."""

from collections.abc import Iterable

import click

from flexagg.api.options import OUTPUT
from flexagg.cli.messages import with_flags

TASKS = {
    "Start here: the paper's fleet on one day": ("generate", "aggregate", "evaluate"),
    "Find what your own fleet saves": ("import", "replay", "prices"),
    "Run experiments": ("paper", "sweep", "backtest", "inspect", "verify"),
    "Trade live": ("bid", "dispatch", "reconcile"),
}
USUAL_FLAGS = {
    "generate": "--size --seed --config",
    "aggregate": "--algo --prices --market",
    "evaluate": "--prices --date --tariff",
    "import": "--column --timezone --power --shift-to",
    "replay": "--prices --tariff --lot-kw --from --to --drivers --algo",
    "paper": "--prices --quick --seed",
    "sweep": "--vary --algo --size --seeds --prices",
    "backtest": "--prices --algo --from --to",
    "inspect": "--algo --id",
    "verify": "--algo",
    "bid": "--date --sessions --prices --tariff --lot-kw --portfolio",
    "dispatch": "--sessions --prices --now --trades",
    "reconcile": "--prices --meters --from --to",
    "download": "--tariff --imbalance",
    "show": "--zone --timezone --unit",
}
"""The options that most calls of each command need. Its help lists them first."""
OTHER = "Other options"


class TaskGroup(click.Group):
    """A group whose help lists its commands under `TASKS`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for task, names in TASKS.items():
            summaries = (self.commands[name].get_short_help_str(limit=200) for name in names)
            with formatter.section(task):
                formatter.write_dl(
                    [(name.ljust(width), text) for name, text in zip(names, summaries, strict=True)]
                )
        click.Command.format_options(self, ctx, formatter)


class HeadedOption(click.Option):
    """An option that is listed under a heading, and whose help names other options by their flags."""

    heading = OTHER

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0], with_flags(record[1]))


class HeadedCommand(click.Command):
    """A command whose help lists its usual options first, and its output options last."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        by_flag = {p.opts[0]: p for p in self.get_params(ctx) if isinstance(p, click.Option)}
        sections = {"Usual options": [by_flag.pop(f) for f in USUAL_FLAGS[str(self.name)].split()]}
        for option in by_flag.values():
            heading = option.heading if isinstance(option, HeadedOption) else OUTPUT
            sections.setdefault(heading, []).append(option)
        for heading in sorted(sections, key=lambda heading: (heading == OUTPUT, heading == OTHER)):
            _write_section(heading, sections[heading], ctx, formatter)


def _write_section(
    heading: str,
    options: Iterable[click.Option],
    ctx: click.Context,
    formatter: click.HelpFormatter,
) -> None:
    if records := [record for option in options if (record := option.get_help_record(ctx))]:
        with formatter.section(heading):
            formatter.write_dl(records, col_max=24)
