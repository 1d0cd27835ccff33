"""The paper's results as files: figures, tables, report and manifest."""

from pathlib import Path
from typing import Any

from flexagg.config import Config
from flexagg.formats.sealed import sha256
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.report.paper import document
from flexagg.report.style import rendered
from flexagg.report.tables import markdown_text
from flexagg.studies.paper.results import (
    Results,
)


def report_files(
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
