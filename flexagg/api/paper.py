"""`flexagg paper`: repeat the paper's evaluation, and write its figures, tables and report.

The results that need a year's prices are in `year/`, with their own report and manifest. A run
without those prices leaves that folder alone, and quotes it only if its settings were the same.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from flexagg.api.arguments import File, OnePrices, command
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import overridden, read_settings
from flexagg.api.options import PaperArguments, PaperOptions
from flexagg.api.provenance import arrays_digest, versions
from flexagg.api.results import Result
from flexagg.api.sweep import sweep
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.formats.prices.download import DownloadError, locate
from flexagg.formats.text import read_bytes
from flexagg.model.prices import ENERGINET_CREDIT, SYNTHETIC, PriceSeries
from flexagg.report.paper import document
from flexagg.report.paper.files import ReportFiles
from flexagg.report.tables import markdown_text
from flexagg.store.paper_manifest import average_day, earlier_year
from flexagg.store.sealed import sha256
from flexagg.studies.paper import open_questions
from flexagg.studies.paper.results import (
    TIMING_TABLE,
    average_day_results,
    is_papers_year,
    no_verdicts_reason,
    study_config,
    study_strategies,
    year_results,
)
from flexagg.studies.period import Period, StudyPrices, period_days
from flexagg.studies.sweep import Sweep
from flexagg.studies.workers import Workers

_YEAR_LEFT_OUT = (
    "Some results need a whole year of prices, and are left out: DP's daily cost reduction, the periods "
    "that each strategy wins, the backtest, and the other zone. To make them, run `make paper-figures "
    "PRICES=FILE` or `flexagg paper --prices FILE`. `flexagg prices download 2017` downloads the file."
)
"""This also goes into the report, so it is written for the command line."""
_SWEEP_FOLDER = Path(__file__).parent.parent / "sweeps"
_SWEPT_FIGURES = {
    "open_impact": ("sweep-impact.yaml", open_questions.reductions_under_impact),
    "open_stated_error": ("sweep-drivers.yaml", open_questions.savings_by_stated_error),
}
"""The shipped sweep file behind each of these figures, and the function that gives its data."""

log = logging.getLogger(__name__)


class PaperTables(Result, dict[str, pd.DataFrame]):
    """The study's tables by name. Its figures are in the report.

    Attributes
    ----------
    record : dict
        The report's path, the rows of the main tables, and the notes.
    """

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
    """Repeat the paper's evaluation, and write its tables, figures and report to `out`.

    Strategies added with `register_strategy` take part. Without a year's `prices`, the built-in
    average day is used and the yearly results are left out.

    Returns
    -------
    PaperTables
        Each table as a DataFrame, by its name.
    """
    if isinstance(prices, str) and prices == SYNTHETIC:
        raise InputError(
            "Synthetic prices cannot stand for the paper's. Leave out `prices=` instead."
        )
    chosen, zone, quick = read_settings(options["config"]), options["zone"], options["quick"]
    if chosen.fleet.absent:
        raise InputError(
            "`config=` sets fleet.absent, and the paper's evaluation varies absences itself. "
            "Remove that setting, or use `sweep()`."
        )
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
    """Return the prices of 2017, or `None` if they are missing and cannot be downloaded."""
    try:
        return locate("2017.csv")
    except DownloadError as error:
        if (zone or "DK1").upper() != "DK1":
            raise InputError(
                f"{error} The built-in day is DK1's, so `zone=` needs the file."
            ) from None
        log.info("%s Going on with the built-in average day.", error)
        return None


def _run(
    out: Path, prices: PriceFiles, config: Config, workers: Workers, *, quick: bool, bare: bool
) -> PaperTables:
    """Run the year if there are prices, then the average day, and write all files at once."""
    config, notes = study_config(config, quick=quick)
    manifest, series, other_zone = _manifest(config), None, None
    for source in prices.prices:
        series = prices.series()
        is_file, name = isinstance(source, Path), Path(series.source).name
        manifest["inputs"] = {
            name: sha256(read_bytes(Path(series.source))) if is_file else arrays_digest(series)
        }
        series = _credited(series, name)
        other_zone = _other_zone(lambda zone: replace(prices, zone=zone).series(), series)
    if reason := no_verdicts_reason(config, series):
        notes.append(reason)
    for note in notes:
        log.info("%s", note)
    given, remarks = StudyPrices(series), [markdown_text(note) for note in notes]
    period = given.period(None, config.market)
    manifest["average_day_eur_mwh"] = average_day(period)
    report_files = ReportFiles(config.study, manifest, workers, bare)

    files: dict[Path, bytes | None] = {}
    if series is None:
        year_tables, about_year = _earlier_year(out / "year", manifest, period)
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
    for name, (file, figure_data) in _SWEPT_FIGURES.items():
        results.figures[name] = figure_data(_shipped_sweep(file, config, workers, quick=quick))
    for name in results.plugin_baselines:
        notes.append(f"{name} is a baseline that breaks the flatness rule, like SA and SAG.")
        remarks.append(notes[-1])
    title = "The paper's evaluation, repeated" + (" (quick version)" if quick else "")
    files |= report_files.of(results, out, title, str(period), [*remarks, about_year])
    write_files(files)
    return PaperTables(results.tables, out / "README.md", notes)


def _shipped_sweep(file: str, config: Config, workers: Workers, *, quick: bool) -> Sweep:
    """Run a sweep file of the package. Of the study's settings, only the seed changes it.

    A quick study keeps one fleet, one day, and of each setting every other value and the last.
    """
    shipped = read_settings(_SWEEP_FOLDER / file)
    asked = shipped.sweep
    shortened: dict[str, Any] = {
        "vary": {key: (*values[:-1:2], values[-1]) for key, values in asked.vary.items()},
        "seeds": 1,
        "last_day": asked.first_day,
    }
    return sweep(
        config=_SWEEP_FOLDER / file,
        seed=config.study.seed * asked.seeds,
        jobs=workers.jobs,
        progress=workers.progress,
        **(shortened if quick else {}),
    )


def _manifest(config: Config) -> dict[str, Any]:
    """Return the settings, seeds and versions from which the study can be repeated."""
    fleets = list(config.study.fleets())
    return {
        "settings": config.model_dump(mode="json", exclude={"sweep", "dispatch", "limits"}),
        "strategies": [strategy.name for strategy in study_strategies()],
        "seeds": {
            size: [seed for count, seed in fleets if count == size] for size in config.study.sizes
        },
        "versions": versions(),
        "inputs": {},
    }


def _earlier_year(
    folder: Path, manifest: dict[str, Any], period: Period
) -> tuple[dict[str, pd.DataFrame], str]:
    """Return the yearly tables that a study without prices can quote, and its note about them."""
    tables, exists = earlier_year(folder, manifest, period)
    if not exists:
        return tables, _YEAR_LEFT_OUT
    kept = f"{_YEAR_LEFT_OUT} [year/](year/README.md) is kept from an earlier run"
    if tables:
        return tables, f"{kept} with the same settings, and its numbers are quoted here."
    return tables, f"{kept} with other settings, prices or files, and none of its numbers is used."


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
    """Describe which two-day periods the year has, and which lack prices."""
    complete, skipped = period_days(series, config.market.timezone)
    text = (
        f"{len(complete)} periods, the first from {complete[0]} and the last from {complete[-1]}. A "
        "period is the 48 hours that elapse from a local midnight, so those with a clock change are "
        "included, and every stay keeps its length."
    )
    return text + (
        f" Skipped for missing prices: {', '.join(map(str, skipped))}." if skipped else ""
    )
