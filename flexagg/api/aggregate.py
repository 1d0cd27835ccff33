"""`flexagg aggregate`: make bids for a fleet, verify them, and store them in its run."""

import contextlib
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack, overload

from flexagg.api.arguments import FleetLike, Names, Rules, command, listed
from flexagg.api.bids import Bids
from flexagg.api.inputs.fleets import fleet_or_runs, fleet_record
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import market_config
from flexagg.api.options import AggregateArguments, AggregateOptions
from flexagg.bidding.auction import needs_prices
from flexagg.bidding.whole_bid import make_bid, rule_changes_for_orders, verified_bid
from flexagg.errors import InputError
from flexagg.formats.atomic import write_files
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.offers import Offers, make_offers
from flexagg.store.bid_files import bid_files, order_record
from flexagg.store.run import locked
from flexagg.strategies.context import Context
from flexagg.strategies.registry import BUILT_IN, STRATEGIES, Strategy, find_strategies
from flexagg.studies.period import context_for

log = logging.getLogger(__name__)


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
@overload
def aggregate(
    fleet: FleetLike | None = ...,
    *,
    strategies: str,
    rules: Rules | None = ...,
    **options: Unpack[AggregateOptions],
) -> Bid: ...
@overload
def aggregate(
    fleet: FleetLike | None = ...,
    *,
    strategies: list[str],
    rules: Rules | None = ...,
    **options: Unpack[AggregateOptions],
) -> Bids: ...
@command(AggregateArguments)  # type: ignore[misc]  # It is `command` that accepts `strategies`.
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
        The bid if `strategy` is one name. The bids by name if it is a list, or names several.

    Examples
    --------
    >>> import flexagg
    >>> bid = flexagg.aggregate(flexagg.generate_fleet(size=2000, seed=1), "dp")
    >>> bid.orders[0].name
    'DP-1'
    """
    files, config = PriceFiles.of(options["prices"], options), market_config(options, rules)
    day, run, progress = options["day"], options["run"], options["progress"]
    strategies = find_strategies(listed(strategy) or "")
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
        bids = {}
        for bidder in in_turn:
            bid = verified_bid(bidder, fleet, offers, rules, context)
            if not bid.orders and bidder.places_orders and bidder.name in BUILT_IN:
                advice = _advice(bidder, offers, rules, context, files)
                bid = replace(bid, notes=(*bid.notes, *advice))
            bids[bidder.name] = bid
        if run is not None:
            contents: dict[Path, Any] = {}
            for name, bid in bids.items():
                contents |= bid_files(Path(run) / name, fleet, bid, rules, config.strategy)
            write_files(contents)
    if isinstance(strategy, str) and len(strategies) == 1:
        return bids[strategies[0].name]
    records = {
        name: {
            "members": len(bid.members),
            "members_energy_kwh": float(offers.energy_kwh[bid.members].sum()),
            "energy_bound_kwh": bid.energy_bound_kwh,
            "flat": bid.flat,
            "notes": bid.notes,
            "orders": [order_record(order, rules) for order in bid.orders],
        }
        for name, bid in bids.items()
    }
    return Bids(bids, fleet, rules, {"fleet": fleet_record(fleet), "strategies": records})


def _advice(
    strategy: Strategy, offers: Offers, rules: MarketRules, context: Context, files: PriceFiles
) -> list[str]:
    """Return notes on how to get orders for these offers. Each way has been tried."""
    notes = []
    if changes := rule_changes_for_orders(strategy, offers, rules, context):
        settings = " and ".join(f"{name}: {value:.12g}" for name, value in changes.items())
        notes.append(f"It does place orders if the market's rules have {settings}.")
    # Prices that were given to a strategy that ignores them are not read, nor downloaded, for this.
    if strategy.name != "group" and (context.known_prices or not files.prices):
        with contextlib.suppress(InputError):  # There may be no prices for it to plan on.
            if context.known_prices is None:
                context = context_for(files.for_study(), context.day, rules, context.settings)
            if make_bid(STRATEGIES["group"], offers, rules, context).orders:
                notes.append("The strategy group places orders under the present rules.")
    return notes
