"""`flexagg aggregate`: make bids for a fleet, verify them, and store them in its run."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, overload

import pandas as pd

from flexagg.api.arguments import FleetLike, Names, Rules, command, listed
from flexagg.api.inputs.fleets import fleet_or_runs, fleet_record
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import market_config
from flexagg.api.options import AggregateArguments, AggregateOptions
from flexagg.api.results import Result
from flexagg.bidding.auction import needs_prices
from flexagg.bidding.whole_bid import verified_bid
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import Fleet
from flexagg.model.offers import make_offers
from flexagg.store.bid_files import bid_files, order_record
from flexagg.store.run import locked
from flexagg.strategies.context import Context
from flexagg.strategies.registry import find_strategies, find_strategy
from flexagg.studies.period import context_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)


class Bids(Result, dict[str, Bid]):
    """Each strategy's bid, by its name.

    Attributes
    ----------
    fleet : Fleet
        The sessions that the bids are for.
    rules : MarketRules
        The rules under which they were made.
    record : dict
        The fleet's size and need in kWh, and each strategy's orders.
    """

    def __init__(
        self, bids: dict[str, Bid], fleet: Fleet, rules: MarketRules, record: dict[str, Any]
    ) -> None:
        super().__init__(bids)
        self.fleet, self.rules, self.record = fleet, rules, record

    def plot(self, strategy: str | None = None) -> "Figure":
        """Draw the load in kW of the sessions inside one strategy's orders.

        Parameters
        ----------
        strategy : str, optional
            The strategy's name. By default it is the first.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from flexagg.report.figures import order_figure
        from flexagg.studies.inspection import order_loads

        name = strategy or next(iter(self))
        if not (name in self and self[name].orders):
            raise InputError(f"There are no orders of {name} to draw. Name another strategy.")
        offers = make_offers(self.fleet, self.rules.slot_minutes)
        return order_figure(order_loads(self[name].orders, offers), self.rules, self._headline())

    def _headline(self) -> str:
        return f"Bids for {len(self.fleet):,} sessions"

    def _overview(self) -> pd.DataFrame:
        rows = [(name, len(bid.orders), len(bid.members)) for name, bid in self.items()]
        return pd.DataFrame(rows, columns=["strategy", "orders", "sessions_in_orders"])


@overload
def aggregate(
    fleet: FleetLike | None = ...,
    strategy: str = ...,
    rules: Rules | None = ...,
    **options: Unpack[AggregateOptions],
) -> Bid: ...
@overload
def aggregate(
    fleet: FleetLike | None,
    strategy: list[str],
    rules: Rules | None = ...,
    **options: Unpack[AggregateOptions],
) -> Bids: ...
@command(AggregateArguments)
def aggregate(
    fleet: FleetLike | None = None,
    strategy: Names = "dp",
    rules: Rules | None = None,
    **options: Unpack[AggregateOptions],
) -> Bid | Bids:
    """Make a strategy's bid and verify it, or do so for each strategy in a list.

    The rules default to the paper's. A price-aware strategy plans on the `prices` before `day`;
    without a day on all of them, and without prices on the built-in day. With a `run` folder in
    place of a `fleet`, the bids are written there, unless one of them fails.

    Returns
    -------
    Bid or Bids
        The bid if `strategy` is a name, and the bids by name if it is a list.

    Examples
    --------
    >>> import flexagg
    >>> bid = flexagg.aggregate(flexagg.generate_fleet(size=2000, seed=1), "dp")
    >>> bid.orders[0].name
    'DP-1'
    """
    files, config = PriceFiles.of(options["prices"], options), market_config(options, rules)
    day, run, progress = options["day"], options["run"], options["progress"]
    strategies = (
        [find_strategy(strategy)]
        if isinstance(strategy, str)
        else find_strategies(",".join(strategy))
    )
    rules, context = config.market, Context(config.strategy, day=day)
    if any(needs_prices(bidder, config.strategy) for bidder in strategies):
        context = context_for(files.for_study(), day, rules, config.strategy)
    elif files.prices or files.tariff is not None:
        log.info(
            "%s never looks at a price, so `prices=` and `tariff=` change nothing here.",
            listed(strategy),
        )
    with locked(run):
        fleet = fleet_or_runs(fleet, run)
        offers = make_offers(fleet, rules.slot_minutes)
        in_turn = progress(strategies, len(strategies), "Aggregating") if progress else strategies
        bids = {
            bidder.name: verified_bid(bidder, fleet, offers, rules, context) for bidder in in_turn
        }
        if run is not None:
            contents: dict[Path, Any] = {}
            for name, bid in bids.items():
                contents |= bid_files(Path(run) / name, fleet, bid, rules, config.strategy)
            write_files(contents)
    if isinstance(strategy, str):
        return bids[strategies[0].name]
    records = {
        name: {
            "members": len(bid.members),
            "flat": bid.flat,
            "notes": bid.notes,
            "orders": [order_record(order, rules) for order in bid.orders],
        }
        for name, bid in bids.items()
    }
    return Bids(bids, fleet, rules, {"fleet": fleet_record(fleet), "strategies": records})
