"""Settle what was traded and charged, beside plug-in and the optimum."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from flexagg.market.settlement import Position, emissions_kg, settle, value_eur
from flexagg.model.arrays import Floats, Ints
from flexagg.model.schedule import Schedule
from flexagg.model.sessions import ROUNDING_S, car_years
from flexagg.studies.replay.references import (
    Tally,
    optimal_site_loads,
    optimum,
    optimum_label,
    plug_in_schedules,
)
from flexagg.studies.replay.results import SHORT_KWH, Replay
from flexagg.studies.replay.setup import ScoredDays
from flexagg.studies.replay.site_peaks import peak_fees_eur, scheduled_site_loads
from flexagg.trading.site_table import site_table
from flexagg.verify.schedules import ChargingPermissions, overload_faults, require_valid_schedule
from flexagg.verify.verdict import require_no_faults

SAME_ENERGY = 1e-4
"""Energies that differ by less than this share differ only by rounding to whole seconds."""


@dataclass(frozen=True, eq=False)
class Metering:
    """How the load of days that were really traded is known."""

    notes: list[str]
    """Sentences that say so."""
    is_estimate: bool = True
    correction_kw: Floats | None = None
    """What readings for the whole fleet add to the sessions' own loads, in each slot."""


@dataclass(eq=False)
class Account:
    """What one strategy bought for each slot, and what each day's arrivals drew."""

    day_ahead_kw: Floats
    intraday_kw: Floats
    schedules: list[Schedule]
    charging: str
    """Its value of the setting `charging`."""
    messages: int = 0
    """The plans that chargers were sent: one for each session, and one for each change."""
    flatness_waived: bool = False
    paid_eur: dict[dt.date, float] = field(default_factory=dict)
    """What the position cost on the days for which the exchange's own trades say so."""
    intraday_paid_eur: dict[dt.date, float] = field(default_factory=dict)
    drivers_are_known: bool = True
    """If not, a session may be short, and its last run may be cut at any length."""
    metering: Metering | None = None
    """Days that were really traded have this. What their sessions drew is a fact, and is not verified."""

    def position(self, scored: ScoredDays, day: dt.date) -> Position:
        slots = scored.slots_of(day)
        return Position(
            scored.rules.delivery_days(day),
            self.day_ahead_kw[slots],
            self.paid_eur.get(day),
            self.intraday_kw[slots],
            self.intraday_paid_eur.get(day),
        )

    def whole_schedule(self, scored: ScoredDays) -> Schedule:
        """Return the schedule of all scored sessions."""
        sizes = [len(scored.arrivals.of_day(day)) for day in scored.days]
        return Schedule.stacked(self.schedules, sizes)

    def runs_by_day(
        self, scored: ScoredDays, times: Callable[[Ints, str], Any]
    ) -> Iterator[dict[str, Any]]:
        """Yield the columns of each day's arrivals' schedule. `times` writes moments in a zone."""
        for day, runs in zip(scored.days, self.schedules, strict=True):
            yield {
                "id": scored.arrivals.of_day(day).ids[runs.session].astype(object),
                "start": times(runs.start_utc, scored.sessions.timezone),
                "end": times(runs.end_utc, scored.sessions.timezone),
                "power_kw": runs.power_kw,
            }


def settle_accounts(scored: ScoredDays, accounts: Mapping[str, Account]) -> Replay:
    """Verify each account's schedule, and return its costs and the references', by day and by slot."""
    nothing = np.zeros(scored.grid.slots)
    plug_in = Account(nothing, nothing, plug_in_schedules(scored), scored.settings.charging)
    tallies, undelivered, whole = {}, {}, {}
    for name, account in {"plug_in": plug_in, **accounts}.items():
        tallies[name] = _verified_tally(scored, account)
        if account is not plug_in:
            undelivered[name] = _undelivered(scored, plug_in, account)
        if scored.sites:
            whole[name] = _within_limits(scored, account, name)
    (tallies["optimal"], gap), sessions = optimum(scored), scored.sessions
    fees_eur = _peak_fees_eur(scored, {"plug_in": plug_in, **accounts}, tallies)
    return Replay(
        scored.grid,
        scored.last_day,
        _daily(scored, accounts, tallies, undelivered, fees_eur),
        {name: tally.load_kw for name, tally in tallies.items()},
        {name: account.day_ahead_kw for name, account in accounts.items()},
        {name: account.intraday_kw for name, account in accounts.items()},
        len(sessions),
        {name: sessions.shortfall_table(tally.short_kwh) for name, tally in tallies.items()},
        site_table(sessions, whole, scored.sites, scored.grid.slot_s, scored.settings.chargers)
        if scored.sites
        else None,
        optimum_label(scored),
        {name: account.messages / len(sessions) - 1 for name, account in accounts.items()},
        tuple(name for name, account in accounts.items() if account.flatness_waived),
        car_years(
            sessions, scored.grid.start_utc, scored.rules.delivery_days(scored.last_day).end_utc
        ),
        scored.prices.spot_eur_mwh,
        _mean_tariff_eur_mwh(scored),
        sessions.timezone,
        {name: _count_short(tally, tallies["plug_in"]) for name, tally in tallies.items()},
        100 * gap,
        "timer" in accounts and scored.settings.drivers != "learned",
    )


