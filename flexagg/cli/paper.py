"""`flexagg paper`."""

from pathlib import Path
from typing import Any

import click

from flexagg.cli import options, output


@click.command()
@click.option("--prices", help="The year's price file.  [default: 2017.csv, found or downloaded]")
@options.price_reading
@click.option(
    "--out", type=options.FOLDER, help="Where to write.  [default: results/paper, or results/quick]"
)
@options.config
@click.option("--seed", type=int, help="Move the whole study to other fleets.  [default: 0]")
@click.option("--quick", is_flag=True, help="A small version, to see that it works.")
@options.jobs
@options.plugin
@options.as_json
def paper(
    prices: str | None,
    zone: str | None,
    out: Path | None,
    config_path: Path | None,
    seed: int | None,
    quick: bool,
    jobs: int | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Repeat the paper's evaluation, and say how close it comes.

    \b
    Example:
      flexagg paper --prices 2017.csv --quick
    """
    from flexagg.api.paper import paper_run
    from flexagg.report.paper.document import table_for_reading

    out, tables = paper_run(
        out,
        prices,
        zone=zone,
        price_options=options.price_reading_of(given),
        config_path=config_path,
        seed=seed,
        quick=quick,
        jobs=jobs,
        progress=output.progress,
    )
    comparison = tables["comparison"]
    lines = [table_for_reading("headline", tables["headline"], "simple")]
    for verdict, metrics in comparison.groupby("verdict", sort=False)["metric"]:
        named = "" if verdict == "reproduced" else f" ({', '.join(metrics)})"
        lines.append(
            f"{str(verdict).capitalize()}: {len(metrics)} of {len(comparison)} published numbers{named}"
        )
    record = {"report": str(out / "README.md"), "comparison": comparison.to_dict("records")}
    output.result(as_json, record, *lines, f"Wrote {out / 'README.md'}, which shows it all")
