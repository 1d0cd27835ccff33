"""`flexagg sweep`."""

from typing import Any

import click

import flexagg
from flexagg.cli import options, output


def _varied(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, list[str]]:
    vary: dict[str, list[str]] = {}
    for text in given:
        key, _sign, listed = (part.strip() for part in text.partition("="))
        values = [value.strip() for value in listed.split(",")]
        if not (key and all(values)) or key in vary:
            raise click.BadParameter(f"{text!r}: name each setting once, as in lot_kw=50,100.")
        vary[key] = values
    return vary


@click.command()
@click.option(
    "--vary",
    multiple=True,
    callback=_varied,
    metavar="KEY=A,B",
    help="A setting of configs/paper.yaml, and its values. Repeat it for every combination.",
)
@options.strategies(required=False)
@click.option("--size", type=int, help="Sessions in a fleet.  [default: 40000]")
@click.option("--seeds", type=int, help="Fleets for each setting.  [default: 10]")
@click.option("--seed", type=int, help="The first fleet's seed.  [default: 0]")
@click.option("--against", help="The strategy to compare the others with.  [default: the first]")
@options.prices(help="A price file.  [default: the built-in day]")
@options.price_reading
@click.option(
    "--date",
    "day",
    type=options.date,
    help="Score this day and the next.  [default: the average day]",
)
@click.option("--backtest", is_flag=True, help="Score each fleet by a whole backtest.")
@options.tariff()
@options.balancing
@options.bidding("paper")
@options.jobs
@click.option("--cluster", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--bare", is_flag=True, help="Draw figures without titles and footers.")
@click.option("--out", type=options.FOLDER, help="Where to write.  [default: RUN/sweep]")
@options.run
@options.as_json
def sweep(as_json: bool, **given: Any) -> None:
    """Vary settings over many fleets, and compare strategies on them.

    The section `sweep` of a --config file can say the same. After an interruption, the same
    command goes on where it stopped.

    \b
    Example:
      flexagg sweep --vary lot_kw=50,100,200 --algo dp,fit --size 5000 --seeds 10
    """
    from flexagg.report.sweep import differences_table, means_table
    from flexagg.report.tables import table_text

    found = flexagg.sweep(progress=output.progress, **given)
    lines = [
        found.about,
        "",
        table_text(means_table(found)),
        "Means over fleets, ± their 95% interval.",
    ]
    if len(found.differences):
        lines += [
            "",
            f"Lead in cost reduction over {found.against}, on the same fleets",
            table_text(differences_table(found)),
            "p: of the paired t-test, corrected by Holm's method for the number of rows.",
        ]
    out = given["out"] or given["run"] / "sweep"
    written = (
        f"Wrote {out}: runs.csv, means.csv, differences.csv, figures, settings/ and manifest.json"
    )
    output.result(
        as_json, found.record, *lines, *map(output.baseline_line, found.baselines), "", written
    )
