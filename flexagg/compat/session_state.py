"""Read the state of trading on sessions, as format version 2 stored it.

`trading/desk/` holds the sessions that were still being planned, and the intraday trades.
`trading/DATE/state/` holds that day's purchase, its outcome, and a log of the sessions that arrived
on it. Each is a sealed JSON record beside an `.npz` file, whose keys are those of that release.
"""

import datetime as dt
import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexagg.bidding.rolling_bid import ExpectedPrices
from flexagg.compat.fleet_state import open_record
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.formats.nordpool.requests import Auction
from flexagg.formats.tariffs.stored import tariff_from
from flexagg.market.clearing import AuctionOrder
from flexagg.market.purchase import Outcome, Purchase
from flexagg.market.rules import MarketRules
from flexagg.market.settlement import Position
from flexagg.model.arrays import Ints
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import Sessions
from flexagg.model.settings import ChargerSettings, DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.sockets import Sockets
from flexagg.model.time_grid import HOUR_S, TimeGrid, local_time
from flexagg.scheduling import Surcharges
from flexagg.store.database import RESTORE
from flexagg.trading.events import BidPlaced, IntradayTrades, LoadPlanned, Terms
from flexagg.trading.portfolio import Outlook, Portfolio, day_ordinals
from flexagg.trading.profile_update import profiles_of_plans
from flexagg.trading.session_table import FOREVER_UTC, Kind, SessionTable

PURCHASE, OUTCOME, ARRIVALS = "purchase.json", "outcome.json", "arrivals.json"
DESK, INTRADAY = Path("trading/desk/desk.json"), Path("trading/desk/intraday.json")
NUMBERS_A_DAY = 10**9
"""The desk numbered a real session as its day's ordinal times this, plus its row in that day's log."""
UNRESERVED = -2
"""The desk's number of a forecast session without a reservation. Other forecast ones had -1."""

Arrays = dict[str, Any]


def read_rolling_bid(state: Path, day: dt.date) -> tuple[BidPlaced, Auction, SessionTable, float]:
    """Return the bid in a day's folder `state`, its auction, its forecast, and its largest underforecast."""
    record, arrays = _read(state / PURCHASE)
    config, tariff = Config.model_validate(record["settings"]), record["tariff"]
    # The release listed intraday trades up to their gate closure, and its bids keep to that.
    config = config.changed(dispatch=config.dispatch.changed(intraday_lead_minutes=0))
    orders = [
        AuctionOrder(name, arrays[f"blocks.{name}"], limit)
        for name, limit in record["orders"].items()
    ]
    expected, limits = _part(arrays, "expectation"), _part(arrays, "sites")
    placed = BidPlaced(
        Purchase(day, config.market, orders, arrays["curve_kw"]),
        record["strategy"],
        Terms(config, tariff and tariff_from(tariff), record["timezone"]),
        record["flatness_waived"],
        ExpectedPrices(
            _grid(expected),
            expected["price_eur_mwh"],
            expected["tariff_eur_mwh"],
            _surcharges(expected),
            expected.get("response"),
        ),
        _sites(limits) if limits else None,
    )
    forecast = _forecast(_part(expected, "needs"), day.toordinal(), record["timezone"])
    return placed, Auction.from_record(record["auction"]), forecast, expected["excess"]


def read_outcome(state: Path, day: dt.date, rules: MarketRules) -> Outcome:
    """Read the outcome in a day's folder `state`."""
    record, arrays = _read(state / OUTCOME)
    position = Position(rules.delivery_days(day), arrays["day_ahead_kw"], record["paid_eur"])
    return Outcome(record["accepted"], position, record.get("preliminary", False))


