"""A run folder of release 0.2.0 opens, and trading carries on in it as it did in that release."""

import csv
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from tests.release import session, stored_runs
from tests.trading.backend import Backend, parts, seconds

RELEASE = Path(__file__).parent / "v0_2_0"
FREE_TO_CHANGE = ("assumptions", "seconds")


def content(path):
    """A JSON file's value, or a table's rows with their numbers parsed."""
    if path.suffix == ".json":
        return json.loads(path.read_text())
    rows = csv.DictReader(path.read_text().splitlines())
    return [{column: number_or_text(cell) for column, cell in row.items()} for row in rows]


def number_or_text(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def differences(was, now, where):
    """Describe each value of `was` that `now` lacks or changes. `now` may have further keys."""
    if isinstance(was, dict) and isinstance(now, dict):
        for key in was.keys() - FREE_TO_CHANGE:
            yield from differences(was[key], now.get(key, "no such key"), f"{where}/{key}")
    elif isinstance(was, list) and isinstance(now, list):
        if len(was) != len(now):
            yield f"{where} had {len(was)} entries, and has {len(now)}"
        for index, pair in enumerate(zip(was, now, strict=False)):
            yield from differences(*pair, f"{where}/{index}")
    else:
        tolerance = 0.005 if where.endswith("_eur") else 1e-6
        if now != (pytest.approx(was, abs=tolerance) if isinstance(was, float) else was):
            yield f"{where} was {was!r}, and is {now!r}"


def profile_differences(was, now):
    """Describe each released profile that is not written again, or allows another current during its stay.

    Live dispatch now writes more than the release did: fallbacks, and the same profiles when it is repeated.
    """
    for entry in was:
        released, written = Backend().send([entry]), Backend().send(now)
        end = seconds(parts(entry)[2]["validTo"])
        moments = [moment for moment in released.changes() | written.changes() if moment < end]
        amperes = [
            backend.allowed(entry["charger"], 1, moments)[1] for backend in (released, written)
        ]
        if amperes[1] != pytest.approx(
            amperes[0], abs=0.1 if "A" in parts(entry)[3].values() else 0
        ):
            yield f"{entry['charger']} was allowed {amperes[0]} A, and is {amperes[1]}"


def assert_step_is_as_released(cli, command, expected):
    # The release rounded to amperes after planning, and so passed a limit. Its plans are those in watts.
    command = command.replace("--ocpp-unit A", "")
    printed = expected / "printed.json"
    found = list(differences(content(printed), cli.json(command), "printed"))
    written = stored_runs.outputs(command)
    files = {path.relative_to(expected) for path in expected.rglob("*.*") if path != printed}
    if not command.startswith("reconcile"):  # It may gain tables; a further request would be sent.
        assert written.keys() == files, command
    for name in sorted(files):
        was, now = content(expected / name), content(written[name])
        if name.match("ocpp*") and "--sessions" in command:
            found += profile_differences(was, now)
        else:
            found += differences(was, now, name.as_posix())
    assert not found, "\n".join([command, *found[:20]])


def assert_state_is_kept(run, before):
    """Require each state file of the release, byte for byte, somewhere in the run folder.

    Code that still writes format 2 must replace some of them to go on, as the release did. It is
    known by adding the very files that the release added.
    """
    changes = content(Path("next/state.json"))
    writes_format_2 = all(Path(path).exists() for path in changes["added"])
    required = before.keys() - (changes["replaced"] if writes_format_2 else ())
    kept = {(path.name, path.read_bytes()) for path in Path(run).rglob("*") if path.is_file()}
    assert sorted(path for path in required if (Path(path).name, before[path]) not in kept) == []


@pytest.mark.parametrize("run", stored_runs.SCRIPTS)
def test_a_stored_run_carries_on_as_in_the_release(cli, no_figures, monkeypatch, run):
    # The release sent no fallback profiles, so nothing that was drawn under one is in its costs.
    monkeypatch.setattr(
        "flexagg.trading.exports.allowed_before_report_kwh",
        lambda _, new, __: np.full(len(new), np.nan),
    )
    session.write_inputs()
    with tarfile.open(RELEASE / f"{run}.tar.xz") as archive:
        archive.extractall(filter="data")
    before = stored_runs.state_files(run)
    for number, step in enumerate(stored_runs.SCRIPTS[run].after):
        if callable(step):
            step()
        else:
            assert_step_is_as_released(cli, step, Path("next", str(number)))
    assert_state_is_kept(run, before)
