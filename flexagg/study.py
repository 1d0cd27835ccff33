"""`flexagg paper`: run the paper's evaluation, and write its figures, tables and report.

What needs a year's prices lies in `year/`, with its own report and manifest. A run without
those prices leaves that folder alone, and quotes it only if it was made from the same settings.
"""

import io
import json
import logging
import platform
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.experiments.paper.results import (
    Results,
    average_day_results,
    study_strategies,
    year_results,
)
from flexagg.experiments.workers import Progress, Workers
from flexagg.formats.atomic import write_files
from flexagg.formats.prices import read_prices
from flexagg.formats.sealed import sha256
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.prices import ENERGINET_CREDIT, Period, PriceSeries, built_in_period
from flexagg.report.paper import document
from flexagg.report.style import rendered
from flexagg.report.tables import markdown_text

QUICK = {"sizes": (1000, 2000), "fleets_per_size": 2}
_LIBRARIES = ("numpy", "pandas", "scipy", "numba", "matplotlib")
_QUOTED_TABLES = ("comparison", "sensitivity", "backtest")
_LEFT_OUT = (
    "Left out for want of a year's prices: DP's daily cost reduction, the periods that each "
    "strategy wins, the backtest, and the other zone. To make them, run `make paper-figures PRICES=FILE` or "
    "`flexagg paper --prices FILE`; `flexagg prices download 2017` gets the file."
)

log = logging.getLogger(__name__)


def run_paper(
    out: Path | str = "results/paper",
    prices: Path | str | None = None,
    *,
    zone: str | None = None,
    price_options: Mapping[str, Any] | None = None,
    config: Config | None = None,
    quick: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, pd.DataFrame]:
    """Write the whole evaluation to the folder `out`, and return its tables by name.

    Strategies added with `register_strategy` take part. Without `prices`, a year's file, the
    built-in average day is used and the yearly results are left out. `price_options` are those
    of `read_prices`. `quick` uses four small
    fleets. `jobs` is the number of processes, by default one for each core.
    """
    out, config, workers = Path(out), config or Config(), Workers(jobs, progress)
    if quick:
        config = config.changed(study=config.study.changed(**QUICK))
    rules, manifest = config.market, _manifest(config)
    files: dict[Path, bytes | None] = {}
    if prices is None:
        period = built_in_period(rules.slot_minutes)
        year_tables, about_year = _earlier_year(out / "year", manifest, period)
        log.info("%s", about_year)
    else:
        read: Callable[[str | None], PriceSeries] = partial(
            read_prices, prices, **(price_options or {})
        )
        series = _credited(read(zone), Path(prices).name)
        period = series.average_period(rules.slot_minutes, rules.timezone)
        manifest["inputs"] = {Path(prices).name: sha256(read_bytes(Path(prices)))}
        year = year_results(config, series, _other_zone(read, series), workers)
        year_tables = year.tables
        about_year = "The results for each period of the year are in [year/](year/README.md)."
    manifest["average_day_eur_mwh"] = _average_day(period)
    if prices is not None:
        files = {path: None for path in (out / "year").glob("*") if path.stem in document.TABLES}
        words = f"{series.source}, zone {series.zone}"
        files |= _files(
            out / "year",
            "The paper's year",
            year,
            config,
            words,
            _periods(series, config),
            manifest,
        )

    results = average_day_results(config, period, year_tables, workers)
    verdicts = results.tables["comparison"]["verdict"].value_counts()
    tally = "Published numbers " + "; ".join(
        f"{verdict}: {count}" for verdict, count in verdicts.items()
    )
    title = "The paper's evaluation, repeated" + (
        " (quick version: too small to compare)" if quick else ""
    )
    files |= _files(out, title, results, config, str(period), f"{tally}. {about_year}", manifest)
    write_files(files)
    return results.tables