def with_desk(portfolio: Portfolio, run: Path, logs: dict[dt.date, Path]) -> Portfolio:
    """Add all that the dispatches stored to a portfolio that holds the bids and their forecasts.

    `logs` has the file of each day's arrivals.
    """
    if not (run / DESK).exists():
        if logs:
            raise InputError(f"{run / DESK} is missing. {RESTORE}")
        return portfolio
    desk, timezone = _read(run / DESK)[1], portfolio.rules.timezone
    costs, result_day, outlook, planned = _part(desk, "costs"), None, None, None
    if "newest_day_utc" in desk:
        result_day = local_time(desk["newest_day_utc"], timezone).date()
        outlook = Outlook(
            _grid(desk), desk["price_eur_mwh"], _surcharges(desk), desk["forecast_excess"]
        )
    if costs:
        planned = LoadPlanned(desk["replanned_utc"], costs["load_kw"], costs["softness_kw"])
    trades = IntradayTrades()
    if (run / INTRADAY).exists():
        made = _read(run / INTRADAY)[1]
        trades = IntradayTrades(
            made["ids"],
            made["start_utc"],
            made["power_kw"],
            made["price_eur_mwh"],
            made.get("spread_eur_mwh"),
        )

    pending = portfolio.table
    if result_day:
        pending = pending.where(pending.days > result_day.toordinal())
    dispatched = _dispatched(desk, logs, portfolio, run)
    portfolio = replace(
        portfolio,
        table=SessionTable.joined([pending, dispatched]),
        next_number=int((~dispatched.is_forecast).sum()),
        last_dispatch_utc=desk["now_utc"],
        sites=_sites(_part(desk, "sites")),
        limits_since_utc=desk["limits_since_utc"],
        intraday=trades,
        traded_until_utc=desk["traded_until_utc"],
        result_day=result_day,
        outlook=outlook,
        planned_load=planned,
        plans_are_current=planned is not None,
    )
    return _with_chargers(portfolio, dispatched.where(~dispatched.is_forecast))


def _with_chargers(portfolio: Portfolio, real: SessionTable) -> Portfolio:
    """Add the sockets, the sites' names and the profiles in force, none of which the release stored.

    It was given the chargers' settings anew each time, so the profiles are those at the defaults. If a plan
    behind a limit does not keep to those, the next dispatch makes all such plans anew.
    """
    sessions, sites, defaults = real.sessions, portfolio.sites, ChargerSettings()
    if sessions.sites is not None:
        sites = replace(
            sites, names=pd.unique(sessions.sites[np.isin(sessions.keys_of_sites(), sites.keys)])
        )
    runs = real.plans.between(portfolio.last_dispatch_utc, FOREVER_UTC)
    runs = runs.take(sites.are_limited(sessions.keys_of_sites())[runs.session])
    watts = (1000 * runs.power_kw).round(6)
    periods = np.bincount(runs.session, 2 - runs.meets_next()) + 1
    min_kw = defaults.min_kw(sessions.phase_counts(None))[runs.session]
    fit = ((watts % 1 == 0) & (runs.power_kw >= min_kw)).all() and (
        periods <= defaults.ocpp_max_periods
    ).all()
    return replace(
        portfolio,
        sites=sites,
        planned_chargers=defaults if fit else None,
        sockets=Sockets().with_those_of(sessions),
        profiles=profiles_of_plans(portfolio),
    )


