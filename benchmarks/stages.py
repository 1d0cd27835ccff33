"""Time and peak memory of each stage and strategy, against the fleet's size. Needs fork().

Run from the checkout: python -m benchmarks.stages
"""

import datetime as dt
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

import flexagg
from benchmarks.docs import publish
from flexagg.bidding.whole_bid import make_bid
from flexagg.cli.output import progress
from flexagg.formats.atomic import write_files
from flexagg.formats.fleet_csv import fleet_bytes
from flexagg.model.offers import make_offers
from flexagg.model.prices import synthetic_prices
from flexagg.store.bid_files import bid_files, read_bid, schedule_bytes
from flexagg.strategies.registry import BUILT_IN, STRATEGIES
from flexagg.studies.evaluation import settle_bid
from flexagg.studies.period import StudyPrices, built_in_period, context_for

SIZES = {"40K": 40_000, "100K": 100_000, "400K": 400_000, "1M": 1_000_000}
MB_PER_RSS_UNIT = 1e-6 if sys.platform == "darwin" else 1024e-6
Stages = dict[str, Callable[[], object]]


def stages(size: int, minutes: int, seed: int, folder: Path) -> Stages:
    """Return each stage with its input prepared. Those without slots are only run hourly."""
    rules, settings = flexagg.MarketRules(slot_minutes=minutes), flexagg.StrategySettings()
    context = context_for(StudyPrices(synthetic_prices()), dt.date(2001, 9, 1), rules, settings)
    fleet, path = flexagg.generate_fleet(size, seed), folder / "fleet.csv"
    offers = make_offers(fleet, minutes)
    by_name: Stages = {}
    if minutes == 60:
        by_name["generate"] = partial(flexagg.generate_fleet, size, seed)
        by_name["write fleet"] = lambda: write_files({path: fleet_bytes(fleet)})
        by_name["read fleet"] = partial(flexagg.read_fleet, path)
    by_name["offers"] = partial(make_offers, fleet, minutes)
    by_name |= {
        name: partial(make_bid, STRATEGIES[name], offers, rules, context) for name in BUILT_IN
    }

    def write(name: str, bid: flexagg.Bid) -> None:
        write_files(bid_files(folder / name, fleet, bid, rules, settings))

    for name in ("dp", "group"):
        bid = make_bid(STRATEGIES[name], make_offers(fleet, minutes), rules, context)
        by_name[f"verify {name}"] = partial(flexagg.verify_bid, fleet, bid, rules)
        by_name[f"write {name}"] = partial(write, name, bid)
        by_name[f"read {name}"] = partial(read_bid, folder / name, fleet, "")
    by_name["settle"] = partial(settle_bid, bid, offers, rules, built_in_period(minutes))
    by_name["write schedule"] = lambda: write_files(
        {folder / "s": schedule_bytes(fleet, bid, bid.plan, minutes)}
    )
    return by_name


def forked(work: Callable[[], Any]) -> Any:
    """Run a function in a forked process and return its result, so that no cache survives."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()))
    child.start()
    sender.close()
    result = receiver.recv()
    child.join()
    return result


def measured(stage: Callable[[], object]) -> dict[str, float]:
    """Run a stage, and return its time, the peak memory, and the participation of a bid."""
    began = time.perf_counter()
    result = stage()
    seconds = time.perf_counter() - began
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MB_PER_RSS_UNIT
    remainder_share = (
        len(result.remainder) / len(result.plan) if isinstance(result, flexagg.Bid) else np.nan
    )
    return {
        "seconds": seconds,
        "peak_mb": peak_mb,
        "participation_pct": 100 * (1 - remainder_share),
    }


def serve(size: int, minutes: int, seed: int, pipe: Connection) -> None:
    """Hold one fleet, and measure each stage that is asked for."""
    with tempfile.TemporaryDirectory() as folder:
        by_name = stages(size, minutes, seed, Path(folder))
        pipe.send(list(by_name))
        while name := pipe.recv():
            pipe.send(forked(partial(measured, by_name[name])))


def one_round(minutes: int, seed: int) -> list[dict[str, Any]]:
    """Measure each stage on all sizes back to back, so that drift affects them alike."""
    context, pipes, rows = multiprocessing.get_context("fork"), {}, []
    for label, size in SIZES.items():
        pipes[label], child_pipe = context.Pipe()
        context.Process(target=serve, args=(size, minutes, seed, child_pipe)).start()
    names, *_ = [pipe.recv() for pipe in pipes.values()]
    for name in names:
        for label, pipe in pipes.items():
            pipe.send(name)
            rows.append({"stage": name, "minutes": minutes, "size": label, **pipe.recv()})
    for pipe in pipes.values():
        pipe.send(None)
    return rows


def awkward_fleets(size: int) -> dict[str, flexagg.Fleet]:
    """Return degenerate fleets, on which a heuristic could be slow."""
    ids, ones = np.arange(size).astype(str).astype(object), np.ones(size)
    return {
        "All identical": flexagg.Fleet(ids, 18 * ones, 31 * ones, 10 * ones, 3.7 * ones),
        "None flexible": flexagg.Fleet(ids, 18.2 * ones, 20.9 * ones, 10 * ones, 3.7 * ones),
        "Only long profiles": flexagg.Fleet(
            ids, 2 * ones, 47 * ones, np.linspace(40, 80, size), 3.7 * ones
        ),
    }


@click.command()
@click.option(
    "--rounds", default=3, help="Each round draws a fleet of every size; medians are reported."
)
def main(rounds: int) -> None:
    with tempfile.TemporaryDirectory() as folder:  # Load the kernels and the lazy imports.
        for stage in stages(3000, 60, 0, Path(folder)).values():
            stage()
    cases = [(minutes, seed) for seed in range(rounds) for minutes in (60, 15)]
    rows = [row for case in progress(cases, len(cases), "Stages") for row in one_round(*case)]
    medians = pd.DataFrame(rows).groupby(["minutes", "stage", "size"], sort=False).median()
    for minutes in (60, 15):
        seconds, peak_mb = (
            medians[column].loc[minutes].unstack(sort=False) for column in ("seconds", "peak_mb")
        )
        table = {
            **{f"{size}_s": seconds[size] for size in ("40K", "400K", "1M")},
            "400K / 40K": seconds["400K"] / seconds["40K"],
            "1M / 100K": seconds["1M"] / seconds["100K"],
            **{f"{size} (MB)": peak_mb[size].round().astype(int) for size in ("40K", "400K", "1M")},
        }
        publish("results/performance.md", f"stages {minutes}", pd.DataFrame(table))
    shares = medians["participation_pct"].unstack(sort=False).drop(columns="100K").reset_index()
    publish(
        "results/performance.md",
        "participation",
        shares[shares["stage"].isin(["lp", "dp", "dtf", "fit"])],
    )

    slowest = []
    for kind, fleet in awkward_fleets(SIZES["1M"]).items():
        times = {
            name: forked(partial(measured, partial(flexagg.aggregate, fleet, name)))["seconds"]
            for name in BUILT_IN
        }
        name = max(times, key=times.__getitem__)
        slowest.append({"fleet": kind, "slowest strategy": name, "time_s": times[name]})
    publish("results/performance.md", "awkward", pd.DataFrame(slowest))


if __name__ == "__main__":
    main()
