"""Record what a release offers and writes, into a new folder beside this file.

With that release installed, run in `tests/`: python -m release.record release/FOLDER
A recorded folder is never made again; a new release gets a folder of its own.
"""

import contextlib
import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

from click.testing import CliRunner

import flexagg
from flexagg.cli.main import main

from . import session, stored_runs

INTERNAL = ("().of", ".with_current_names")
"""These look public: the results' constructors, which take internal objects, and a validator."""


def run(command):
    result = CliRunner().invoke(main, [*command.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, f"{command}: {result.output}"
    return json.loads(result.stdout)


@contextlib.contextmanager
def fresh_inputs():
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        session.write_inputs()
        yield


def surface():
    commands = (*session.COMMANDS, *session.COMMANDS_SINCE_0_2_0, session.SAVINGS_FLEET)
    printed = {c: run(c) for c in (*commands, *session.SAVINGS.values(), session.PAPER)}
    files = {}
    for folder in sorted(set(map(session.run_folder, printed)) - {None}):
        files |= session.file_layouts(folder)
    objects = session.public_objects() | session.results()
    return {
        "names": flexagg.__all__,
        "attributes": {
            label: [n for n in session.attributes(value) if not f"{label}.{n}".endswith(INTERNAL)]
            for label, value in objects.items()
        },
        "signatures": {
            name: found
            for name, found in session.signatures(objects).items()
            if not name.endswith(INTERNAL)
        },
        "tables": session.tables(objects),
        "flags": session.flags(main),
        "settings": sorted(session.settings()),
        "presets": {
            name: flexagg.Config(market=rules).model_dump(mode="json")
            for name, rules in flexagg.MARKETS.items()
        },
        "printed": {
            command: sorted(session.key_paths(value)) for command, value in printed.items()
        },
        "files": files,
        "savings": {
            name: {
                strategy: {key: row[key] for key in ("cost_eur", "share_of_optimal_pct")}
                for strategy, row in printed[command]["strategies"].items()
            }
            for name, command in session.SAVINGS.items()
        },
    }


def surface_text(found):
    """One line for each entry keeps the file short, and its changes readable."""
    parts = [
        json.dumps(entries)
        if isinstance(entries, list)
        else "{\n"
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for entries in found.values()
    ]
    text = ",\n".join(f'"{name}": {part}' for name, part in zip(found, parts, strict=True))
    return f"{{\n{text}\n}}\n"


def stored_member(member):
    """Leave out figures, and the name of whoever records."""
    if not member.name.endswith((".png", ".lock")):
        return member.replace(uid=0, gid=0, uname="", gname="", mtime=int(member.mtime), deep=False)
    return None


def store_run(name, script, archive):
    for step in script.before:
        step() if callable(step) else run(step)
    for folder in filter(Path.exists, map(Path, (name, "replies"))):
        archive.add(folder, filter=stored_member)
    before = stored_runs.state_files(name)
    for number, step in enumerate(script.after):
        if callable(step):
            step()
            continue
        folder = Path("next", str(number))
        folder.mkdir(parents=True)
        (folder / "printed.json").write_text(json.dumps(run(step), indent=1))
        for relative, path in stored_runs.outputs(step).items():
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, folder / relative)
    after = stored_runs.state_files(name)
    changes = {
        "added": sorted(after.keys() - before.keys()),
        "replaced": sorted(path for path in before if after.get(path) != before[path]),
    }
    Path("next/state.json").write_text(json.dumps(changes, indent=1))
    archive.add("next", filter=stored_member)


def record(folder):
    folder.mkdir()
    for name, script in stored_runs.SCRIPTS.items():
        with fresh_inputs(), tarfile.open(folder / f"{name}.tar.xz", "w:xz") as archive:
            store_run(name, script, archive)
    with fresh_inputs():
        (folder / "surface.json").write_text(surface_text(surface()))


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
