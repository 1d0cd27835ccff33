"""`flexagg bid` and `flexagg dispatch`. Each trades either dated sessions, or the run's fleet."""

import datetime as dt
from pathlib import Path
from typing import Any, Unpack

from flexagg.api.arguments import PricesLike, TableLike, command, refuse
from flexagg.api.bid import BidResult, Exchange, bid_run
from flexagg.api.dispatch import dispatch_run
from flexagg.api.dispatch_result import DispatchResult
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.live_bid import live_bid_run
from flexagg.api.live_dispatch import live_dispatch_run
from flexagg.api.options import (
    BidArguments,
    BidOptions,
    ChargerOptions,
    DispatchArguments,
    DispatchOptions,
    ExchangeOptions,
    OutcomeOptions,
    only,
)
from flexagg.api.outcomes import GivenTrades
from flexagg.errors import InputError
from flexagg.formats.frames import table_source
from flexagg.trading.charger_plans import ChargerTerms

_OF_SESSIONS = (
    *("power_kw", "site_timezone", "margin", "charging", "intraday"),
    *("sites", "site_limit", "portfolio_limit"),
)
_NEEDS_SESSIONS = "goes with --sessions. Give that too."


@command(BidArguments)
def bid(
    day: dt.date,
    prices: PricesLike,
    sessions: TableLike | None = None,
    **options: Unpack[BidOptions],
) -> BidResult:
    """Write one delivery day's orders for the exchange. Nothing is submitted.

    That day's arrivals are forecast from `sessions`, or else they are the run's fleet. The purchase
    also covers earlier ones that are still to charge.
    """
    files, run = PriceFiles.of(prices, options, forecasts=options["price_forecast"]), options["run"]
    shared: dict[str, Any] = {
        "algo": options["strategy"],
        "exchange": Exchange(**only(ExchangeOptions, options)),
        "out": options["out"] and Path(options["out"]),
    }
    if sessions is None:
        refuse(options, (*_OF_SESSIONS, "forecast", "holidays", "last_day"), _NEEDS_SESSIONS)
        return bid_run(
            Path(run),
            day,
            files,
            options,
            first_day=options["is_first_day"],
            clock_hours=options["clock_hours"],
            **shared,
        )
    refuse(
        options, ["clock_hours"], "is for the run's fleet, and sessions have dates. Leave it out."
    )
    return live_bid_run(
        Path(run), day, sessions, files, options, last_day=options["last_day"], **shared
    )


@command(DispatchArguments)
def dispatch(
    day: dt.date,
    prices: PricesLike | None = None,
    sessions: TableLike | None = None,
    now: dt.datetime | None = None,
    **options: Unpack[DispatchOptions],
) -> DispatchResult:
    """Turn the auction's outcome into charging schedules. No charger is contacted.

    With `sessions` it schedules those who have arrived by `now`, and what is past stands. Without,
    it schedules the run's fleet.
    """
    files, run = PriceFiles.of(prices, options, balancing=options["balancing"]), options["run"]
    intraday_trades = options["intraday_trades"]
    shared: dict[str, Any] = {
        "trades": GivenTrades(**only(OutcomeOptions, options)),
        "chargers": ChargerTerms(**only(ChargerOptions, options)),
        "out": options["out"] and Path(options["out"]),
    }
    if sessions is None:
        refuse(
            {**options, "now": now},
            ("now", "intraday_trades", "trade_ahead_minutes", *_OF_SESSIONS),
            _NEEDS_SESSIONS,
        )
        return dispatch_run(
            Path(run),
            day,
            files,
            actual=options["actual"],
            clock_hours=options["clock_hours"],
            **shared,
        )
    refuse(
        options, ["actual", "clock_hours"], "is for the run's fleet. Leave it out, or --sessions."
    )
    refuse(
        options, ["tariff", "balancing"], "is for `bid` or `reconcile` where sessions are traded."
    )
    if now is None:
        raise InputError("Give the present too, as in --now 2024-10-27T18:30.")
    return live_dispatch_run(
        Path(run),
        day,
        sessions,
        files,
        options,
        now,
        intraday_trades=None
        if intraday_trades is None
        else table_source(intraday_trades, "intraday_trades"),
        trade_ahead_minutes=options["trade_ahead_minutes"],
        **shared,
    )
