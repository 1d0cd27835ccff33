"""Record what a release offers and writes, into a new folder beside this file.

With that release installed, run: python tests/release/record.py FOLDER
A recorded folder is never made again; a new release gets a folder of its own.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import session
from click.testing import CliRunner

import flexagg
from flexagg.cli.main import main

RUNS = ("study", "two_auctions", "loads", "desk")
NOT_READ_AGAIN = shutil.ignore_patterns(
    "*.png", ".lock", "ocpp*", "backtest", "load.csv", "*orders.csv"
)


def run(command):
    result = CliRunner().invoke(main, [*command.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def record(folder):
    session.write_inputs()
    printed = {command: run(command) for command in (*session.COMMANDS, session.PAPER)}
    objects = session.public_objects()
    files = {}
    for name in (*RUNS, "paper"):
        files |= session.file_layouts(name)
    surface = {
        "names": flexagg.__all__,
        "attributes": {label: session.attributes(value) for label, value in objects.items()},
        "signatures": session.signatures(objects),
        "flags": session.flags(main),
        "printed": {
            command: sorted(session.key_paths(value)) for command, value in printed.items()
        },
        "files": files,
    }
    for name in RUNS:
        shutil.copytree(name, folder / name, ignore=NOT_READ_AGAIN)
    for path in folder.rglob("*orders.json"):
        if path.name != "orders.json":
            path.unlink()
    # One line for each entry keeps the file short, and its changes readable.
    parts = [
        json.dumps(entries)
        if isinstance(entries, list)
        else "{\n"
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for entries in surface.values()
    ]
    text = ",\n".join(f'"{name}": {part}' for name, part in zip(surface, parts, strict=True))
    (folder / "surface.json").write_text(f"{{\n{text}\n}}\n")


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        record(target)
