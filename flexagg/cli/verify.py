"""`flexagg verify`."""

from pathlib import Path

import click

from flexagg.cli import options, output
from flexagg.errors import InputError


@click.command()
@options.stored_bids
@options.run
@options.as_json
@click.pass_context
def verify(ctx: click.Context, algo: str | None, folder: Path, as_json: bool) -> None:
    """Check every bid against the fleet and the market's rules. Exits 1 if one fails.

    \b
    Example:
      flexagg verify --algo dp
    """
    from dataclasses import asdict, replace

    from flexagg.formats.run import Run
    from flexagg.formats.sealed import damaged
    from flexagg.verify import verify_bid
    from flexagg.verify.verdict import Fault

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
    ok = all(verdict.ok for verdict in verdicts.values())
    records = {name: {"ok": verdict.ok, **asdict(verdict)} for name, verdict in verdicts.items()}
    output.result(
        as_json, {"ok": ok, "strategies": records}, *(f"{n}: {v}" for n, v in verdicts.items())
    )
    ctx.exit(0 if ok else 1)