def _files(
    folder: Path,
    title: str,
    results: Results,
    config: Config,
    prices: str,
    remark: str,
    manifest: dict[str, Any],
) -> dict[Path, bytes]:
    study = config.study
    words = {
        "prices": prices,
        "fleets": f"{study.fleets_per_size} fleets of each size, study seed {study.seed}",
        "largest": f"{study.sizes[-1]:,}",
    }
    files: dict[str, bytes] = {}
    for name, data in results.figures.items():
        drawing = document.FIGURES[name]
        figure = drawing.draw(data, drawing.caption.format(**words))
        files |= {f"{name}.{kind}": rendered(figure, kind) for kind in ("png", "pdf")}
        files[f"{name}.csv"] = frame_bytes(data)
    for name, table in results.tables.items():
        files[f"{name}.csv"] = frame_bytes(table.drop(columns="test", errors="ignore"))
        if name in document.TABLES:
            files[f"{name}.md"] = document.table_for_reading(name, table, "pipe").encode()
            files[f"{name}.tex"] = document.table_for_reading(
                name, table, "latex_booktabs"
            ).encode()
    introduction = (
        f"Written by `flexagg paper`; [manifest.json](manifest.json) has its settings. Fleets of "
        f"{study.sizes[0]:,} to {words['largest']} vehicles; {words['fleets']}. "
        f"Prices: {markdown_text(prices)}. The paper used Danish prices of 2017."
    )
    files["README.md"] = document.report(
        title, [introduction, remark], results.figures, results.tables
    ).encode()
    digests = {name: sha256(files[f"{name}.csv"]) for name in results.tables}
    files["manifest.json"] = json_text({**manifest, "prices": prices, "tables": digests}).encode()
    return {folder / name: content for name, content in files.items()}


def _manifest(config: Config) -> dict[str, Any]:
    versions = {"flexagg": version("flexagg"), "python": platform.python_version()}
    return {
        "settings": config.model_dump(mode="json"),
        "strategies": [strategy.name for strategy in study_strategies()],
        "seeds": {
            size: [s for n, s in config.study.fleets() if n == size] for size in config.study.sizes
        },
        "versions": versions | {name: version(name) for name in _LIBRARIES},
        "inputs": {},
    }


def _average_day(period: Period) -> list[float]:
    return [round(price, 6) for price in np.split(period.spot_eur_mwh, 2)[0].tolist()]


def _earlier_year(
    folder: Path, manifest: dict[str, Any], period: Period
) -> tuple[dict[str, pd.DataFrame], str]:
    """The tables of an earlier run's year if they belong to this study, and what to say of them."""
    if not (folder / "manifest.json").exists():
        return {}, _LEFT_OUT
    kept = f"{_LEFT_OUT} [year/](year/README.md) is kept from an earlier run"
    try:
        earlier = json.loads(read_bytes(folder / "manifest.json"))
        contents = {
            n: read_bytes(folder / f"{n}.csv") for n in _QUOTED_TABLES if n in earlier["tables"]
        }
        same = (
            earlier["settings"] == manifest["settings"]
            and earlier["versions"]["flexagg"] == manifest["versions"]["flexagg"]
            and earlier["average_day_eur_mwh"] == _average_day(period)
            and all(
                sha256(content) == earlier["tables"][name] for name, content in contents.items()
            )
        )
    except (ValueError, KeyError, TypeError):
        same = False
    if not same:
        return {}, f"{kept} with other settings, prices or files, and none of its numbers is used."
    tables = {
        name: pd.read_csv(io.BytesIO(content), dtype={"paper": str})
        for name, content in contents.items()
    }
    return (
        tables,
        f"{kept} with the same settings, and its numbers are quoted here.",
    )


def _credited(series: PriceSeries, name: str) -> PriceSeries:
    """Named without its folder, and credited if it is the series behind the built-in day."""
    known = np.allclose(
        series.average_period().spot_eur_mwh, built_in_period().spot_eur_mwh, rtol=0, atol=1e-5
    )
    return replace(series, source=f"{name} ({ENERGINET_CREDIT})" if known else name)


def _other_zone(
    read: Callable[[str | None], PriceSeries], series: PriceSeries
) -> PriceSeries | None:
    """The other Danish zone's prices, if the file has them."""
    try:
        other = read({"DK1": "DK2", "DK2": "DK1"}.get(series.zone, series.zone))
    except InputError as error:
        log.info("The other Danish zone is left out. %s", error)
        return None
    return None if np.array_equal(other.eur_mwh, series.eur_mwh) else other


def _periods(series: PriceSeries, config: Config) -> str:
    complete, skipped = series.period_days(config.market.timezone)
    text = (
        f"{len(complete)} periods, the first from {complete[0]} and the last from {complete[-1]}. A "
        "period is the 48 hours that elapse from a local midnight, so those with a clock change are "
        "included, and every stay keeps its length."
    )
    return text + (
        f" Skipped for missing prices: {', '.join(map(str, skipped))}." if skipped else ""
    )
