"""Commands whose outputs a release is held to, and the small inputs that they need.

This file uses only the command line and `flexagg.__all__`, so that it also runs on the release.
"""

import inspect
import json
import math
from pathlib import Path

import click
import pandas as pd

import flexagg

FIRST, SECOND, THIRD = "2024-10-26", "2024-10-27", "2024-10-28"  # The second has 25 hours.
SMALL_LOTS = "market: {lot_kw: 10, deviation_kw: 2, most_blocks_per_group: 6}\n"
BID = "bid --prices p.csv --config small.yaml"

COMMANDS = (
    "generate --size 40 --seed 5 --run study",
    "aggregate --algo sa,dp,timer,fit,group --config small.yaml --run study",
    "verify --run study",
    f"evaluate --prices p.csv --date {FIRST} --tariff 17-21=90 --run study",
    "generate --size 40 --seed 6 --run two_auctions",
    f"aggregate --algo dp,group --market nordpool --config small.yaml --prices p.csv --date {FIRST} "
    "--run two_auctions",
    f"evaluate --prices p.csv --date {FIRST} --run two_auctions",
    "import offers.csv --run loads",
    "aggregate --algo group --config small.yaml --run loads",
    "evaluate --run loads",
    f"import records.csv --date {FIRST} --run desk",
    f"{BID} --date {FIRST} --run desk",
    f"dispatch --prices p.csv --date {FIRST} --actual came.csv --run desk",
    f"{BID} --date {SECOND} --algo dp --run desk",
    f"dispatch --prices p.csv --date {SECOND} --run desk",
    "backtest --prices p.csv --algo timer,dp --jobs 1 --run study",
    "backtest --prices p.csv --algo timer --market nordpool --jobs 1 --run two_auctions",
    "prices show p.csv",
)
PAPER = "paper --quick --jobs 1 --prices p.csv --out paper"


def write_inputs():
    """Made-up prices, records, flex-offers and arrivals, in the current folder."""
    times = pd.date_range("2024-09-23T22:00Z", "2024-10-29T22:00Z", freq="h")
    rows = [
        f"{time:%Y-%m-%dT%H:%MZ},{40 - 20 * math.cos(n * math.pi / 12 - 1) + n * 37 % 17:.2f}"
        for n, time in enumerate(times)
    ]
    Path("p.csv").write_text("\n".join(["time_utc,DK1", *rows]))
    Path("small.yaml").write_text(SMALL_LOTS)
    stays = [
        f"r{n},{FIRST} {6 + n % 17}:{10 + n},{SECOND} {5 + n % 19}:00,{4 + n},11" for n in range(30)
    ]
    stays += [f"long,{FIRST} 22:00,{THIRD} 09:00,100,3.7", f"open,{FIRST} 22:00,,5,3.7"]
    Path("records.csv").write_text("\n".join(["id,arrival,departure,energy_kwh,power_kw", *stays]))
    loads = [f"load{n},{17 + n % 5},{26 + n % 4},1.5 0.25 {1 + n % 3}" for n in range(20)]
    Path("offers.csv").write_text(
        "\n".join(["id,earliest_start_h,latest_start_h,profile_kw", *loads])
    )
    came = [f"c{n},{7.25 + n % 16},{30 + n % 9},{5 + n},11" for n in range(30)]
    Path("came.csv").write_text(
        "\n".join(["id,arrival_h,departure_h,energy_kwh,power_kw", *came, "late,22,60,150,3.7"])
    )


def key_paths(value, above=""):
    """Every key of a JSON value, with the keys that lead to it."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, above)}
    if not isinstance(value, dict):
        return set()
    own = {f"{above}/{key}" for key in value}
    return own.union(*(key_paths(item, f"{above}/{key}") for key, item in value.items()))


def file_layouts(folder):
    """The keys or columns of each file that users read. A trading day's state is not one."""
    layouts = {}
    for path in sorted(Path(folder).rglob("[!.]*.*")):
        if "state" not in path.parts:
            names = []
            if path.suffix == ".json":
                names = sorted(key_paths(json.loads(path.read_text())))
            elif path.suffix == ".csv":
                names = path.read_text().partition("\n")[0].split(",")
            layouts[path.as_posix()] = [name for name in names if "/block_" not in f"/{name}"]
    return layouts


def flags(command, path="flexagg"):
    """The flags and arguments of a command and of all below it."""
    found = {path: sorted(name for parameter in command.params for name in parameter.opts)}
    if isinstance(command, click.Group):
        for name, below in command.commands.items():
            found |= flags(below, f"{path} {name}")
    return found


def public_objects():
    """An instance of each public class, and of each class that a public call hands out."""
    fleet, series = flexagg.generate_fleet(300, 1), flexagg.read_prices("p.csv")
    contexts, rules = [], flexagg.MarketRules(lot_kw=10)

    def watcher(offers, rules, context):
        contexts.append(context)
        return flexagg.Bid((), offers.earliest)

    flexagg.register_strategy("watcher", watcher, uses_prices=True)
    flexagg.aggregate(fleet, "watcher")
    bids = {name: flexagg.aggregate(fleet, name, rules) for name in ("dp", "group")}
    evaluation, config = flexagg.evaluate(fleet, bids, rules), flexagg.Config()
    verdict = flexagg.verify_bid(fleet, flexagg.Bid((), bids["dp"].plan - 1), rules)
    return {
        "Bid": bids["dp"],
        "Config": config,
        "Context": contexts[0],
        "ExclusiveGroup": bids["group"].orders[0],
        "Fleet": fleet,
        "FleetSettings": config.fleet,
        "FlexibleOrder": bids["dp"].orders[0],
        "InputError": flexagg.InputError(),
        "MarketRules": rules,
        "Offers": flexagg.make_offers(fleet),
        "PriceSeries": series,
        "StrategySettings": config.strategy,
        "Config.study": config.study,
        "Context.history": contexts[0].history,
        "Fleet.profiles": flexagg.read_fleet("loads/fleet.csv").profiles,
        "StrategySettings.reading": config.strategy.reading,
        "backtest()": flexagg.backtest(fleet, "timer", series, jobs=1),
        "evaluate()": evaluation,
        "evaluate().period": evaluation.period,
        "evaluate().settlements": evaluation.settlements["dp"],
        "verify_bid()": verdict,
        "verify_bid().faults": verdict.faults[0],
    }


def attributes(value):
    """The public attributes that flexagg, and not a library, gives this object."""
    own = [kind for kind in type(value).__mro__ if kind.__module__.startswith("flexagg")]
    names = {*vars(value), *(name for kind in own for name in vars(kind))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def parameters(function):
    """The names that may be given by position, in order; all names; and those that are required."""
    found = inspect.signature(function).parameters.values()
    named = [p for p in found if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "names": [p.name for p in named],
        "required": [p.name for p in named if p.default is p.empty],
    }


def signatures(objects):
    """The parameters of every public function, constructor and method.

    Settings take their fields by name only, which `program.py` and the YAML files try out.
    """
    callables = {
        name: value
        for name in flexagg.__all__
        if callable(value := getattr(flexagg, name))
        and not (inspect.isclass(value) and issubclass(value, Exception))
        and not hasattr(value, "model_fields")
    }
    for label, value in objects.items():
        for name in attributes(value):
            if callable(method := getattr(value, name)):
                callables[f"{label}.{name}"] = method
    return {name: parameters(function) for name, function in callables.items()}
