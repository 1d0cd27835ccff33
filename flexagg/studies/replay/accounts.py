"""Settle what was traded and charged, beside plug-in and the optimum."""

import datetime as dt
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from flexagg.market.position import Position
from flexagg.market.settlement import settle, value_eur
from flexagg.model.arrays import Floats, Ints
from flexagg.model.open_runs import OpenRuns
from flexagg.model.schedule import Schedule
from flexagg.model.time_grid import HOUR_S
from flexagg.studies.replay.results import Replay, vehicle_years
from flexagg.studies.replay.setup import ScoredDays
from flexagg.trading.placing import cheapest_starts
from flexagg.verify.schedules import require_valid_schedule


@dataclass(eq=False)
class Account:
    """What one strategy bought for each slot, and when it started each session."""

    position_kw: Floats
    starts_utc: Ints
    plans: int = 0
    """The plans that chargers were sent: one for each session, and one for each change."""
    flatness_waived: bool = False
    paid_eur: dict[dt.date, float] = field(default_factory=dict)
    """What the position cost on the days for which the exchange's own trades say so."""


def schedules(scored: ScoredDays, account: Account) -> Iterator[tuple[slice, Schedule]]:
    """Yield the verified schedule of each day's arrivals, with their rows among the sessions."""
    for day in scored.days:
        rows = scored.arrivals.rows_of(day)
        sessions = scored.sessions.take(rows)
        schedule = Schedule.at_full_power(OpenRuns.of(sessions), account.starts_utc[rows])
        require_valid_schedule(sessions, schedule, f"for the arrivals of {day}")
        yield rows, schedule


def settle_accounts(scored: ScoredDays, accounts: Mapping[str, Account]) -> Replay:
    """Return the costs of each account and of the two references, by day and by slot.

    A day's costs are those of that delivery day. Its saving is that of the sessions that arrive
    on it, at spot and tariff, less what the day's imbalance costs beyond spot. So a day is not
    blamed for energy that waited for it, and the savings still add up to the difference in cost.
    """
    grid, price_eur_mwh = scored.grid, scored.prices.total_eur_mwh
    loads_kw = {name: np.zeros(grid.slots) for name in ("plug_in", *accounts, "optimal")}
    arrivals_eur: dict[str, list[float]] = {name: [] for name in loads_kw}

    def add(name: str, schedule: Schedule) -> None:
        load_kw = schedule.load_kw(grid)
        loads_kw[name] += load_kw
        arrivals_eur[name].append(value_eur(load_kw, price_eur_mwh, grid.slot_h))

    for day in scored.days:
        runs = OpenRuns.of(scored.arrivals.of_day(day))
        add("plug_in", Schedule.at_full_power(runs, runs.arrival_utc))
        add("optimal", Schedule.at_full_power(runs, cheapest_starts(runs, grid, price_eur_mwh)))
    for name, account in accounts.items():
        for _, schedule in schedules(scored, account):
            add(name, schedule)

    rows: list[dict[str, Any]] = []
    for number, day in enumerate(scored.days):
        slots, day_grid = scored.slots_of(day), scored.rules.delivery_days(day)
        prices = scored.prices.take(slots)
        for name, whole_load_kw in loads_kw.items():
            load_kw, own = whole_load_kw[slots], accounts.get(name)
            position = (
                Position(day_grid, own.position_kw[slots], own.paid_eur.get(day))
                if own
                else Position(day_grid, load_kw)
            )
            costs = settle(position, load_kw, prices, scored.rules)
            beyond_spot_eur = costs.total_eur - value_eur(
                load_kw, prices.total_eur_mwh, grid.slot_h
            )
            saving_eur = (
                arrivals_eur["plug_in"][number] - arrivals_eur[name][number] - beyond_spot_eur
            )
            rows.append(
                {
                    "date": day,
                    "strategy": name,
                    **costs.parts_eur(),
                    "saving_eur": 0.0 if name == "plug_in" else saving_eur,
                    "energy_kwh": costs.energy_kwh,
                    "imbalance_kwh": costs.imbalance_kwh,
                    "peak_kw": load_kw.max(),
                }
            )
    sessions = scored.sessions
    servable_kwh = sessions.power_kw * (sessions.departure_utc - sessions.arrival_utc) / HOUR_S
    short_kwh = sessions.energy_kwh - servable_kwh
    return Replay(
        grid,
        scored.last_day,
        pd.DataFrame(rows),
        loads_kw,
        {
            name: accounts[name].position_kw if name in accounts else loads_kw[name]
            for name in loads_kw
        },
        len(sessions),
        float(short_kwh[short_kwh > 1e-6].sum()),
        {name: account.plans / len(sessions) - 1 for name, account in accounts.items()},
        tuple(name for name, account in accounts.items() if account.flatness_waived),
        vehicle_years(
            sessions, grid.start_utc, scored.rules.delivery_days(scored.last_day).end_utc
        ),
    )
