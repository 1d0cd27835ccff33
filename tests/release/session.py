"""Commands and calls whose outputs the releases are held to, and how to describe those outputs.

This file uses only the command line and `flexagg.__all__`, so that it also runs on a release.
Each release's `surface.json` is keyed by these commands and labels: add to them, but change none.
"""

import inspect
import json
import math
import typing
from pathlib import Path

import click
import pandas as pd

import flexagg

from .inputs import FRI, SAT, THU, WED, write_trading_inputs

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
LIVE = "--sessions sessions.csv --prices p.csv --run live"
COMMANDS_SINCE_0_2_0 = (
    "inspect --algo dp --run study",
    "inspect --algo dp --id ev1 --run study",
    "inspect --algo dp --order DP-1 --run study",
    f"generate --cars 5 --from {WED} --to {THU} --run drawn",
    "import many.csv --run records",
    "import many.csv --size 20 --days weekdays --run typical",
    f"import many.csv --size 5 --from {WED} --to {THU} --run resampled",
    "sweep --vary lot_kw=10,20 --algo sa,dp --size 40 --seeds 2 --config small.yaml --jobs 1 "
    "--run swept",
    f"bid --date {WED} --config tiny.yaml --charging pausing --sites sites.csv --intraday 3 "
    f"--tariff tariff.yaml {LIVE}",
    f"dispatch --date {WED} --now {WED}T22:00 {LIVE}",
    "reconcile --prices p.csv --schedules --run live",
    "prices show balancing.csv --balancing",
)
REPLAY = f"replay many.csv --prices p.csv --config tiny.yaml --from {WED} --to {FRI} --jobs 1"
SAVINGS = {
    "unbroken": f"{REPLAY} --algo group,spot --tariff tariff.yaml --schedules --run unbroken",
    "limited": f"{REPLAY} --algo group --charging pausing --site-limit 45 --run limited",
    "intraday": f"{REPLAY} --algo group --intraday 3 --run intraday",
    "backtest": f"backtest --prices p.csv --algo timer,dp,group --market nordpool --from {WED} "
    f"--to {SAT} --config small.yaml --jobs 1 --run backtest",
}
"""Commands whose costs are recorded too. The backtest's fleet is that of `SAVINGS_FLEET`."""
SAVINGS_FLEET = "generate --size 300 --seed 7 --run backtest"
PAPER = "paper --quick --jobs 1 --prices p.csv --out paper"

PRICE_READING = {
    "timezone": "UTC",
    "unit": "EUR/MWh",
    "exchange_rate": None,
    "sequence": None,
    "time_column": "time_utc",
    "price_column": "DK1",
    "date_order": None,
    "decimal": ".",
    "time_marks": "start",
    "sheet": None,
}
"""The arguments that the release takes as `**price_reading`, so that no signature shows them."""
TABLE_METHODS = ("loads", "monthly", "schedule", "short", "slots", "summary", "to_frame")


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
    write_trading_inputs()


def run_folder(command):
    """The folder that a command writes to, if any."""
    words = command.split()
    return next((words[n + 1] for n, word in enumerate(words) if word in ("--run", "--out")), None)


def is_state(path):
    """Say whether a file is part of the trading state of releases 0.1.0 and 0.2.0."""
    return "state" in path.parts or path.parent.match("trading/desk")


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
        if not is_state(path):
            names = []
            if path.suffix == ".json":
                names = sorted(key_paths(json.loads(path.read_text())))
            elif path.suffix == ".csv":
                names = path.read_text().partition("\n")[0].split(",")
            layouts[path.as_posix()] = [name for name in names if "/block_" not in f"/{name}"]
    return layouts


def settings(kind=flexagg.Config, above=""):
    """The dotted name of every setting, also of those in sections that are empty by default."""
    if not hasattr(kind, "model_fields"):
        return {name for inner in typing.get_args(kind) for name in settings(inner, above)}
    fields = {f"{above}{name}": field.annotation for name, field in kind.model_fields.items()}
    return set(fields).union(*(settings(inner, f"{name}.") for name, inner in fields.items()))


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


def results():
    """The result of each function that release 0.2.0 made public."""
    sessions, tiny = (
        pd.read_csv("sessions.csv"),
        flexagg.read_config("tiny.yaml", preset="nordpool"),
    )
    flexagg.generate(40, run="api_study")
    bids = flexagg.aggregate(strategy=["dp", "timer"], config="small.yaml", run="api_study")
    flexagg.import_records(sessions, day=THU, run="api_known")
    live = {"prices": "p.csv", "sessions": sessions, "run": "api_live"}
    return {
        "Config.dispatch": tiny.dispatch,
        "Config.sweep": tiny.sweep,
        "aggregate([])": bids,
        "bid()": flexagg.bid(THU, "p.csv", strategy="timer", config=tiny, run="api_known"),
        "dispatch()": flexagg.dispatch(THU, "p.csv", run="api_known"),
        "bid(sessions)": flexagg.bid(THU, strategy="timer", config=tiny, site_limit=20, **live),
        "dispatch(sessions)": flexagg.dispatch(THU, now=f"{THU}T22:00", **live),
        "reconcile()": flexagg.reconcile("p.csv", schedules=True, run="api_live"),
        "replay()": flexagg.replay(
            sessions, "p.csv", "timer", first_day=THU, last_day=THU, schedules=True, jobs=1
        ),
        "generate()": flexagg.generate(5),
        "import_records()": flexagg.import_records("many.csv", day=THU),
        "inspect()": flexagg.inspect("dp", run="api_study"),
        "read_tariff()": flexagg.read_tariff("tariff.yaml"),
        "show_prices()": flexagg.show_prices("p.csv", **PRICE_READING),
        "sweep()": flexagg.sweep({"lot_kw": [50, 100]}, ["sa", "dp"], size=40, seeds=2, jobs=1),
        "verify_run()": flexagg.verify_run("api_study")["dp"],
    }


def tables(objects):
    """The columns of each DataFrame that these objects are, hold or hand out."""
    found = dict(objects)
    for label, value in objects.items():
        for name in attributes(value):
            held = getattr(value, name)
            found[f"{label}.{name}"] = held() if name in TABLE_METHODS and callable(held) else held
    return {
        label: [str(column) for column in table.columns]
        for label, table in found.items()
        if isinstance(table, pd.DataFrame)
    }


def attributes(value):
    """The public attributes that flexagg, and not a library, gives this object."""
    own = [kind for kind in type(value).__mro__ if kind.__module__.startswith("flexagg")]
    names = {*vars(value), *(name for kind in own for name in vars(kind))}
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def parameters(function):
    """The names that may be given by position, in order; all names; the required; the defaults."""
    found = inspect.signature(function).parameters.values()
    named = [p for p in found if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return {
        "positional": [p.name for p in named if p.kind != p.KEYWORD_ONLY],
        "names": [p.name for p in named],
        "required": [p.name for p in named if p.default is p.empty],
        "defaults": {p.name: plain(p.default) for p in named if p.default is not p.empty},
    }


def plain(default):
    """A default as JSON. A path equals its text, and other objects are not told apart."""
    if isinstance(default, Path):
        return default.as_posix()
    if isinstance(default, float) and not math.isfinite(default):
        return str(default)
    return default if isinstance(default, str | int | float | None) else "an object"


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