def _dispatched(
    desk: Arrays, logs: dict[dt.date, Path], portfolio: Portfolio, run: Path
) -> SessionTable:
    """Join the logs and the desk, which held an open session and its plan a second time."""
    numbers, needs = desk["numbers"], _part(desk, "needs")
    is_real, timezone = numbers >= 0, portfolio.terms.site_timezone
    tables, desk_numbers = [SessionTable.empty(timezone)], [np.empty(0, np.int64)]
    for day, path in logs.items():
        tables.append(_logged(_read(path)[1], day, sum(map(len, tables))))
        desk_numbers.append(day.toordinal() * NUMBERS_A_DAY + np.arange(len(tables[-1])))
    real, logged_numbers = SessionTable.joined(tables), np.concatenate(desk_numbers)
    if len(lost := np.setdiff1d(numbers[is_real], logged_numbers)):
        day = dt.date.fromordinal(lost[0] // NUMBERS_A_DAY)
        raise InputError(f"{run} has lost its record of the arrivals of {day}. {RESTORE}")
    rows = np.searchsorted(logged_numbers, numbers[is_real])
    real = real.updated(
        rows,
        is_open=True,
        deadline_utc=needs["deadline_utc"][is_real],
        duration_s=needs["duration_s"][is_real],
    )

    # The desk did not say of which day a forecast session was. Each is of a day that was bought.
    expected = {name: values[~is_real] for name, values in needs.items()}
    days = np.minimum(
        day_ordinals(expected["arrival_utc"], portfolio.rules.timezone),
        local_time(desk["bought_until_utc"] - 1, portfolio.rules.timezone).toordinal(),
    )
    forecast = replace(
        _forecast(expected, days, timezone),
        plans=_schedule(_part(desk, "plans")).of_sessions(~is_real),
        is_open=np.ones(len(expected["arrival_utc"]), bool),
        is_unreserved=numbers[~is_real] == UNRESERVED,
    )
    real_ranks = np.full(len(real), -1)
    real_ranks[rows] = np.flatnonzero(is_real)
    ranks = np.append(np.flatnonzero(~is_real), real_ranks)
    return SessionTable.joined([forecast, real]).sorted_by(ranks)


def _logged(log: Arrays, day: dt.date, first_number: int) -> SessionTable:
    """Return a day's log as closed sessions."""
    fields = _part(log, "sessions")
    sessions = Sessions(
        fields["ids"],
        fields["arrival_utc"],
        fields["departure_utc"],
        fields["energy_kwh"],
        fields["power_kw"],
        timezone=fields["timezone"],
        vehicles=fields.get("vehicles"),
        chargers=fields.get("chargers"),
        sites=fields.get("sites"),
        phases=fields["phases"],
        can_pause=fields["can_pause"],
        site_keys=fields["site_keys"],
    )
    # Of a session that was reported late, the log kept what the rest of its stay could give.
    reachable_s = log["reachable_kwh"] / sessions.power_kw * HOUR_S
    known_utc = np.where(
        np.isfinite(reachable_s), sessions.departure_utc - reachable_s, sessions.plugged_in_utc()[0]
    )
    table = SessionTable.of_new(
        sessions,
        Kind.ARRIVED,
        day.toordinal(),
        np.rint(known_utc).astype(np.int64),
        first_number,
        Sites(),
        DispatchSettings(),
    )
    return replace(
        table,
        plans=_schedule(_part(log, "schedule")),
        is_open=np.zeros(len(table), bool),
        plans_sent=log["plans"],
        may_be_short=log["allowed.may_be_short"],
        min_run_s=log["allowed.min_run_s"],
        max_runs=log["allowed.max_runs"],
    )


def _forecast(needs: Arrays, days: Ints | int, timezone: str) -> SessionTable:
    """Return stored needs as forecast sessions. Their minimum power says how many phases they have."""
    power_kw = needs["power_kw"]
    sessions = Sessions(
        np.full(len(power_kw), "", dtype=object),
        needs["arrival_utc"].astype(np.float64),
        needs["departure_utc"].astype(np.float64),
        power_kw * needs["duration_s"] / HOUR_S,
        power_kw,
        timezone,
        phases=np.digitize(np.asarray(needs["min_power_kw"]), [1.38, 2.76], right=True) + 1,
        can_pause=needs["pauses"].astype(np.int64),
        site_keys=needs["site_keys"],
    )
    table = SessionTable.of_new(sessions, Kind.FORECAST, days, 0, 0, Sites(), DispatchSettings())
    return replace(table, deadline_utc=needs["deadline_utc"], duration_s=needs["duration_s"])


def _read(path: Path) -> tuple[dict[str, Any], Arrays]:
    """Return a sealed record and its arrays. A single value was stored as an array without axes."""
    sealed = open_record(path)
    with np.load(io.BytesIO(sealed.companions[f"{path.stem}.npz"]), allow_pickle=False) as file:
        stored = {name: file[name] for name in file.files}
    arrays = {
        name: values.astype(object) if values.dtype.kind == "U" else values
        for name, values in stored.items()
    }
    return sealed.record, {
        name: values if values.ndim else values.item() for name, values in arrays.items()
    }


def _part(arrays: Arrays, name: str) -> Arrays:
    """Return the arrays whose keys start with this name and a dot, without that start."""
    prefix = f"{name}."
    return {
        key.removeprefix(prefix): values for key, values in arrays.items() if key.startswith(prefix)
    }


def _grid(arrays: Arrays) -> TimeGrid:
    return TimeGrid(
        *(arrays[f"grid.{name}"] for name in ("start_utc", "slot_minutes", "slots", "timezone"))
    )


def _surcharges(arrays: Arrays) -> Surcharges:
    return Surcharges(*(arrays[f"surcharges.{name}"] for name in ("keys", "rows", "eur_mwh")))


def _sites(arrays: Arrays) -> Sites:
    return Sites(
        *(arrays[name] for name in ("keys", "own_kw", "other_kw", "portfolio_kw", "timezone"))
    )


def _schedule(arrays: Arrays) -> Schedule:
    return Schedule(*(arrays[name] for name in ("session", "start_utc", "end_utc", "power_kw")))
