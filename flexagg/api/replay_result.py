"""The result of days that were replayed or reconciled."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.results import Result
from flexagg.api.terms import MAX_LISTED, charging_assumptions, intraday_assumption, rows_of
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionForecaster
from flexagg.formats.sessions_csv import pandas_times
from flexagg.market.rules import market_name
from flexagg.model.sessions import YEAR_S
from flexagg.model.time_grid import DAY_S
from flexagg.report.figures import saving_figure
from flexagg.report.page import page_html
from flexagg.report.page.wording import headline
from flexagg.studies.replay.accounts import Account, settle_accounts
from flexagg.studies.replay.results import Overview, Replay
from flexagg.studies.replay.setup import ScoredDays


@dataclass(frozen=True, eq=False, repr=False)
class ReplayResult(Result):
    """What each strategy cost and saved. Its `record` is the content of `summary.json`."""

    record: dict[str, Any]
    folder: Path | None
    """Where it was written, if it was."""
    replay: Replay
    scored: ScoredDays
    accounts: Mapping[str, Account]

    @classmethod
    def of(
        cls,
        scored: ScoredDays,
        accounts: Mapping[str, Account],
        config: Config,
        forecaster: SessionForecaster | None,
        folder: Path | None,
    ) -> "ReplayResult":
        """Settle the accounts. Days that were really traded have no `forecaster`."""
        replay = settle_accounts(scored, accounts)
        return cls(
            _record(replay, scored, accounts, config, forecaster), folder, replay, scored, accounts
        )

    @property
    def daily(self) -> pd.DataFrame:
        """The costs and the saving, in a row for each date and strategy."""
        return self.replay.daily

    @property
    def sites(self) -> pd.DataFrame | None:
        """Each site's limit, peaks and unserved energy, if there are limits."""
        return self.replay.sites

    def summary(self) -> pd.DataFrame:
        """Return the totals, in a row for each strategy."""
        return self.replay.summary()

    def monthly(self, strategy: str | None = None) -> pd.DataFrame:
        """Return a strategy's saving in each month, beside the optimum's."""
        return Overview(self.replay, self._named(strategy)).months()

    def slots(self, strategy: str | None = None) -> pd.DataFrame:
        """Return the prices, and a strategy's purchase and load, by each slot's start."""
        return self.replay.by_slot(self._named(strategy))

    def short(self, strategy: str | None = None) -> pd.DataFrame:
        """Return the sessions that a strategy leaves short of energy."""
        return self.replay.short[self._named(strategy)]

    def schedule(self, strategy: str | None = None) -> pd.DataFrame:
        """Return a strategy's runs at constant power."""
        if (name := self._named(strategy)) not in self.accounts:
            raise InputError(f"{name} is a reference, and keeps no schedule. Name a strategy.")
        days = map(pd.DataFrame, self.accounts[name].runs_by_day(self.scored, pandas_times))
        return pd.concat(days, ignore_index=True)

    def plot(self) -> Figure:
        """Draw each strategy's saving against its imbalance."""
        scored, prices = self.scored, self.record["prices"]
        caption = (
            f"{self.replay.sessions:,} sessions from {scored.first_day} to {scored.last_day}. Prices: "
            f"{prices['source']}, zone {prices['zone']}. {self.record['assumptions'][0]} The optimum "
            f"is {self.replay.optimum}."
        )
        if (spread := scored.settings.intraday_spread_eur_mwh) is not None:
            caption += f" The intraday spread of {spread:g} EUR/MWh is an assumption."
        return saving_figure(self.summary(), caption)

    def report_html(self, strategy: str | None = None) -> str:
        """Return the page `report.html`. It is about `group`, or else the first strategy, by default."""
        data = self.scored.market_data
        series = (data.spot, data.intraday, *(data.balancing or ()), *data.forecasts)
        paths = [path for own in series if own for path in own.source.split(" + ")]
        paths += filter(
            None, (self.record["sessions"][key] for key in ("source", "forecast_source"))
        )
        return page_html(Overview(self.replay, self._named(strategy)), self.record, paths)

    def _named(self, strategy: str | None) -> str:
        if strategy is not None and strategy not in self.replay.loads_kw:
            raise InputError(
                f"There is no strategy {strategy!r} here. Choose from {', '.join(self.replay.loads_kw)}."
            )
        return strategy or str(self.record["reported_strategy"])

    def _headline(self) -> str:
        return headline(self.record, self._named(None))

    def _overview(self) -> pd.DataFrame:
        shown = ["cost_eur", "saving_eur", "share_of_optimal_pct", "imbalance_pct", "unserved_kwh"]
        return self.summary()[shown]


def _record(
    replay: Replay,
    scored: ScoredDays,
    accounts: Mapping[str, Account],
    config: Config,
    forecaster: SessionForecaster | None,
) -> dict[str, Any]:
    spread = scored.settings.intraday_spread_eur_mwh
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
            "forecast_source": forecaster and forecaster.own and forecaster.own.source,
        },
        "forecast": forecaster
        and forecaster.score(scored.first_day, scored.last_day, scored.rules),
        "really_traded": forecaster is None,
        "reported_strategy": "group" if "group" in accounts else next(iter(accounts)),
        "tariff": scored.market_data.tariff and scored.market_data.tariff.description,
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
    else:
        yield "No grid tariff is counted. One that is dearer in the evening would add to the saving."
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
