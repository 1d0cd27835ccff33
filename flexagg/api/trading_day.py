"""`flexagg bid` and `flexagg dispatch`. Each trades either dated sessions, or the run's fleet."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any, Literal, Unpack

from pydantic import Field

from flexagg.api.arguments import (
    Charging,
    ConfigLike,
    File,
    FleetLike,
    Limit,
    Minutes,
    PowerKw,
    PriceReading,
    PricesLike,
    Rate,
    Reading,
    Remainder,
    Rules,
    Settings,
    TableLike,
    TariffLike,
    checked,
    option_group,
    refuse,
)
from flexagg.api.bid import BidResult, ExchangeOptions, bid_run
from flexagg.api.dispatch import dispatch_run
from flexagg.api.dispatch_result import DispatchResult
from flexagg.api.live_bid import live_bid_run
from flexagg.api.live_dispatch import live_dispatch_run
from flexagg.api.outcomes import GivenTrades
from flexagg.api.price_files import PriceFiles
from flexagg.api.session_files import SessionFiles
from flexagg.api.settings import BiddingOptions
from flexagg.api.site_limits import SiteLimits
from flexagg.errors import InputError
from flexagg.formats.frames import table_source
from flexagg.store.run import DEFAULT_RUN
from flexagg.trading.charger_plans import ChargerTerms

_OF_SESSIONS = (
    *("power_kw", "site_timezone", "margin", "charging", "intraday"),
    *("sites", "site_limit", "portfolio_limit"),
)
_NEEDS_SESSIONS = "goes with --sessions. Give that too."


@checked
def bid(
    day: dt.date,
    prices: PricesLike,
    sessions: TableLike | None = None,
    *,
    strategy: str = "group",
    contracts: File | None = None,
    portfolio: str | None = None,
    portfolio_exchange_rate: Rate | None = None,
    is_first_day: bool = False,
    clock_hours: bool = False,
    last_day: dt.date | None = None,
    zone: str | None = None,
    tariff: TariffLike | None = None,
    tariff_exchange_rate: Rate | None = None,
    lot_kw: float | None = None,
    margin: Minutes | None = None,
    charging: Charging | None = None,
    intraday: float | None = None,
    sites: TableLike | None = None,
    site_limit: Limit | None = None,
    portfolio_limit: Limit | None = None,
    power_kw: PowerKw | None = None,
    site_timezone: str | None = None,
    forecast: TableLike | None = None,
    price_forecast: PricesLike | None = None,
    holidays: str | None = None,
    config: ConfigLike | None = None,
    market: str | None = None,
    slot_minutes: int | None = None,
    price_limit: float | None = None,
    reading: Reading | None = None,
    remainder: Remainder | None = None,
    rules: Rules | None = None,
    settings: Settings | None = None,
    out: File | None = None,
    run: File = DEFAULT_RUN,
    **price_reading: Unpack[PriceReading],
) -> BidResult:
    """Write one delivery day's orders for the exchange. Nothing is submitted.

    That day's arrivals are forecast from `sessions`, or else they are the run's fleet. The purchase
    also covers earlier ones that are still to charge. `flexagg bid --help` explains the arguments.
    """
    arguments = dict(locals())
    files, bidding = PriceFiles.of(arguments), BiddingOptions.of(arguments)
    shared: dict[str, Any] = {
        "algo": strategy,
        "exchange": option_group(ExchangeOptions, arguments),
        "out": out and Path(out),
    }
    if sessions is None:
        refuse(arguments, (*_OF_SESSIONS, "forecast", "holidays", "last_day"), _NEEDS_SESSIONS)
        return bid_run(
            Path(run),
            day,
            files,
            bidding,
            first_day=is_first_day,
            clock_hours=clock_hours,
            **shared,
        )
    refuse(
        arguments, ["clock_hours"], "is for the run's fleet, and sessions have dates. Leave it out."
    )
    records, limits = option_group(SessionFiles, arguments), option_group(SiteLimits, arguments)
    return live_bid_run(
        Path(run), day, records, files, bidding, limits, last_day=last_day, **shared
    )


@checked
def dispatch(
    day: dt.date,
    prices: PricesLike | None = None,
    sessions: TableLike | None = None,
    now: dt.datetime | None = None,
    *,
    trades: File | None = None,
    all_rejected: bool = False,
    actual: FleetLike | None = None,
    clock_hours: bool = False,
    balancing: PricesLike | None = None,
    zone: str | None = None,
    tariff: TariffLike | None = None,
    tariff_exchange_rate: Rate | None = None,
    margin: Minutes | None = None,
    charging: Charging | None = None,
    intraday: float | None = None,
    sites: TableLike | None = None,
    site_limit: Limit | None = None,
    portfolio_limit: Limit | None = None,
    power_kw: PowerKw | None = None,
    site_timezone: str | None = None,
    intraday_trades: TableLike | None = None,
    trade_ahead_minutes: Minutes | None = None,
    ocpp_unit: Literal["W", "A"] = ChargerTerms.ocpp_unit,
    voltage: Annotated[float, Field(ge=100, le=300)] = ChargerTerms.voltage,
    phases: Annotated[int, Field(ge=1, le=3)] | None = None,
    ocpp_stack_level: Annotated[int, Field(ge=0, le=1000)] = ChargerTerms.ocpp_stack_level,
    ocpp_max_periods: Annotated[int, Field(ge=3, le=1024)] = ChargerTerms.ocpp_max_periods,
    out: File | None = None,
    run: File = DEFAULT_RUN,
    **price_reading: Unpack[PriceReading],
) -> DispatchResult:
    """Turn the auction's outcome into charging schedules. No charger is contacted.

    With `sessions` it schedules those who have arrived by `now`, and what is past stands. Without,
    it schedules the run's fleet. `flexagg dispatch --help` explains the arguments.
    """
    arguments = dict(locals())
    files = PriceFiles.of(arguments)
    shared: dict[str, Any] = {
        "trades": option_group(GivenTrades, arguments),
        "chargers": option_group(ChargerTerms, arguments),
        "out": out and Path(out),
    }
    if sessions is None:
        refuse(
            arguments,
            ("now", "intraday_trades", "trade_ahead_minutes", *_OF_SESSIONS),
            _NEEDS_SESSIONS,
        )
        return dispatch_run(Path(run), day, files, actual=actual, clock_hours=clock_hours, **shared)
    refuse(
        arguments, ["actual", "clock_hours"], "is for the run's fleet. Leave it out, or --sessions."
    )
    refuse(
        arguments, ["tariff", "balancing"], "is for `bid` or `reconcile` where sessions are traded."
    )
    if now is None:
        raise InputError("Give the present too, as in --now 2024-10-27T18:30.")
    return live_dispatch_run(
        Path(run),
        day,
        option_group(SessionFiles, arguments),
        files,
        BiddingOptions.of(arguments),
        option_group(SiteLimits, arguments),
        now,
        intraday_trades=None
        if intraday_trades is None
        else table_source(intraday_trades, "intraday_trades"),
        trade_ahead_minutes=trade_ahead_minutes,
        **shared,
    )
