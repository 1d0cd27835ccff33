"""`flexagg backtest`: bid for a run's fleet on each day of a price file, and write the results."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexagg.api.fleets import fleet_record, site_timezone, warn_of_other_clock
from flexagg.api.price_files import PriceFiles
from flexagg.api.settings import BiddingOptions, with_spread
from flexagg.formats.atomic import write_files
from flexagg.formats.run import Run
from flexagg.formats.writing import frame_bytes, json_text
from flexagg.market.rules import market_name
from flexagg.model.fleet import Fleet
from flexagg.report import style
from flexagg.report.backtest_figure import cumulative_figure
from flexagg.strategies.registry import find_strategies
from flexagg.studies.backtest import run_backtest
from flexagg.studies.backtest.results import Backtest
from flexagg.studies.workers import Progress, Workers


@dataclass(frozen=True)
class WrittenBacktest:
    fleet: Fleet
    backtest: Backtest
    about: str
    """A line that says which prices and terms it ran on."""
    record: dict[str, Any]
    """The content of `summary.json`."""
    paths: list[Path]


def backtest_run(
    folder: Path,
    algo: str,
    prices: PriceFiles,
    bidding: BiddingOptions,
    *,
    first_day: dt.date | None = None,
    last_day: dt.date | None = None,
    absent: float = 0,
    spread: float | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> WrittenBacktest:
    """Backtest each strategy of a list such as "timer,group", while a share stays `absent`."""
    config, strategies = bidding.config(), find_strategies(algo)
    config = with_spread(config, spread)
    run, market_data, rules = Run(folder), prices.market_data(), config.market
    fleet, source, zone = run.read_fleet(), market_data.spot.source, market_data.spot.zone
    (site_timezone if rules.one_day_orders else warn_of_other_clock)(fleet, zone, rules)
    outcome = run_backtest(
        fleet, strategies, market_data, config, Workers(jobs, progress), absent, first_day, last_day
    )

    saving = outcome.by_day("saving_eur")
    span = f"{len(saving)} periods from {saving.index[0]} to {saving.index[-1]}"
    spread_words = f"spot and {rules.imbalance_spread_eur_mwh:g} EUR/MWh"
    terms = [f"imbalance at {' + '.join(map(str, prices.balancing)) or spread_words}"]
    terms += [f"tariff {market_data.tariff.description}"] if market_data.tariff else []
    terms += [f"{absent:.1%} of the vehicles stay away"] if absent else []
    about = f"Prices: {source}, zone {zone}, {span}; {'; '.join(terms)}"
    market = market_name(rules)
    about += f". Market: {market}. The fleet is the same every day, and known in advance"
    record = {
        "prices": {"source": source, "zone": zone, "period": span, "terms": terms},
        "market": market,
        "fleet_known_in_advance": True,
        "fleet": fleet_record(fleet),
        "periods": len(saving),
        "skipped": [str(day) for day in outcome.skipped],
        "settings": config.model_dump(include={"market", "strategy"}),
        "strategies": outcome.summary().to_dict("index"),
    }
    out = folder / "backtest"
    tables = {
        "daily": outcome.daily,
        "monthly": outcome.monthly(),
        "delivery_days": outcome.delivery_days,
    }
    files = {
        out / f"{name}.csv": None
        if table is None
        else frame_bytes(table.assign(prices=source, zone=zone, market=market))
        for name, table in tables.items()
    }
    figure = cumulative_figure(saving.cumsum(), f"{len(fleet):,} vehicles. {about}.")
    files[out / "cumulative.png"] = style.rendered(figure)
    files[out / "summary.json"] = json_text(record).encode()
    with run.locked():
        write_files(files)
    written = [path for path, content in files.items() if content is not None]
    return WrittenBacktest(fleet, outcome, about, record, written)
