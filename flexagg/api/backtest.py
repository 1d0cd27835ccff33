"""`flexagg backtest`: bid for one fleet on each day of a price series, and add up what that saves."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.arguments import FleetLike, Names, PricesLike, Rules, command, listed
from flexagg.api.inputs.fleets import (
    fleet_or_runs,
    fleet_record,
    site_timezone,
    warn_of_other_clock,
)
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import market_config, with_absent, with_spread
from flexagg.api.options import BacktestArguments, BacktestOptions
from flexagg.api.results import Result
from flexagg.forecast.price_errors import forecast_accuracy, require_price_forecasts
from flexagg.formats.atomic import write_files
from flexagg.market.rules import market_name
from flexagg.model.fleet import Fleet
from flexagg.report import style
from flexagg.report.assumptions import co2_assumptions, peak_fee_assumptions
from flexagg.report.figures import cumulative_figure
from flexagg.report.formatting import Currency
from flexagg.report.result_record import result_record
from flexagg.store.result_files import backtest_files
from flexagg.store.run import locked
from flexagg.strategies.registry import find_strategies
from flexagg.studies.backtest import Backtest, backtest_auctions, run_backtest
from flexagg.studies.period import period_grid
from flexagg.studies.workers import Workers


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BacktestResult(Result, Backtest):
    """A `Backtest`, with what it ran on."""

    fleet: Fleet
    about: str
    """A line that says which prices and terms it ran on."""
    record: dict[str, Any]
    paths: list[Path]
    """The files that were written."""

    def plot(self) -> Figure:
        """Draw each strategy's saving as it adds up."""
        return cumulative_figure(self.by_day("saving_eur").cumsum(), f"{self._headline()}.")

    def _headline(self) -> str:
        return f"{len(self.fleet):,} sessions a day. {self.about}"

    def _overview(self) -> pd.DataFrame:
        return self.summary()[["cost_eur", "saving_eur", "reduction_pct", "share_of_optimal_pct"]]


@command(BacktestArguments)
def backtest(
    fleet: FleetLike | None = None,
    strategies: Names = "timer,group",
    prices: PricesLike | None = None,
    rules: Rules | None = None,
    **options: Unpack[BacktestOptions],
) -> BacktestResult:
    """Bid day by day on past prices only, for strategies such as ["timer", "group"].

    The fleet is known in advance, though the share `absent` stays away. With a `run` folder in
    place of a `fleet`, the results are written there.

    Returns
    -------
    BacktestResult
        Each strategy's costs and savings in EUR, by day and in all.
    """
    currency = Currency.of(options["currency"], options["currency_rate"])
    price_files = PriceFiles.of(
        prices,
        options,
        balancing=options["balancing"],
        forecasts=options["price_forecast"],
        co2=options["co2"],
    )
    config = with_spread(market_config(options, rules), options["spread"])
    config = with_absent(config, options["absent"] or None)  # Its released default is 0.
    first_day, last_day = options["first_day"], options["last_day"]
    absent, run = config.fleet.absent, options["run"]
    workers = Workers(options["jobs"], options["progress"])
    bidders, market_data = find_strategies(listed(strategies) or ""), price_files.market_data()
    fleet, rules = fleet_or_runs(fleet, run), config.market
    source, zone = market_data.spot.source, market_data.spot.zone
    if rules.one_day_orders:
        site_timezone(fleet, zone, rules)  # It says if the fleet's clock is in doubt.
    else:
        warn_of_other_clock(fleet, zone, rules)
    auctions = []
    if market_data.forecasts:
        auctions = backtest_auctions(fleet, market_data, config, first_day, last_day)
        require_price_forecasts(market_data, auctions, config.strategy)
    outcome = run_backtest(fleet, bidders, market_data, config, workers, first_day, last_day)

    saving = outcome.by_day("saving_eur")
    span = f"{len(saving)} periods from {saving.index[0]} to {saving.index[-1]}"
    spread_words = f"spot plus or minus {rules.imbalance_spread_eur_mwh:g} EUR/MWh"
    terms = [
        f"imbalance at {market_data.balancing[0].source if market_data.balancing else spread_words}"
    ]
    terms += [f"tariff {market_data.tariff.description}"] if market_data.tariff else []
    terms += [f"price forecast {forecast.source}" for forecast in market_data.forecasts]
    terms += [f"{absent:.1%} of the sessions stay away"] if absent else []
    terms += [f"impact {rules.impact} EUR/MWh per 100 MW"] if rules.impact else []
    about = f"Prices: {source}, zone {zone}, {span}; {'; '.join(terms)}"
    market = market_name(rules)
    about += f". Market: {market}. The fleet is the same every day, and known in advance"
    days = saving.index[0], saving.index[-1]
    first, last = (period_grid(day, rules.slot_minutes, rules.timezone) for day in days)
    span_utc = first.start_utc, last.end_utc
    record = {
        **result_record(outcome.daily, days, span_utc, market_data, currency),
        "prices": {"source": source, "zone": zone, "period": span, "terms": terms},
        "price_forecasts": forecast_accuracy(market_data, auctions, config.strategy),
        "market": market,
        "fleet_known_in_advance": True,
        "fleet": fleet_record(fleet),
        "periods": len(saving),
        "skipped": [str(day) for day in outcome.skipped],
        "settings": config.model_dump(include={"market", "strategy"}),
        "assumptions": [
            *peak_fee_assumptions(market_data.tariff, rules.slot_minutes, sites=1),
            *co2_assumptions(market_data.co2, span_utc, rules.timezone),
        ],
        "strategies": outcome.summary().to_dict("index"),
    }
    result = BacktestResult(**vars(outcome), fleet=fleet, about=about, record=record, paths=[])
    if run is not None:
        with locked(run):
            files = backtest_files(
                Path(run) / "backtest", outcome, record, style.rendered(result.plot())
            )
            write_files(files)
        result.paths.extend(path for path, content in files.items() if content is not None)
    return result
