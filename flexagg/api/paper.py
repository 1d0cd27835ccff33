"""Run the paper's evaluation, and write its figures, tables and report.

What needs a year's prices lies in `year/`, with its own report and manifest. A run without
those prices leaves that folder alone, and quotes it only if it was made from the same settings.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.api.paper_files import report_files
from flexagg.api.paper_manifest import average_day, earlier_year, new_manifest
from flexagg.api.settings import read_settings, with_flags
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.formats.prices import read_prices
from flexagg.formats.prices.download import DownloadError, locate
from flexagg.formats.sealed import sha256
from flexagg.formats.text import read_bytes
from flexagg.model.built_in_prices import SYNTHETIC
from flexagg.model.prices import ENERGINET_CREDIT, PriceSeries
from flexagg.report.paper import document
from flexagg.studies.paper.results import (
    average_day_results,
    year_results,
)
from flexagg.studies.period import StudyPrices, average_period, built_in_period, period_days
from flexagg.studies.workers import Progress, Workers

QUICK = {"sizes": (1000, 2000), "fleets_per_size": 2}
log = logging.getLogger(__name__)


def run_paper(
    out: Path | str,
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
    of `read_prices`. `quick` uses four small fleets. `jobs` is the number of processes, by
    default one for each core.
    """
    out, config, workers = Path(out), config or Config(), Workers(jobs, progress)
    if quick:
        config = config.changed(study=config.study.changed(**QUICK))
    rules, manifest = config.market, new_manifest(config)
    files: dict[Path, bytes | None] = {}
    if prices is None:
        given, period = StudyPrices(), built_in_period(rules.slot_minutes)
        year_tables, about_year = earlier_year(out / "year", manifest, period)
        log.info("%s", about_year)
    else:
        read: Callable[[str | None], PriceSeries] = partial(
            read_prices, prices, **(price_options or {})
        )
        series = _credited(read(zone), Path(prices).name)
        given, period = (
            StudyPrices(series),
            average_period(series, rules.slot_minutes, rules.timezone),
        )
        manifest["inputs"] = {Path(prices).name: sha256(read_bytes(Path(prices)))}
        year = year_results(config, series, _other_zone(read, series), workers)
        year_tables = year.tables
        about_year = "The results for each period of the year are in [year/](year/README.md)."
    manifest["average_day_eur_mwh"] = average_day(period)
    if prices is not None:
        files = {path: None for path in (out / "year").glob("*") if path.stem in document.TABLES}
        words = f"{series.source}, zone {series.zone}"
        files |= report_files(
            out / "year",
            "The paper's year",
            year,
            config,
            words,
            _periods(series, config),
            manifest,
        )

    results = average_day_results(config, given, year_tables, workers)
    verdicts = results.tables["comparison"]["verdict"].value_counts()
    tally = "Published numbers " + "; ".join(
        f"{verdict}: {count}" for verdict, count in verdicts.items()
    )
    title = "The paper's evaluation, repeated" + (
        " (quick version: too small to compare)" if quick else ""
    )
    for name in results.own_baselines:
        about_year += f" {name} is a baseline that breaks the flatness rule, like SA and SAG."
    files |= report_files(
        out, title, results, config, str(period), f"{tally}. {about_year}", manifest
    )
    write_files(files)
    return results.tables


def paper_run(
    out: Path | None = None,
    prices: str | None = None,
    *,
    zone: str | None = None,
    price_options: Mapping[str, Any] | None = None,
    config_path: Path | None = None,
    seed: int | None = None,
    quick: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> tuple[Path, dict[str, pd.DataFrame]]:
    """Do `run_paper` as the command does, and return the folder that it wrote to and its tables.

    Without `prices` it looks for 2017.csv, or downloads it, or else goes on without a year.
    """
    if prices == SYNTHETIC:
        raise InputError(
            "Synthetic prices cannot stand for the paper's. Leave out --prices instead."
        )
    out = out or Path("results/quick" if quick else "results/paper")
    config = read_settings(config_path)
    config = config.changed(study=with_flags(config.study, seed=seed))
    try:
        path = locate(prices or "2017.csv")
    except DownloadError as error:
        if prices:
            raise
        if (zone or "DK1").upper() != "DK1":
            raise InputError(
                f"{error} The built-in day is DK1's, so --zone needs the file."
            ) from None
        log.info("%s Going on with the built-in average day.", error)
        path = None
    return out, run_paper(
        out,
        path,
        zone=zone,
        price_options=price_options,
        config=config,
        quick=quick,
        jobs=jobs,
        progress=progress,
    )


def _credited(series: PriceSeries, name: str) -> PriceSeries:
    """Name the series without its folder, and credit it if it is the one behind the built-in day."""
    known = np.allclose(
        average_period(series).spot_eur_mwh, built_in_period().spot_eur_mwh, rtol=0, atol=1e-5
    )
    return replace(series, source=f"{name} ({ENERGINET_CREDIT})" if known else name)


def _other_zone(
    read: Callable[[str | None], PriceSeries], series: PriceSeries
) -> PriceSeries | None:
    """Return the other Danish zone's prices, if the file has them."""
    try:
        other = read({"DK1": "DK2", "DK2": "DK1"}.get(series.zone, series.zone))
    except InputError as error:
        log.info("The other Danish zone is left out. %s", error)
        return None
    return None if np.array_equal(other.eur_mwh, series.eur_mwh) else other


def _periods(series: PriceSeries, config: Config) -> str:
    complete, skipped = period_days(series, config.market.timezone)
    text = (
        f"{len(complete)} periods, the first from {complete[0]} and the last from {complete[-1]}. A "
        "period is the 48 hours that elapse from a local midnight, so those with a clock change are "
        "included, and every stay keeps its length."
    )
    return text + (
        f" Skipped for missing prices: {', '.join(map(str, skipped))}." if skipped else ""
    )
