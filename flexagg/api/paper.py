"""Run the paper's evaluation, and write its figures, tables and report.

What needs a year's prices lies in `year/`, with its own report and manifest. A run without
those prices leaves that folder alone, and quotes it only if it was made from the same settings.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.api.paper_files import ReportFiles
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
from flexagg.report.tables import markdown_text
from flexagg.studies.paper.results import average_day_results, year_results
from flexagg.studies.paper.scope import is_papers_year, study_config, why_no_verdicts
from flexagg.studies.period import StudyPrices, period_days
from flexagg.studies.workers import Progress, Workers

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PaperRun:
    """This is what one run of the study gives."""

    report: Path
    tables: dict[str, pd.DataFrame]
    notes: list[str]
    """These sentences say which settings were changed, and why claims got no verdict."""


def run_paper(
    out: Path | str,
    prices: Path | str | None = None,
    *,
    zone: str | None = None,
    price_options: Mapping[str, Any] | None = None,
    config: Config | None = None,
    quick: bool = False,
    bare: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> dict[str, pd.DataFrame]:
    """Write the whole evaluation to the folder `out`, and return its tables by name.

    Strategies added with `register_strategy` take part. Without `prices`, a year's file, the
    built-in average day is used and the yearly results are left out. `price_options` are those
    of `read_prices`. `quick` uses four small fleets, unless `config` has sizes of its own. `bare`
    leaves titles and footers off the figures. `jobs` is the number of processes, by default one
    for each core.
    """
    workers = Workers(jobs, progress)
    path = None if prices is None else Path(prices)
    return _run(
        Path(out), path, zone, price_options, config or Config(), workers, quick=quick, bare=bare
    ).tables


def paper_run(
    out: Path | None = None,
    prices: str | None = None,
    *,
    zone: str | None = None,
    price_options: Mapping[str, Any] | None = None,
    config_path: Path | None = None,
    seed: int | None = None,
    quick: bool = False,
    bare: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> PaperRun:
    """Do `run_paper` as the command does, with the settings in the file `config_path`.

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
    workers = Workers(jobs, progress)
    return _run(out, path, zone, price_options, config, workers, quick=quick, bare=bare)


def _run(
    out: Path,
    prices: Path | None,
    zone: str | None,
    price_options: Mapping[str, Any] | None,
    config: Config,
    workers: Workers,
    *,
    quick: bool,
    bare: bool,
) -> PaperRun:
    """Run the year if there are prices, then the average day, and write all files at once."""
    config, notes = study_config(config, quick=quick)
    manifest, series, other_zone = new_manifest(config), None, None
    if prices is not None:
        read: Callable[[str | None], PriceSeries] = partial(
            read_prices, prices, **(price_options or {})
        )
        series = _credited(read(zone), prices.name)
        other_zone = _other_zone(read, series)
        manifest["inputs"] = {prices.name: sha256(read_bytes(prices))}
    if reason := why_no_verdicts(config, series):
        notes.append(reason)
    for note in notes:
        log.info("%s", note)
    given, remarks = StudyPrices(series), [markdown_text(note) for note in notes]
    period = given.period(None, config.market)
    manifest["average_day_eur_mwh"] = average_day(period)
    report_files = ReportFiles(config.study, manifest, workers, bare)

    files: dict[Path, bytes | None] = {}
    if series is None:
        year_tables, about_year = earlier_year(out / "year", manifest, period)
        log.info("%s", about_year)
        notes.append(about_year)
    else:
        year = year_results(config, series, other_zone, workers)
        year_tables = year.tables
        about_year = "The results for each period of the year, with Figure 6, are in [year/](year/README.md)."
        files = {path: None for path in (out / "year").glob("*") if path.stem in document.TABLES}
        files |= report_files.of(
            year,
            out / "year",
            "The paper's year",
            f"{series.source}, zone {series.zone}",
            [*remarks, _periods(series, config)],
        )

    results = average_day_results(config, given, year_tables, workers)
    for name in results.own_baselines:
        notes.append(f"{name} is a baseline that breaks the flatness rule, like SA and SAG.")
        remarks.append(notes[-1])
    title = "The paper's evaluation, repeated" + (" (quick version)" if quick else "")
    files |= report_files.of(results, out, title, str(period), [*remarks, about_year])
    write_files(files)
    return PaperRun(out / "README.md", results.tables, notes)


def _credited(series: PriceSeries, name: str) -> PriceSeries:
    """Name the series without its folder, and credit it if it is the one behind the built-in day."""
    known = is_papers_year(series)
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
    """Say which two-day periods the year has, and which lack prices."""
    complete, skipped = period_days(series, config.market.timezone)
    text = (
        f"{len(complete)} periods, the first from {complete[0]} and the last from {complete[-1]}. A "
        "period is the 48 hours that elapse from a local midnight, so those with a clock change are "
        "included, and every stay keeps its length."
    )
    return text + (
        f" Skipped for missing prices: {', '.join(map(str, skipped))}." if skipped else ""
    )
