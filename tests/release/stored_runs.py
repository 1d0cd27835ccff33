"""The run folders that release 0.2.0 stored, and what it did next in each.

A script is a series of steps. A step is a command, or a function that writes what the exchange or
a trader would hand back, from the files that users read. `v0_2_0/NAME.tar.xz` holds:

    NAME/        the run folder after the steps `before`, without its figures
    replies/     the files that were handed back until then
    next/N/      what step N of `after` printed, and the tables and requests that it wrote
    next/state.json   the state files that the steps `after` added, and those that they replaced
"""

import json
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from .inputs import FRI, MON, SAT, SUN, THU, WED
from .session import is_state, run_folder


@dataclass(frozen=True)
class Script:
    before: tuple
    after: tuple


def reply_path(name):
    Path("replies").mkdir(exist_ok=True)
    return Path("replies", name)


def write_auction_trades(run, day, name):
    """Accept the curves and each group's last block, which the prices would seldom choose."""

    def listed(kind):
        path = Path(run, "trading", day, f"{kind}orders.json")
        return json.loads(path.read_text())[f"{kind}s"] if path.exists() else []

    last_blocks = {block["exclusiveGroup"] or block["name"]: block for block in listed("block")}
    accepted = {block["name"]: block["periods"] for block in last_blocks.values()}
    accepted[None] = [
        {"contractId": curve["contractId"], "volume": curve["curvePoints"][0]["volume"]}
        for curve in listed("curve")
    ]
    reply = [
        {
            "name": order,
            "areaCode": "DK1",
            "currencyCode": "EUR",
            "trades": [{**period, "price": 47.5, "side": "Buy"} for period in periods],
        }
        for order, periods in accepted.items()
    ]
    reply_path(name).write_text(json.dumps(reply))


def write_intraday_trades(day, name):
    """Make all proposed trades but the last: the first at a price, the rest at the assumed one."""
    made = pd.read_csv(f"limits/trading/{day}/intraday.csv").iloc[:-1]
    made.loc[0, "price_eur_mwh"] = 61.25
    made.to_csv(reply_path(name), index=False)


def live_dispatch(run, now, options="", sessions="sessions.csv"):
    return f"dispatch --date {now[:10]} --now {now} --sessions {sessions} {options} --run {run}"


def limits_bid(day, sessions="left_early.csv"):
    return (
        f"bid --date {day} --sessions {sessions} --prices p.csv --config tiny.yaml "
        "--charging pausing --sites sites.csv --tariff tariff.yaml --intraday 3 --run limits"
    )


def limits_dispatch(now, options="", sessions="left_early.csv"):
    return live_dispatch("limits", now, f"--prices p.csv {options}", sessions)


LIMITS = Script(
    before=(
        limits_bid(WED, "sessions.csv"),
        limits_dispatch(f"{WED}T03:00", sessions="sessions.csv"),
        limits_bid(THU, "sessions.csv"),
        limits_dispatch(f"{WED}T19:00", sessions="sessions.csv"),
        limits_dispatch(f"{WED}T23:00", "--trade-ahead 3h", "sessions.csv"),
        partial(write_intraday_trades, WED, "evening.csv"),
        limits_dispatch(f"{WED}T23:00", "--intraday-trades replies/evening.csv", "sessions.csv"),
        limits_dispatch(f"{THU}T00:00", sessions="sessions.csv"),
        limits_dispatch(f"{THU}T01:10"),
        limits_bid(FRI),
    ),
    after=(
        limits_dispatch(f"{THU}T01:10"),
        limits_dispatch(f"{THU}T02:00", "--trade-ahead 3h"),
        partial(write_intraday_trades, THU, "night.csv"),
        limits_dispatch(f"{THU}T02:00", "--intraday-trades replies/night.csv"),
        limits_dispatch(f"{THU}T21:00", "--ocpp-unit A"),
        limits_dispatch(f"{FRI}T02:00"),
        limits_bid(SAT),
        "reconcile --prices p.csv --schedules --run limits",
    ),
)

