"""The files of days that were replayed or reconciled."""

import datetime as dt
import json
import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from flexagg.api.terms import MAX_LISTED, charging_assumptions, intraday_assumption, rows_of
from flexagg.config import Config
from flexagg.forecast.sessions import SessionForecaster, SessionHistory
from flexagg.formats.atomic import write_files
from flexagg.formats.sessions_csv import iso_times
from flexagg.formats.writing import csv_bytes, frame_bytes, json_text
from flexagg.market.rules import market_name
from flexagg.model.time_grid import ONE_DAY
from flexagg.report import style
from flexagg.report.replay_figure import saving_figure
from flexagg.studies.replay.accounts import Account, settle_accounts
from flexagg.studies.replay.results import Replay
from flexagg.studies.replay.setup import ScoredDays

UNFINISHED = "daily.unfinished.csv"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WrittenReplay:
    replay: Replay
    record: dict[str, Any]
    """The content of `summary.json`."""
    folder: Path


def write_replay(
    out: Path,
    replay: Replay,
    scored: ScoredDays,
    accounts: Mapping[str, Account],
    config: Config,
    forecaster: SessionForecaster | None,
    *,
    schedules: bool,
) -> WrittenReplay:
    """Write the tables and the figure, and if asked each account's schedule."""
    spread = scored.settings.intraday_spread_eur_mwh
    spot, summary = scored.market_data.spot, replay.summary()
    record: dict[str, Any] = {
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
        },
        "forecast": forecaster
        and forecaster.score(scored.first_day, scored.last_day, scored.rules),
        "optimal": replay.optimum,
        "assumptions": [
            *_assumptions(scored, config, forecaster),
            *_terms(scored, replay, accounts),
        ],
        "settings": {
            name: getattr(config, name).plain() for name in ("market", "strategy", "dispatch")
        },
        "strategies": summary.to_dict("index"),
        "sites": rows_of(replay.sites),
        "short_sessions": {name: rows_of(own[:MAX_LISTED]) for name, own in replay.short.items()},
        "share_pct_at_other_spreads": None
        if spread is None or scored.market_data.intraday
        else replay.shares_at_spreads(spread).to_dict("index"),
    }
    stale = [
        out / name / file
        for name in _named_before(out)
        for file in ("slots.csv", "schedule.csv", "short.csv")
    ]
    files: dict[Path, Any] = dict.fromkeys([*stale, out / UNFINISHED, out / "sites.csv"])
    files |= {out / name / "slots.csv": csv_bytes(replay.slots(name), 6) for name in summary.index}
    files |= {
        out / name / "schedule.csv": _schedule_csv(scored, own)
        for name, own in accounts.items()
        if schedules
    }
    files |= {
        out / name / "short.csv": frame_bytes(own) for name, own in replay.short.items() if len(own)
    }
    if replay.sites is not None:
        files[out / "sites.csv"] = frame_bytes(replay.sites)
    caption = (
        f"{replay.sessions:,} sessions from {scored.first_day} to {scored.last_day}. Prices: "
        f"{spot.source}, zone {spot.zone}. {record['assumptions'][0]} The optimum is {replay.optimum}."
    )
    if spread is not None:
        caption += f" The intraday spread of {spread:g} EUR/MWh is an assumption."
    files[out / "saving.png"] = style.rendered(saving_figure(summary, caption))
    files[out / "daily.csv"] = frame_bytes(replay.daily)
    files[out / "summary.json"] = json_text(record).encode()
    write_files(files)
    return WrittenReplay(replay, record, out)


def _named_before(out: Path) -> set[str]:
    """Return the strategies whose folders an earlier replay wrote here."""
    try:
        names = json.loads((out / "summary.json").read_bytes())["strategies"]
        return {folder.name for folder in out.iterdir() if folder.name in names}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def write_unfinished(
    out: Path, scored: ScoredDays, accounts: Mapping[str, Account], bid_for: dt.date
) -> None:
    """Write the costs of the days before the last that an interrupted replay has `bid_for`."""
    seen = scored.arrivals.before(scored.rules.delivery_days(bid_for).start_utc)
    if len(seen.sessions):
        daily = settle_accounts(
            replace(scored, arrivals=seen), _seen(accounts, scored.days, seen)
        ).daily
        # A saving is not final until the day's arrivals have left.
        write_files(
            {
                out / UNFINISHED: frame_bytes(
                    daily[daily["date"] < bid_for].drop(columns="saving_eur")
                )
            }
        )
        log.info(
            "The days up to %s are in %s. The same command goes on from there.",
            bid_for - ONE_DAY,
            out / UNFINISHED,
        )


def _seen(
    accounts: Mapping[str, Account], days: list[dt.date], seen: SessionHistory
) -> dict[str, Account]:
    """Return the accounts without the plans of sessions that came at the very moment of the cut."""
    sizes = [len(seen.of_day(day)) for day in days]
    return {
        name: replace(
            own,
            schedules=[
                s.take(s.session < size) for s, size in zip(own.schedules, sizes, strict=True)
            ],
        )
        for name, own in accounts.items()
    }


def _terms(scored: ScoredDays, replay: Replay, accounts: Mapping[str, Account]) -> Iterator[str]:
    yield f"`optimal` is {replay.optimum}."
    charging, intraday = (
        {name: own.charging for name, own in accounts.items()},
        scored.market_data.intraday,
    )
    yield from charging_assumptions(scored.sessions, scored.settings, charging)
    yield from intraday_assumption(
        scored.settings, scored.rules, intraday.source if intraday else None
    )
    if scored.sites:
        yield (
            "Under a limit, `plug_in` is first come, first served. Where a strategy delivers another "
            "energy than that, its saving values the difference at plug-in's mean price."
        )


def _assumptions(
    scored: ScoredDays, config: Config, forecaster: SessionForecaster | None
) -> Iterator[str]:
    data, rules = scored.market_data, scored.rules
    spread = f"spot and {rules.imbalance_spread_eur_mwh:g} EUR/MWh against the buyer"
    yield f"Imbalance is settled at {data.balancing[0].source if data.balancing else spread}."
    yield f"The market is {market_name(rules)}, with lots of {rules.lot_kw:g} kW."
    if data.tariff:
        yield f"The tariff is {data.tariff.description}."
    if config.dispatch.margin_minutes:
        yield f"Charges end {config.dispatch.margin_minutes:g} minutes early; `optimal` has no such margin."
    if scored.sessions.is_drawn:
        yield "The days are drawn. They lack holidays and weather, so real days are harder to forecast."
    if forecaster and forecaster.own:
        yield f"The sessions were forecast by {forecaster.own.source}, which is taken not to look ahead."
    elif forecaster and forecaster.calendar.country:
        yield f"The forecast keeps the holidays of {forecaster.calendar.country}; --holidays changes that."
    if data.forecasts:
        sources = ", ".join(series.source for series in data.forecasts)
        yield f"Prices were forecast by {sources}, which is taken not to look ahead."


def _schedule_csv(scored: ScoredDays, account: Account) -> Iterator[bytes]:
    yield b"id,start,end,power_kw\n"
    timezone = scored.sessions.timezone
    for day, runs in zip(scored.days, account.schedules, strict=True):
        columns = {
            "id": scored.arrivals.of_day(day).ids[runs.session].astype(object),
            "start": iso_times(runs.start_utc, timezone),
            "end": iso_times(runs.end_utc, timezone),
            "power_kw": runs.power_kw,
        }
        yield csv_bytes(columns).partition(b"\n")[2]