def _peak_fees_eur(
    scored: ScoredDays, accounts: Mapping[str, Account], tallies: Mapping[str, Tally]
) -> dict[str, Floats]:
    """Return the peak fee that each tally's load pays on each day. The optimum has no account."""
    if not scored.market_data.has_peak_fee:
        return dict.fromkeys(tallies, np.zeros(len(scored.days)))
    site_loads = {
        name: scheduled_site_loads(scored, account.whole_schedule(scored))
        for name, account in accounts.items()
    } | {"optimal": optimal_site_loads(scored)}
    return {
        name: peak_fees_eur(scored, site_loads[name], tally.load_kw)
        for name, tally in tallies.items()
    }


def _count_short(tally: Tally, plug_in: Tally) -> int:
    """Count the sessions that got over `SHORT_KWH` less than charging at plug-in gives them."""
    return int((tally.short_kwh.sub(plug_in.short_kwh, fill_value=0) > SHORT_KWH).sum())


def _undelivered(scored: ScoredDays, plug_in: Account, account: Account) -> Tally:
    """Tally the last part of each session's charge at plug-in, as far as an account did not deliver it."""
    tally = Tally.empty(scored)
    for number, day in enumerate(() if account.drivers_are_known else scored.days):
        rows, runs = scored.arrivals.rows_of(day), plug_in.schedules[number]
        rest = runs.beyond(account.schedules[number].by_session_kwh(rows.stop - rows.start))
        rest = rest.take(rest.end_utc - rest.start_utc > ROUNDING_S)
        tally.add_load(number, np.arange(rows.start, rows.stop), rest)
    return tally


def _mean_tariff_eur_mwh(scored: ScoredDays) -> Floats:
    tariffs, energy_kwh = (
        scored.by_tariff(np.arange(len(scored.sessions))),
        scored.sessions.energy_kwh,
    )
    weights = [energy_kwh[has_tariff].sum() + 1e-9 for has_tariff, _ in tariffs]
    return np.asarray(np.average([prices for _, prices in tariffs], axis=0, weights=weights))


def _verified_tally(scored: ScoredDays, account: Account) -> Tally:
    tally, settings = Tally.empty(scored), scored.settings.changed(charging=account.charging)
    for number, (day, schedule) in enumerate(zip(scored.days, account.schedules, strict=True)):
        rows, sessions = scored.arrivals.rows_of(day), scored.arrivals.of_day(day)
        allowed = ChargingPermissions.of(sessions, scored.sites, settings)
        if not account.drivers_are_known:
            anyone = np.ones(len(sessions), bool)
            # The simulated chargers have held each plan to the rules on runs, with any restarts.
            zeros = np.zeros(len(sessions), np.int64)
            allowed = ChargingPermissions(
                anyone, anyone, zeros, zeros + len(schedule), allowed.min_power_kw
            )
        if account.metering is None:
            require_valid_schedule(sessions, schedule, f"for the arrivals of {day}", allowed)
        tally.add_schedule(number, np.arange(rows.start, rows.stop), schedule)
    if account.metering and account.metering.correction_kw is not None:
        tally.add_fleet_load(account.metering.correction_kw, _mean_tariff_eur_mwh(scored))
    return tally


def _within_limits(scored: ScoredDays, account: Account, name: str) -> Schedule:
    """Return the schedule of all days, verified against the limits."""
    schedule = account.whole_schedule(scored)
    if account.metering is None:
        faults = overload_faults(scored.sessions, schedule, scored.sites, scored.settings.chargers)
        require_no_faults(f"The schedule of {name}", faults)
    return schedule


def _mean_co2_kg_kwh(tally: Tally) -> float:
    """Return the mean carbon intensity of a tally's energy, or NaN if no intensity was given."""
    if (co2_g_kwh := tally.scored.prices.co2_g_kwh) is None:
        return np.nan
    emitted_kg = emissions_kg(tally.load_kw, co2_g_kwh, tally.scored.grid.slot_h)
    return emitted_kg / max(float(tally.energy_kwh.sum()), 1e-9)


