"""Turn the study's results into the contents of files: figures, tables, report and manifest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from flexagg.compat.names import RELEASED_FIGURES
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.model.settings import StudySettings
from flexagg.report.paper import document
from flexagg.report.paper.document import table_for_reading
from flexagg.report.paper.figures import FIGURES
from flexagg.report.style import rendered
from flexagg.report.tables import markdown_text
from flexagg.store.sealed import sha256
from flexagg.studies.paper.results import TIMING_TABLE, Results
from flexagg.studies.workers import Workers

_PAPER = (
    '"Day-ahead Trading of Aggregated Energy Flexibility" (Valsomatzis, Pedersen and Abelló, 2018)'
)


@dataclass(frozen=True)
class ReportFiles:
    """The settings that the average day's report and the year's report share."""

    study: StudySettings
    manifest: dict[str, Any]
    workers: Workers
    bare: bool
    """The figures get no titles and no footers."""

    def of(
        self, results: Results, folder: Path, title: str, prices: str, remarks: list[str]
    ) -> dict[Path, bytes]:
        """Return the content of each of one report's files. The `remarks` are Markdown."""
        study = self.study
        largest = f"{study.sizes[-1]:,}"
        words = {
            "prices": prices,
            "fleets": f"{study.fleets_per_size} random fleets of each size (study seed {study.seed})",
            "largest": largest,
            "shown": (
                f"The fleet shown (seed {results.shown_seed}) has DP's median cost reduction among "
                f"the {study.fleets_per_size} fleets of {largest} vehicles."
            ),
        }
        files = self._figure_files(results, words) | _table_files(results)
        introduction = (
            f"This report repeats the evaluation in {_PAPER}. `flexagg paper` wrote it, with the "
            "settings in [manifest.json](manifest.json).\n\n"
            f"The study has fleets of {study.sizes[0]:,} to {largest} vehicles, with "
            f"{words['fleets']}. "
            f"Prices: {markdown_text(prices)}. The paper used Danish prices of 2017."
        )
        files["README.md"] = document.report(
            title, [introduction, *remarks], results.figures, results.tables
        ).encode()
        # The timings get no digest, or the manifest would change with every run.
        digests = {n: sha256(files[f"{n}.csv"]) for n in results.tables if n != TIMING_TABLE}
        manifest = {**self.manifest, "prices": prices, "tables": digests}
        files["manifest.json"] = json_text(manifest).encode()
        return {folder / name: content for name, content in files.items()}

    def _figure_files(self, results: Results, words: dict[str, str]) -> dict[str, bytes]:
        tasks = [
            partial(_figure_contents, name, data, words, rendered, self.bare)
            for name, data in results.figures.items()
        ]
        drawn = zip(results.figures, self.workers.run("Figures", tasks), strict=True)
        return {
            f"{stem}.{kind}": content
            for name, contents in drawn
            for stem in (name, RELEASED_FIGURES.get(name, name))
            for kind, content in contents.items()
        }


def _figure_contents(
    name: str,
    data: pd.DataFrame,
    words: dict[str, str],
    render: Callable[[Figure, str, bool], bytes],
    bare: bool,
) -> dict[str, bytes]:
    """Draw one figure, and return its files' contents by suffix."""
    drawing = FIGURES[name]
    figure = drawing.draw(data, drawing.caption.format(**words))
    return {kind: render(figure, kind, bare) for kind in ("png", "pdf")} | {
        "csv": frame_bytes(data)
    }


def _table_files(results: Results) -> dict[str, bytes]:
    files = {}
    for name, table in results.tables.items():
        files[f"{name}.csv"] = frame_bytes(table.drop(columns="test", errors="ignore"))
        if name in (*document.TABLES, TIMING_TABLE):
            files[f"{name}.md"] = table_for_reading(name, table, "pipe").encode()
            files[f"{name}.tex"] = table_for_reading(name, table, "latex_booktabs").encode()
    return files
