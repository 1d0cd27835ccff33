"""`flexagg verify`."""

from dataclasses import asdict
from pathlib import Path

import click

import flexagg
from flexagg.api.options import VerifyArguments
from flexagg.cli import options, output


@options.command("verify", VerifyArguments)
@click.pass_context
def verify_run(ctx: click.Context, bids: str | None, run: Path, as_json: bool) -> None:
    """Check every bid against the fleet and the market's rules. Exits 1 if one fails.

    \b
    Example:
      flexagg verify --algo dp
    """
    verdicts = flexagg.verify_run(run, bids)
    ok = all(verdict.ok for verdict in verdicts.values())
    records = {name: {"ok": verdict.ok, **asdict(verdict)} for name, verdict in verdicts.items()}
    output.result(
        as_json, {"ok": ok, "strategies": records}, *(f"{n}: {v}" for n, v in verdicts.items())
    )
    ctx.exit(0 if ok else 1)
