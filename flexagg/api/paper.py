"""Run the paper's evaluation, and write its figures, tables and report.

What needs a year's prices lies in `year/`, with its own report and manifest. A run without
those prices leaves that folder alone, and quotes it only if it was made from the same settings.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from flexagg.api.arguments import File, OnePrices, command
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import overridden, read_settings
from flexagg.api.options import PaperArguments, PaperOptions
from flexagg.api.paper_files import ReportFiles
from flexagg.api.paper_manifest import average_day, earlier_year, new_manifest
from flexagg.api.provenance import arrays_digest
from flexagg.api.results import Result
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.formats.prices.download import DownloadError, locate
from flexagg.formats.text import read_bytes
from flexagg.model.prices import ENERGINET_CREDIT, SYNTHETIC, PriceSeries
from flexagg.report.paper import document
from flexagg.report.tables import markdown_text
from flexagg.store.sealed import sha256
from flexagg.studies.paper.results import TIMING_TABLE, average_day_results, year_results
from flexagg.studies.paper.scope import is_papers_year, study_config, why_no_verdicts
from flexagg.studies.period import StudyPrices, period_days
from flexagg.studies.workers import Workers

log = logging.getLogger(__name__)


class PaperTables(Result, dict[str, pd.DataFrame]):
    """The study's tables by name. Its figures are in the report."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], report: Path, notes: list[str]) -> None:
        super().__init__(tables)
        printed = ("comparison", "headline", "scorecard", TIMING_TABLE)
        self.record = {
            "report": str(report),
            **{name: self[name].to_dict("records") for name in printed},
            "notes": notes,
        }

    def _headline(self) -> str:
        return f"{len(self)} tables, which {self.record['report']} shows with the figures"

    def _overview(self) -> pd.DataFrame:
        return self["headline"]


@command(PaperArguments)
def run_paper(
    out: File | None = None, prices: OnePrices | None = None, **options: Unpack[PaperOptions]
) -> PaperTables:
    """Write the whole evaluation to the folder `out`, and return its tables by name.

    Strategies added with `register_strategy` take part. Without a year's `prices`, the built-in
    average day is used and the yearly results are left out; `find_year` first looks for 2017.csv,
    or downloads it. `price_options` are those of `read_prices`. `quick` uses four small fleets,
    unless `config` has sizes of its own. `bare` leaves titles and footers off the figures. `jobs`
    is the number of processes, by default one for each core.
    """
    if isinstance(prices, str) and prices == SYNTHETIC:
        raise InputError(
            "Synthetic prices cannot stand for the paper's. Leave out --prices instead."
        )
    chosen, zone, quick = read_settings(options["config"]), options["zone"], options["quick"]
    chosen = chosen.changed(study=overridden(chosen.study, seed=options["seed"]))
    if isinstance(prices, Path | str):
        prices = locate(str(prices))
    elif prices is None and options["find_year"]:
        prices = _papers_year(zone)
    files = PriceFiles(
        [] if prices is None else [prices], zone, reading=options["price_options"] or {}
    )
    folder = Path(out or ("results/quick" if quick else "results/paper"))
    return _run(
        folder,
        files,
        chosen,
        Workers(options["jobs"], options["progress"]),
        quick=quick,
        bare=options["bare"],
    )


def _papers_year(zone: str | None) -> Path | None:
    try:
        return locate("2017.csv")
    except DownloadError as error:
        if (zone or "DK1").upper() != "DK1":
            raise InputError(
                f"{error} The built-in day is DK1's, so --zone needs the file."
            ) from None
        log.info("%s Going on with the built-in average day.", error)
        return None


def _run(
    out: Path, prices: PriceFiles, config: Config, workers: Workers, *, quick: bool, bare: bool
) -> PaperTables:
    """Run the year if there are prices, then the average day, and write all files at once."""
    config, notes = study_config(config, quick=quick)
    manifest, series, other_zone = new_manifest(config), None, None
    for source in prices.prices:
        series = prices.series()
        is_file, name = isinstance(source, Path), Path(series.source).name
        manifest["inputs"] = {
            name: sha256(read_bytes(Path(series.source))) if is_file else arrays_digest(series)
        }
        series = _credited(series, name)
        other_zone = _other_zone(lambda zone: replace(prices, zone=zone).series(), series)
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
    return PaperTables(results.tables, out / "README.md", notes)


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
