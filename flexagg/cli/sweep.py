"""`flexagg sweep`."""

from typing import Any

import flexagg
from flexagg.api.options import SweepArguments
from flexagg.cli import options, output


@options.command("sweep", SweepArguments, plugins=True)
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
