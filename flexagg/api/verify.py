"""`flexagg verify`: check a run's stored bids."""

from dataclasses import replace
from pathlib import Path

from flexagg.api.arguments import File, Names, command, listed
from flexagg.api.options import DEFAULT_RUN, VerifyArguments
from flexagg.errors import InputError
from flexagg.store.run import Run
from flexagg.store.sealed import damaged
from flexagg.verify import verify_bid
from flexagg.verify.verdict import Fault, Verdict


@command(VerifyArguments)
def verify_run(run: File = DEFAULT_RUN, bids: Names | None = None) -> dict[str, Verdict]:
    """Check a run's stored bids against its fleet and their market's rules.

    Returns
    -------
    dict of str to Verdict
        The verdict on each bid. A file that was edited since it was written counts as a fault.
    """
    folder = Run(Path(run))
    with folder.locked():
        fleet = folder.read_fleet()
        stored_bids = folder.read_bids(fleet, listed(bids))
    if not stored_bids:
        raise InputError(f"{run} has no bids to verify. Run `aggregate(strategy=dp)` first.")
    verdicts = {}
    for name, stored in stored_bids.items():
        verdict = verify_bid(fleet, stored.bid, stored.rules)
        edits = [Fault("file", str(damaged(path, folder.hint(name)))) for path in stored.altered]
        verdicts[name] = replace(verdict, faults=(*verdict.faults, *edits))
    return verdicts
