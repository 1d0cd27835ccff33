"""`flexagg verify`: check a run's stored bids."""

from dataclasses import replace
from pathlib import Path

from flexagg.errors import InputError
from flexagg.formats.run import Run
from flexagg.formats.sealed import damaged
from flexagg.verify import verify_bid
from flexagg.verify.verdict import Fault, Verdict


def verify_run(folder: Path, algo: str | None = None) -> dict[str, Verdict]:
    """Return the verdict on each bid of a list such as "lp,dp"; by default on all in the run."""
    run = Run(folder)
    with run.locked():
        fleet = run.read_fleet()
        bids = run.read_bids(fleet, algo)
    if not bids:
        raise InputError(
            f"{folder} has no bids to verify. Run `flexagg aggregate --algo dp` first."
        )
    verdicts = {}
    for name, stored in bids.items():
        verdict = verify_bid(fleet, stored.bid, stored.rules)
        edits = [Fault("file", str(damaged(path, run.hint(name)))) for path in stored.altered]
        verdicts[name] = replace(verdict, faults=(*verdict.faults, *edits))
    return verdicts
