"""`flexagg evaluate`: clear and settle bids, and write their schedules to their run."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.arguments import BidsLike, FleetLike, Rules, command, listed
from flexagg.api.bids import Bids
from flexagg.api.inputs.fleets import fleet_or_runs, fleet_record, warn_of_other_clock
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import overridden
from flexagg.api.options import EvaluateArguments, EvaluateOptions
from flexagg.api.results import Result
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.market.orders import Bid
from flexagg.market.price_limits import with_price_limit
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import Fleet
from flexagg.model.offers import make_offers
from flexagg.model.time_grid import DANISH_TIME
from flexagg.report.assumptions import peak_fee_assumptions
from flexagg.report.evaluation_files import evaluation_files
from flexagg.report.figures import load_figure
from flexagg.store.run import Run, locked
from flexagg.store.sealed import damaged
from flexagg.studies.evaluation import Evaluation, evaluate_bids, require_valid_starts
from flexagg.studies.savings import REFERENCES
from flexagg.verify import verify_bid

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class EvaluationResult(Result, Evaluation):
    """An `Evaluation`, with what was evaluated.

    Attributes
    ----------
    fleet : Fleet
        The sessions.
    bids : mapping of str to Bid
        The bids as they were cleared, with any changed price limit.
    record : dict
        The prices' source, the fleet's size and need, and the rows of `table`.
    """

    fleet: Fleet
    bids: Mapping[str, Bid]
    record: dict[str, Any]

    def plot(self) -> Figure:
        """Draw each strategy's load against the price in EUR/MWh.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return load_figure(self.loads(), f"{self._headline()}.")

    def _headline(self) -> str:
        impact = self.record["impact"]
        without = f", before an impact of {impact} EUR/MWh per 100 MW" if impact else ""
        return f"{len(self.fleet):,} sessions. Prices: {self.period}{without}"

    def _overview(self) -> pd.DataFrame:
        return self.table[["cost_eur", "saving_eur", "reduction_pct", "share_of_optimal_pct"]]


@command(EvaluateArguments)
def evaluate(
    fleet: FleetLike | None = None,
    bids: BidsLike | None = None,
    rules: Rules | None = None,
    **options: Unpack[EvaluateOptions],
) -> EvaluationResult:
    """Verify, clear and settle bids in the 48 hours from `day`.

    Without a day, the average day of the `prices` is used, and without prices the built-in one.
    With a `run` folder in place of a `fleet`, `bids` names some of the run's bids, and the results
    are written there.

    Returns
    -------
    EvaluationResult
        Its `table` has the costs and savings in EUR of each bid, of plug-in and of the optimum.

    Examples
    --------
    >>> import flexagg
    >>> fleet = flexagg.generate_fleet(size=2000, seed=1)
    >>> flexagg.evaluate(fleet, {"dp": flexagg.aggregate(fleet, "dp")}).table.index.tolist()
    ['plug_in', 'dp', 'optimal']
    """
    files = PriceFiles.of(options["prices"], options).fetched()
    day, run = options["day"], options["run"]
    with locked(run):
        fleet = fleet_or_runs(fleet, run)
        if run is None and isinstance(bids, Mapping):
            made_for = bids.rules if isinstance(bids, Bids) else MarketRules()
            markets = dict.fromkeys(bids, rules or made_for)
        elif run is None or rules or isinstance(bids, Mapping):
            raise InputError(
                "With a `fleet`, pass `bids` by name, as in {'dp': bid}. With a `run`, pass only "
                "their names, and no `rules`."
            )
        else:
            bids, markets = _stored_bids(Run(Path(run)), fleet, listed(bids))
        bids, markets = _verified(fleet, bids, markets, options)
        market = next(iter(markets.values()), None)
        market = market or overridden(rules or MarketRules(), impact=options["impact"])
        average_day = day is None and market.timezone == DANISH_TIME
        study_prices = files.for_study(only_average_day=average_day)
        period = study_prices.period(day, market)
        warn_of_other_clock(fleet, period.zone, market)
        offers = make_offers(fleet, market.slot_minutes)
        evaluation = evaluate_bids(
            bids, offers, market, period, float(fleet.shortfall_kwh.sum()), rules_by_bid=markets
        )
        record = {
            "prices": {"source": period.source, "zone": period.zone, "period": period.span},
            "fleet": fleet_record(fleet),
            "impact": market.impact,
            "optimal_gap_pct": evaluation.settlements["optimal"].gap_pct,
            "assumptions": list(
                peak_fee_assumptions(study_prices.tariff, market.slot_minutes, sites=1)
            ),
            "strategies": evaluation.table.to_dict("index"),
        }
        result = EvaluationResult(**vars(evaluation), fleet=fleet, bids=bids, record=record)
        if run is not None:
            for name in bids:
                require_valid_starts(fleet, offers, evaluation.settlements[name].starts, name)
            write_files(
                evaluation_files(
                    Run(Path(run)), evaluation, fleet, offers, bids, result.plot(), record
                )
            )
    return result


def _verified(
    fleet: Fleet,
    bids: Mapping[str, Bid],
    rules: Mapping[str, MarketRules],
    options: EvaluateOptions,
) -> tuple[dict[str, Bid], dict[str, MarketRules]]:
    """Return the bids and their rules, changed by the options. Each must be valid."""
    for name, bid in bids.items():
        if name in REFERENCES:
            raise InputError(f"{name!r} is the name of a reference. Give the bid another.")
        verify_bid(fleet, bid, rules[name]).require(name)
    if (price_limit := options["price_limit"]) is not None:
        bids = {name: with_price_limit(bid, price_limit, rules[name]) for name, bid in bids.items()}
    rules = {
        name: overridden(
            market, imbalance_spread_eur_mwh=options["spread"], impact=options["impact"]
        )
        for name, market in rules.items()
    }
    if len({market.impact for market in rules.values()}) > 1:
        impacts = ", ".join(f"{name} ({market.impact})" for name, market in rules.items())
        raise InputError(
            f"The bids were made for different price impacts: {impacts}. Give `impact=` the one at "
            "which to compare them."
        )
    return dict(bids), rules


def _stored_bids(
    run: Run, fleet: Fleet, names: str | None
) -> tuple[dict[str, Bid], dict[str, MarketRules]]:
    """Return a run's bids and their rules. Each must be unedited."""
    bids, rules = {}, {}
    for name, stored in run.read_bids(fleet, names).items():
        if stored.altered:
            raise damaged(stored.altered[0], run.hint(name))
        bids[name], rules[name] = stored.bid, stored.rules
    if len({(market.slot_minutes, market.timezone) for market in rules.values()}) > 1:
        grids = ", ".join(
            f"{name} ({market.slot_minutes} min, {market.timezone})"
            for name, market in rules.items()
        )
        raise InputError(
            f"The bids in {run.folder} lie on different time grids: {grids}. Aggregate them for one "
            "market, or choose some with `bids=`."
        )
    if not bids:
        log.info("%s has no bids yet; `aggregate(strategy=dp)` makes one.", run.folder)
    return bids, rules
