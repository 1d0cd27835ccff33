"""A replay's summary: its totals, what it ran on, and the assumptions behind it."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from flexagg.config import Config
from flexagg.forecast.price_errors import forecast_accuracy
from flexagg.forecast.sessions import SessionForecaster
from flexagg.market.rules import market_name
from flexagg.model.sessions import YEAR_S, Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.statements import are_known
from flexagg.model.time_grid import DAY_S
from flexagg.report.assumptions import (
    charging_assumptions,
    driver_assumptions,
    impact_assumptions,
    intraday_assumptions,
    peak_fee_assumptions,
)
from flexagg.report.tables import rows_of
from flexagg.studies.replay.accounts import Account
from flexagg.studies.replay.results import SHORT_KWH, Replay
from flexagg.studies.replay.setup import ScoredDays

MAX_LISTED = 1000
"""A summary lists at most this many short sessions of a strategy. Its `short.csv` has them all."""


def replay_record(
    replay: Replay,
    scored: ScoredDays,
    accounts: Mapping[str, Account],
    config: Config,
    forecaster: SessionForecaster | None,
) -> dict[str, Any]:
    """Return the content of `summary.json`. Days that were really traded have no `forecaster`."""
    spread = scored.settings.intraday_spread_eur_mwh
    metering = next(iter(accounts.values())).metering
    spot, summary = scored.market_data.spot, replay.summary()
    years = ((scored.last_day - scored.first_day).days + 1) * DAY_S / YEAR_S
    return {
        "from": str(scored.first_day),
        "to": str(scored.last_day),
        "market": market_name(scored.rules),
        "prices": {"source": spot.source, "zone": spot.zone},
        "sessions": {
            "source": scored.arrivals.source,
            "count": replay.sessions,
            "energy_kwh": summary.loc["plug_in", "energy_kwh"],
            "origin": scored.sessions.origin or "recorded",
            "vehicle_years": replay.vehicle_years,
            "cars": scored.sessions.drawn_cars or replay.vehicle_years / years,
            "forecast_source": forecaster
            and forecaster.user_forecast
            and forecaster.user_forecast.source,
        },
        "forecast": forecaster
        and forecaster.score(scored.first_day, scored.last_day, scored.rules),
        "price_forecasts": forecast_accuracy(scored.market_data, scored.auctions, config.strategy),
        "really_traded": forecaster is None,
        "load_is_estimated": metering and metering.is_estimate,
        "reported_strategy": reported_strategy(accounts),
        "drivers": drivers_label(scored.sessions, config.dispatch, is_live=forecaster is None),
        "by_drivers": {},
        "tariff": scored.market_data.tariff and scored.market_data.tariff.description,
        "optimal": replay.optimum,
        "optimal_gap_pct": replay.optimal_gap_pct,
        "assumptions": [
            *_market_assumptions(scored, config, forecaster),
            *(metering.notes if metering else ()),
            *driver_assumptions(scored.sessions, config.dispatch, is_live=forecaster is None),
            *_trading_assumptions(scored, replay, accounts),
        ],
        "settings": {
            name: getattr(config, name).plain()
            for name in ("market", "strategy", "dispatch", "limits")
        },
        "strategies": summary.to_dict("index"),
        "sites": rows_of(replay.sites),
        "short_sessions": {
            name: rows_of(short[:MAX_LISTED]) for name, short in replay.short.items()
        },
        "share_pct_at_other_spreads": None
        if spread is None or scored.market_data.intraday
        else replay.shares_at_spreads(spread).to_dict("index"),
    }


def reported_strategy(names: Collection[str]) -> str:
    """Return the strategy that a report is about."""
    return "group" if "group" in names else next(iter(names))


def drivers_label(sessions: Sessions, settings: DispatchSettings, *, is_live: bool = False) -> str:
    """Return what dispatch really went by. It is "known" wherever the truth stood for every statement."""
    return "known" if are_known(sessions, settings) and not is_live else settings.drivers


def _trading_assumptions(
    scored: ScoredDays, replay: Replay, accounts: Mapping[str, Account]
) -> Iterator[str]:
    if not all(account.drivers_are_known for account in accounts.values()):
        yield (
            f"A session counts as short if it got over {SHORT_KWH} kWh less than at plug-in. The "
            "records hold no state of charge, so that overstates the harm. Energy that was not "
            "delivered saves nothing."
        )
    if scored.settings.drivers == "learned" and set(accounts) - {"group", "forecast", "spot"}:
        yield "With learned drivers, a strategy decides only whether the load is bought in exclusive groups."
    yield f"`optimal` is {replay.optimum}."
    charging, intraday = (
        {name: account.charging for name, account in accounts.items()},
        scored.market_data.intraday,
    )
    yield from charging_assumptions(scored.sessions, scored.settings, charging)
    yield from intraday_assumptions(
        scored.settings, scored.rules, intraday.source if intraday else None
    )
    if scored.sites:
        yield (
            "Under a limit, `plug_in` is first come, first served. Where a strategy delivers another "
            "energy than that, its saving values the difference at plug-in's prices."
        )


def _market_assumptions(
    scored: ScoredDays, config: Config, forecaster: SessionForecaster | None
) -> Iterator[str]:
    data, rules = scored.market_data, scored.rules
    spread = f"spot and {rules.imbalance_spread_eur_mwh:g} EUR/MWh against the buyer"
    yield f"Imbalance is settled at {data.balancing[0].source if data.balancing else spread}."
    yield f"The market is {market_name(rules)}, with lots of {rules.lot_kw:g} kW."
    yield from impact_assumptions(rules.impact)
    if data.tariff:
        yield f"The tariff is {data.tariff.description}."
        countries = {
            each.holiday_country(scored.sessions.timezone) for each in data.tariff.distinct
        }
        if named := sorted(filter(None, countries)):
            yield f"The tariff's public holidays are those of {' and '.join(named)}."
        sites = len(np.unique(scored.sessions.keys_of_sites()))
        yield from peak_fee_assumptions(data.tariff, rules.slot_minutes, sites)
    else:
        yield "No grid tariff is counted. One that is dearer in the evening would add to the saving."
    if config.dispatch.margin_minutes:
        yield f"Charges end {config.dispatch.margin_minutes:g} minutes early; `optimal` has no such margin."
    if config.fleet.absent:
        yield f"{config.fleet.absent:.1%} of each day's sessions stay away, from the first day on."
    if scored.sessions.is_drawn:
        yield "The days are drawn. They lack holidays and weather, so real days are harder to forecast."
    if forecaster and forecaster.user_forecast:
        source = forecaster.user_forecast.source
        yield f"The sessions were forecast by {source}, which is taken not to look ahead."
        if config.dispatch.drivers == "learned":
            yield "Only its arrivals, drivers and statements are used, since the rest is learned."
    elif forecaster and forecaster.calendar.country:
        country = forecaster.calendar.country
        yield f"The forecast keeps the holidays of {country}; `holidays=` changes that."
    if data.forecasts:
        sources = ", ".join(series.source for series in data.forecasts)
        yield f"Prices were forecast by {sources}, which is taken not to look ahead."
