"""`flexagg paper`."""

from typing import Any

import flexagg
from flexagg.api.options import PaperArguments, PriceReading
from flexagg.cli import options, output


@options.command("paper", PaperArguments, PriceReading, plugins=True)
def run_paper(as_json: bool, **given: Any) -> None:
    """Repeat the paper's evaluation, and say how close it comes.

    \b
    Example:
      flexagg paper --prices 2017.csv --quick
    """
    from flexagg.report.paper.wording import claim_words, table_for_reading
    from flexagg.studies.paper.results import TIMING_TABLE

    reading = {name: given.pop(name) for name in PriceReading.__annotations__}
    tables = flexagg.run_paper(
        price_options=reading, find_year=True, progress=output.progress, **given
    )
    comparison = tables["comparison"]
    lines = [table_for_reading(name, tables[name], "simple") for name in ("headline", "scorecard")]
    for claim in comparison[comparison["verdict"] == "differs"].to_dict("records"):
        ours = (
            f"holds in {claim['holds_in']:.0f} of {claim['fleets']:.0f} fleets"
            if claim["fleets"] > 0
            else f"{claim['ours']:.4g}"
        )
        lines.append(
            f"Differs: {claim_words(claim['metric'])}. Paper: {claim['paper']}; ours: {ours}"
        )
    timing = tables[TIMING_TABLE].iloc[0]
    lines.append(
        f"Not counted, since timings vary: LP was fastest in {timing['holds_in']} of "
        f"{timing['fleets']} fleets"
    )
    output.result(
        as_json, tables.record, *lines, f"Wrote {tables.record['report']}, which shows it all"
    )
