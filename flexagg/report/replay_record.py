"""A replay's summary: its totals, what it ran on, and the assumptions behind it."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from flexagg.config import Config
from flexagg.forecast.price_errors import forecast_accuracy
from flexagg.forecast.sessions import SessionForecaster
from flexagg.market.rules import market_name
from flexagg.model.record_source import Provenance
from flexagg.model.sessions import YEAR_S, Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.statements import are_known
from flexagg.model.time_grid import DAY_S
from flexagg.report.assumptions import (
    assumed_known_pct,
    charging_assumptions,
    co2_assumptions,
    driver_assumptions,
    impact_assumptions,
    intraday_assumptions,
    peak_fee_assumptions,
    power_assumptions,
)
from flexagg.report.formatting import Currency
from flexagg.report.result_record import result_record
from flexagg.report.tables import rows_of
from flexagg.studies.replay.accounts import Account
from flexagg.studies.replay.results import SHORT_KWH, Replay
from flexagg.studies.replay.setup import ScoredDays

MAX_LISTED = 1000
"""A summary lists at most this many short sessions of a strategy. Its `short.csv` has them all."""
_OPTIMUM_TERMS = {
    "the linear program's bound, which is ": "",
    "the linear program's bound": "the cheapest charging with any number of pauses",
    "the unbroken optimum": "each car's cheapest uninterrupted charge",
    "the unbroken one": "the cheapest uninterrupted charge",
    "the pausing optimum": "the cheapest charging with any number of pauses",
}
"""The terms in the released key `optimal`, as the assumptions spell them out."""


def replay_record(
    replay: Replay,
    scored: ScoredDays,
    accounts: Mapping[str, Account],
    config: Config,
    forecaster: SessionForecaster | None,
    source: Provenance | None,
    currency: Currency,
) -> dict[str, Any]:
    """Return the content of `summary.json`. Really traded days have no `forecaster` and no `source`."""
    spread = scored.settings.intraday_spread_eur_mwh
    metering = next(iter(accounts.values())).metering
    spot, summary = scored.market_data.spot, replay.summary()
    years = ((scored.last_day - scored.first_day).days + 1) * DAY_S / YEAR_S
    days, span_utc = (scored.first_day, scored.last_day), scored.load_span_utc
    return {
        **result_record(replay.daily, days, span_utc, scored.market_data, currency),
        "market": market_name(scored.rules),
        "prices": {"source": spot.source, "zone": spot.zone},
        "sessions": {
            "source": scored.arrivals.source,
            "records": source and asdict(source),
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
        "drivers": drivers_label(scored.sessions, config.dispatch, is_live=forecaster is None),
        "assumed_known_pct": assumed_known_pct(scored.sessions, config.dispatch)
        if forecaster
        else 0.0,
        "by_drivers": {},
        "optimal": replay.optimum,
        "optimal_gap_pct": replay.optimal_gap_pct,
        "assumptions": [
            *_source_assumptions(scored.sessions, source),
            *_market_assumptions(scored, config, forecaster),
            *(metering.notes if metering else ()),
            *driver_assumptions(scored.sessions, config.dispatch, is_live=forecaster is None),
            *_trading_assumptions(scored, replay, accounts),
            *co2_assumptions(scored.market_data.co2, span_utc, scored.grid.timezone),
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


def drivers_label(sessions: Sessions, settings: DispatchSettings, *, is_live: bool = False) -> str:
    """Return what dispatch really went by. It is "known" wherever the truth stood for every statement."""
    return "known" if are_known(sessions, settings) and not is_live else settings.drivers


def imbalance_assumption(scored: ScoredDays) -> str:
    """Return the sentence on the prices at which imbalance is settled."""
    if balancing := scored.market_data.balancing:
        return f"Imbalance is settled at the prices in {balancing[0].source}."
    return (
        f"Imbalance is settled at the spot price plus {scored.rules.imbalance_spread_eur_mwh:g} EUR/MWh "
        "for a shortage, and minus that spread for a surplus. Real imbalance prices vary much more."
    )


def _source_assumptions(sessions: Sessions, source: Provenance | None) -> Iterator[str]:
    """Yield where the sessions came from, and what was assumed of their power."""
    if source is None:
        yield (
            "The sessions are those that were dispatched. Where an export stated no charging power, "
            "the power that was assumed at dispatch is used."
        )
        return
    if source.credit:
        yield f"The records in {source.file} are from a public data set: {source.credit}."
    else:
        yield f"The sessions come from {source.file}."
    if sessions.is_drawn:
        yield (
            "The sessions were drawn at random. Such days lack holidays and weather, so real days are "
            "harder to forecast."
        )
    elif days := sessions.moved_days:
        yield (
            f"The records were shifted {abs(days):,} days {'later' if days > 0 else 'earlier'} to "
            "match the dates of the prices. They still reflect the weather of their real dates."
        )
    yield from power_assumptions(source.assumed_power_kw, source.assumed_power_pct)
    if source.raised_power_pct:
        yield (
            f"In {source.raised_power_pct:.3g}% of the records, the power was raised, since the recorded "
            "energy could not otherwise have been delivered in the recorded time."
        )


def _trading_assumptions(
    scored: ScoredDays, replay: Replay, accounts: Mapping[str, Account]
) -> Iterator[str]:
    if not all(account.drivers_are_known for account in accounts.values()):
        yield (
            f"A session counts as short if it got over {SHORT_KWH} kWh less than with charging at "
            "plug-in. The records hold no state of charge, so this overstates the harm to drivers. "
            "Energy that was not delivered does not count as a saving."
        )
    if scored.settings.drivers == "learned" and set(accounts) - {"group", "forecast", "spot"}:
        yield (
            "With learned drivers, every strategy plans charging by the price, even `timer`. They differ "
            "only in whether they bid with exclusive groups."
        )
    yield "`plug_in` is credited with a perfect forecast, so it has no imbalance."
    optimum = replay.optimum
    for term, meaning in _OPTIMUM_TERMS.items():
        optimum = optimum.replace(term, meaning)
    yield f"`optimal` knows all prices and sessions in advance. Its cost is that of {optimum}."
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
            "Under a power limit, `plug_in` serves cars in order of arrival. If a strategy delivers more "
            "or less energy than that, the difference is valued at the prices paid at plug-in."
        )


def _market_assumptions(
    scored: ScoredDays, config: Config, forecaster: SessionForecaster | None
) -> Iterator[str]:
    data, rules = scored.market_data, scored.rules
    yield imbalance_assumption(scored)
    market = market_name(rules).replace("nordpool", "Nord Pool's day-ahead auction")
    yield f"The market is {market}. Order volumes are multiples of {rules.lot_kw:g} kW."
    if forecaster:
        yield "Each day's bid is made at noon on the day before, from forecasts of sessions and prices."
    yield from impact_assumptions(rules.impact) or ["The fleet is assumed not to move the price."]
    yield "Taxes, trading fees and the cost of operating smart charging are not included."
    if data.tariff:
        yield f"The grid tariff is {data.tariff.description}."
        countries = {
            each.holiday_country(scored.sessions.timezone) for each in data.tariff.distinct
        }
        if named := sorted(filter(None, countries)):
            yield f"The tariff uses the public holidays of {' and '.join(named)}."
        sites = len(np.unique(scored.sessions.keys_of_sites()))
        yield from peak_fee_assumptions(data.tariff, rules.slot_minutes, sites)
    else:
        yield "No grid tariff is included. A tariff with an evening peak would add to the saving."
    if config.dispatch.margin_minutes:
        yield (
            f"Charging ends {config.dispatch.margin_minutes:g} minutes before departure where the stay "
            "allows it. `optimal` has no such margin."
        )
    if config.fleet.absent:
        yield f"{config.fleet.absent:.1%} of each day's sessions are removed, from the first day on."
    if forecaster and forecaster.user_forecast:
        source = forecaster.user_forecast.source
        yield f"The forecast of sessions comes from {source}, and is assumed to use no later information."
        if config.dispatch.drivers == "learned":
            yield (
                "Only that forecast's arrivals, drivers and stated values are used, since departures and "
                "needs are learned."
            )
    elif forecaster and forecaster.calendar.country:
        country = forecaster.calendar.country
        yield f"The forecast of sessions uses the public holidays of {country}; `holidays=` changes that."
    if data.forecasts:
        sources = ", ".join(series.source for series in data.forecasts)
        yield f"The price forecast comes from {sources}, and is assumed to use no later information."