PLAIN_BID = "bid --sessions sessions.csv --prices p.csv --config tiny.yaml --run plain --date"
PLAIN = Script(
    before=(
        f"{PLAIN_BID} {SAT} --algo timer",
        f"{PLAIN_BID} {SAT} --margin 20",
        partial(write_auction_trades, "plain", SAT, "saturday.json"),
        live_dispatch("plain", f"{SAT}T02:00", "--prices p.csv --trades replies/saturday.json"),
        f"{PLAIN_BID} {SUN} --margin 20",
        live_dispatch("plain", f"{SAT}T20:00", "--prices p.csv"),
    ),
    after=(
        live_dispatch("plain", f"{SAT}T20:00", "--prices p.csv"),
        live_dispatch("plain", f"{SUN}T01:50", "--prices p.csv"),
        f"{PLAIN_BID} {MON} --margin 20",
        live_dispatch("plain", f"{SUN}T23:00", "--prices p.csv"),
        "reconcile --prices p.csv --balancing balancing.csv --schedules --run plain",
    ),
)

KNOWN_BID = "bid --prices p.csv --config tiny.yaml --tariff tariff.yaml --run known --date"
KNOWN_DISPATCH = "dispatch --prices p.csv --run known --date"
KNOWN = Script(
    before=(
        "import many.csv --date 2024-10-16 --run known",
        f"import many.csv --date {WED} --run replies/wednesday",
        f"import many.csv --date {SAT} --run replies/saturday",
        f"{KNOWN_BID} {WED}",
        f"{KNOWN_DISPATCH} {WED} --actual replies/wednesday/fleet.csv",
        f"{KNOWN_BID} {THU}",
        partial(write_auction_trades, "known", THU, "thursday.json"),
        f"{KNOWN_DISPATCH} {THU} --trades replies/thursday.json",
        f"{KNOWN_BID} {FRI}",
        partial(write_auction_trades, "known", FRI, "friday.json"),
        f"{KNOWN_DISPATCH} {FRI} --trades replies/friday.json",
        f"{KNOWN_BID} {FRI} --algo timer",
        f"{KNOWN_DISPATCH} {FRI}",
        f"{KNOWN_DISPATCH} {SAT} --actual replies/saturday/fleet.csv",  # Its auction was missed.
        f"{KNOWN_BID} {SUN}",
    ),
    after=(
        *(f"{KNOWN_DISPATCH} {day}" for day in (WED, THU, FRI, SAT, SUN)),
        f"{KNOWN_BID} {MON}",
        f"{KNOWN_DISPATCH} {MON} --balancing balancing.csv",
    ),
)

LOADS_BID = "bid --prices p.csv --config tiny.yaml --run loads --date"
LOADS_DISPATCH = "dispatch --prices p.csv --run loads --date"
LOADS = Script(
    before=(
        "import offers.csv --run loads",
        f"{LOADS_BID} {WED} --first-day",
        f"{LOADS_DISPATCH} {WED}",
        f"{LOADS_BID} {THU}",
    ),
    after=(
        f"{LOADS_DISPATCH} {WED}",
        f"{LOADS_DISPATCH} {THU}",
        f"{LOADS_BID} {FRI}",
        f"{LOADS_DISPATCH} {FRI}",
    ),
)

EVALUATE = f"evaluate --prices p.csv --date {THU} --tariff tariff.yaml --run study"
STUDY = Script(
    before=(
        "generate --size 40 --seed 5 --run study",
        "aggregate --algo sa,dp,timer,fit,group --config small.yaml --run study",
        EVALUATE,
    ),
    after=("verify --run study", EVALUATE),
)

SCRIPTS = {"limits": LIMITS, "plain": PLAIN, "known": KNOWN, "loads": LOADS, "study": STUDY}


def outputs(command):
    """The tables and requests that belong to a command, by their paths in the run folder."""
    words, run = command.split(), Path(run_folder(command))
    if words[0] in ("bid", "dispatch"):
        folder = f"trading/{words[words.index('--date') + 1]}"
        names = {
            "bid": ("blockorders.json", "curveorders.json", "orders.csv"),
            "dispatch": ("schedule.csv", "ocpp*.json", "short.csv", "balance.csv", "intraday.csv"),
        }
        patterns = [f"{folder}/{name}" for name in names[words[0]]]
    else:
        patterns = {
            "reconcile": ["reconcile/*.csv", "reconcile/group/*.csv"],
            "evaluate": ["load.csv", "*/schedule.csv"],
            "verify": [],
        }[words[0]]
    return {path.relative_to(run): path for pattern in patterns for path in run.glob(pattern)}


def state_files(run):
    """The bytes of each file that holds trading state in format 2, by its path."""
    paths = (path for path in Path(run).rglob("[!.]*") if path.is_file() and is_state(path))
    return {path.as_posix(): path.read_bytes() for path in paths}
