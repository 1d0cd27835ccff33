"""Results go to standard output; notes and progress go to standard error."""

import datetime as dt
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from flexagg.cli.messages import with_flags

if TYPE_CHECKING:
    import pandas as pd

Item = TypeVar("Item")
PEAK_FEE_LINE = "The peak fee is included in the tariff, and therefore in the cost."
MIN_PART = 0.001
MAX_SITES, MAX_NAMED = 20, 5


def result(as_json: bool, record: Mapping[str, Any], *lines: str) -> None:
    """Print the record for a program, or the lines for a person."""
    from flexagg.formats.writing import json_text

    click.echo(json_text(_with_flags(record)).rstrip() if as_json else with_flags("\n".join(lines)))


def _with_flags(value: Any) -> Any:
    """Rewrite the messages anywhere in a record."""
    if isinstance(value, Mapping):
        return {name: _with_flags(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_with_flags, value))
    return with_flags(value) if isinstance(value, str) else value


def wrote(paths: Sequence[Path]) -> str:
    """Name the files that were written to one folder."""
    return f"Wrote {paths[0].parent}: {', '.join(path.name for path in paths)}"


def progress(items: Iterable[Item], total: int, what: str) -> Iterable[Item]:
    """Return the items, with a progress bar if the work is long and a terminal is watching."""
    from tqdm import tqdm

    return tqdm(items, total=total, desc=what, disable=None, leave=False, delay=0.5)


def logged_progress(items: Iterable[Item], total: int, what: str) -> Iterator[Item]:
    """Yield the items with a progress bar, or without a terminal with a line at every tenth."""
    if sys.stderr.isatty():
        yield from progress(items, total, what)
        return
    for done, item in enumerate(items, start=1):
        yield item
        if 10 * done // total > 10 * (done - 1) // total:
            click.echo(f"{what}: {done:,} of {total:,}", err=True)


def day_ranges(days: Sequence[dt.date]) -> str:
    """Return ascending days as text, with consecutive days as a range.

    >>> day_ranges([dt.date(2017, 1, day) for day in (1, 2, 3, 9)])
    '2017-01-01 to 2017-01-03, 2017-01-09'
    """
    runs = [
        [day for _, day in run]
        for _, run in groupby(enumerate(days), lambda n: n[1].toordinal() - n[0])
    ]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def fleet_line(record: Mapping[str, Any], what: str = "session") -> str:
    """Return a line with a fleet's size, its need and its shortfall."""
    size = record["vehicles"]
    text = f"Fleet: {size:,} {what}{'s' * (size != 1)}, {record['energy_kwh']:,.1f} kWh"
    if record["short_vehicles"]:
        text += (
            f"; {record['short_vehicles']:,} cannot finish in their stay, a shortfall of "
            f"{record['shortfall_kwh']:,.1f} kWh"
        )
    return text


def price_forecast_lines(record: Mapping[str, Any]) -> list[str]:
    """Say how close each of the user's price forecasts came to the real prices."""
    return [
        f"Price forecast {score['source']}: MAE {score['mae_eur_mwh']:,.2f} EUR/MWh over "
        f"{score['hours']:,g} hours; "
        + (
            "no rMAE, since the prices of seven days before are missing or exact"
            if math.isnan(score["rmae"])
            else f"rMAE {score['rmae']:.2f}, where the prices of seven days before score 1"
        )
        for score in record["price_forecasts"]
    ]


def shortfall_lines(short: Sequence[Mapping[str, Any]], shown: int = 20) -> list[str]:
    """Name the sessions that cannot be filled."""
    lines = [
        f"{session['id']} cannot get {session['unserved_kwh']:,.1f} kWh in the rest of its stay"
        for session in short[:shown]
    ]
    return lines + [f"{len(short) - shown:,} more sessions are short, and --json lists them."] * (
        len(short) > shown
    )


def sessions_line(record: Mapping[str, Any]) -> str:
    """Return a line with the number and the energy of the sessions that were drawn."""
    size = f"{record['sessions']:,}, {record['energy_kwh']:,.1f} kWh"
    return f"Sessions: {size}. Drawn days lack holidays and weather."


def cost_columns(rows: "pd.DataFrame") -> list[str]:
    """Return the columns that matter beside `cost_eur`.

    A part of the cost matters if it reaches `MIN_PART` of the cost in any row, or is unknown. The
    day-ahead purchase is the remainder, and has no column. Any unserved energy matters.

    >>> import pandas as pd
    >>> cost_columns(pd.DataFrame({"cost_eur": [90], "imbalance_eur": [1], "tariff_eur": [0.01]}))
    ['imbalance_eur']
    """
    from flexagg.market.settlement import PARTS

    negligible_eur = (MIN_PART * rows["cost_eur"].astype(float).abs()).fillna(0).clip(lower=0.005)
    negligible = {name: negligible_eur for name in (*PARTS, "peak_fee_eur") if name != "spot_eur"}
    return [
        name
        for name, bound in (negligible | {"unserved_kwh": 0.005}).items()
        if name in rows and not (rows[name].astype(float).abs() < bound).all()
    ]


def cost_notes(rows: "pd.DataFrame") -> list[str]:
    """Return the caveats to a table of costs: where a peak fee is counted, and any windfall."""
    lines = [PEAK_FEE_LINE] * ("peak_fee_eur" in cost_columns(rows))
    for name, row in rows.to_dict("index").items():
        if (beyond_eur := row.get("imbalance_beyond_spot_eur", 0)) <= -0.005:
            lines.append(
                f"{name}: {-beyond_eur:,.2f} EUR of the saving is a windfall, from imbalance that "
                "was settled at better prices than spot."
            )
    return lines


def site_lines(sites: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a table of the sites, or of those with the tightest limits if there are many."""
    import pandas as pd

    from flexagg.report.tables import table_text

    if not sites:
        return []
    table = pd.DataFrame(sites)
    if table["limit_kw"].equals(table["highest_limit_kw"]):
        table = table.drop(columns="highest_limit_kw")
    tightest = (table["limit_kw"] / table["smallest_limit_kw"]).sort_values(kind="stable")
    shown = table.loc[sorted(tightest.index[:MAX_SITES])]
    more = f" These are the {MAX_SITES} tightest of {len(table):,}; summary.json has all."
    return [
        table_text(shown.drop(columns=[name for name in shown.columns if "unserved" in name])),
        "Smallest limit: it would have served everyone, had all been known and able to pause."
        + more * (len(table) > MAX_SITES),
        "",
    ]


def short_names(short: Sequence[Mapping[str, Any]], count: int) -> str:
    """Name the first few of `count` short sessions, each with its unserved energy."""
    named = [
        f"{session['id']} ({session['unserved_kwh']:,.1f} kWh)" for session in short[:MAX_NAMED]
    ]
    return ", ".join(named) + f" and {count - MAX_NAMED:,} more" * (count > MAX_NAMED)


def baseline_line(name: str) -> str:
    """Label a strategy whose orders were not held to the flatness rule."""
    return f"{name}: a baseline that breaks the flatness rule; its surplus is imbalance."