def _daily(
    scored: ScoredDays,
    accounts: Mapping[str, Account],
    tallies: Mapping[str, Tally],
    undelivered: Mapping[str, Tally],
    fees_eur: Mapping[str, Floats],
) -> pd.DataFrame:
    """Return a row for each day and strategy.

    A day's costs are those of that delivery day. Its saving is that of the sessions that arrive
    on it, at spot and tariff, less what the day's trades and imbalance cost beyond spot. So a day
    is not blamed for energy that waited for it, and the savings add up to the difference in cost.
    The driver's saving is that in the delivery day's tariff. The price impact counts by delivery day too,
    and so does the day's share of the peak fee.

    Energy that is not delivered is no saving, so it is valued at what its session would have paid for
    it at plug-in. Any other difference in energy is valued at plug-in's mean price. That is what a limit
    costs known drivers, or lets a strategy deliver beyond plug-in. What a fleet's meter shows beyond its
    sessions would have been drawn at plug-in too, so it is valued at the mean price that it was drawn at.

    The emissions, and the saving in them, count by delivery day. They treat a difference in energy alike.
    """
    plug_in, slot_h = tallies["plug_in"], scored.grid.slot_h
    delivered_kwh = max(plug_in.energy_kwh.sum(), 1e-9)
    plug_in_rise_eur_mwh = scored.rules.impact_on(scored.grid) * plug_in.load_kw
    mean_rise_eur_kwh = value_eur(plug_in.load_kw, plug_in_rise_eur_mwh, slot_h) / delivered_kwh
    rows: list[dict[str, Any]] = []
    for name, tally in tallies.items():
        missed = undelivered.get(name) or Tally.empty(scored)
        more_kwh = tally.energy_kwh + missed.energy_kwh - plug_in.energy_kwh
        more_kwh *= abs(more_kwh.sum()) > SAME_ENERGY * delivered_kwh
        is_extra = tally.fleet_kwh > 0 and more_kwh.sum() > 0
        more_eur_kwh, more_tariff_eur_kwh = (tally if is_extra else plug_in).mean_prices_eur_kwh()
        more_eur_kwh += mean_rise_eur_kwh
        savings_eur = plug_in.cost_eur - missed.cost_eur - tally.cost_eur + more_kwh * more_eur_kwh
        tariff_savings_eur = (
            (
                plug_in.tariff_eur_mwh_times_kw
                - missed.tariff_eur_mwh_times_kw
                - tally.tariff_eur_mwh_times_kw
            )
            * slot_h
            / 1000
        )
        account, all_prices = accounts.get(name), tally.prices
        more_co2_kg = more_kwh * _mean_co2_kg_kwh(tally if is_extra else plug_in)
        for number, day in enumerate(scored.days):
            slots = scored.slots_of(day)
            load_kw, prices = tally.load_kw[slots], all_prices.take(slots)
            position = (
                account.position(scored, day)
                if account
                else Position(scored.rules.delivery_days(day), load_kw)
            )
            fee_eur, plug_in_fee_eur = (float(fees_eur[each][number]) for each in (name, "plug_in"))
            costs = settle(position, load_kw, prices, scored.rules, peak_fee_eur=fee_eur)
            beyond_spot_eur = costs.total_eur - value_eur(load_kw, prices.total_eur_mwh, slot_h)
            delivered_kw = plug_in.load_kw[slots] - missed.load_kw[slots]
            beyond_spot_eur -= value_eur(delivered_kw, plug_in_rise_eur_mwh[slots], slot_h)
            rows.append(
                {
                    "date": day,
                    "strategy": name,
                    **costs.parts_eur(),
                    "saving_eur": 0.0
                    if name == "plug_in"
                    else savings_eur[number] - beyond_spot_eur + plug_in_fee_eur,
                    "energy_kwh": costs.energy_kwh,
                    "intraday_kwh": costs.intraday_kwh,
                    "imbalance_kwh": costs.imbalance_kwh,
                    "peak_kw": costs.peak_kw,
                    "driver_saving_eur": tariff_savings_eur[slots].sum()
                    + more_kwh[number] * more_tariff_eur_kwh
                    + (plug_in_fee_eur - fee_eur),
                    "imbalance_beyond_spot_eur": costs.imbalance_beyond_spot_eur,
                    "impact_eur": costs.impact_eur,
                    "peak_fee_eur": costs.peak_fee_eur,
                }
            )
            if prices.co2_g_kwh is not None:
                saved_kg = emissions_kg(delivered_kw - load_kw, prices.co2_g_kwh, slot_h)
                rows[-1]["average_co2_kg"] = costs.average_co2_kg
                rows[-1]["average_co2_saving_kg"] = saved_kg + more_co2_kg[number]
    return pd.DataFrame(rows).sort_values("date", kind="stable", ignore_index=True)
