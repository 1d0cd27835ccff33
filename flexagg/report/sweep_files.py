"""A sweep's results as files: tables, figures, each setting's YAML, and the manifest."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from flexagg.errors import InputError
from flexagg.formats.text import read_bytes
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.report import style
from flexagg.report.sweep import means_table, sweep_figure
from flexagg.report.tables import table_text
from flexagg.studies.sweep import SECTIONS, Sweep

MANIFEST = "manifest.json"


def sweep_files(
    out: Path, sweep: Sweep, about: str, manifest: dict[str, Any], *, bare: bool
) -> dict[Path, bytes]:
    """Return the content of the sweep's folder. `bare` figures have no titles and footers."""
    names = [f"settings/{number + 1}.yaml" for number in range(len(sweep.settings))]
    runs = sweep.runs.assign(config=np.repeat(names, len(sweep.runs) // len(names)))
    files = {
        "runs.csv": frame_bytes(runs, decimals=9),
        "means.csv": frame_bytes(sweep.means, decimals=9),
        "differences.csv": frame_bytes(sweep.differences, decimals=9),
        "means.tex": f"{table_text(means_table(sweep), 'latex_booktabs')}\n".encode(),
    }
    for measure in sweep.measures:
        figure = sweep_figure(sweep, measure, about)
        for kind in ("png", "pdf"):
            files[f"{measure}.{kind}"] = style.rendered(figure, kind, bare=bare)
    for name, setting in zip(names, sweep.settings, strict=True):
        sections = {key: getattr(setting.config, key).plain() for key in SECTIONS}
        files[name] = yaml.safe_dump(sections, sort_keys=False, allow_unicode=True).encode()
    record = {"command": "sweep", **manifest, "against": sweep.against, "files": list(files)}
    files[MANIFEST] = json_text(record).encode()
    return {out / name: content for name, content in files.items()}


def earlier_files(out: Path) -> list[Path]:
    """Return an earlier sweep's settings files and figures. Refuse a folder with other results."""
    if not (out / MANIFEST).exists():
        return []
    try:
        earlier = json.loads(read_bytes(out / MANIFEST))
        listed = set(earlier["files"]) if earlier["command"] == "sweep" else None
    except (ValueError, KeyError, TypeError):
        listed = None
    if listed is None:
        raise InputError(
            f"{out} holds the results of something else than a sweep. Give another `out=`."
        )
    paths = (path for kind in ("settings/*.yaml", "*.png", "*.pdf") for path in out.glob(kind))
    return [path for path in paths if path.relative_to(out).as_posix() in listed]
