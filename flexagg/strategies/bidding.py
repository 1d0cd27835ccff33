"""Run a strategy, and finish its bid the same way for all: names, price limit, explanation."""

from dataclasses import replace

from flexagg.errors import InputError
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.offers import Offers
from flexagg.strategies.context import Context, orderable
from flexagg.strategies.registry import Strategy


def make_bid(strategy: Strategy, offers: Offers, rules: MarketRules, context: Context) -> Bid:
    """The strategy's bid, with its orders named and given the price limit of the settings."""
    if not strategy.uses_prices:
        context = replace(context, known_prices=None)
    bid = strategy.function(offers, rules, context)
    orders = tuple(
        replace(order, name=f"{strategy.name.upper()}-{number}")
        for number, order in enumerate(bid.orders, start=1)
    )
    explained = orders or bid.notes or not strategy.places_orders
    notes = bid.notes if explained else (_why_no_orders(offers, rules),)
    if strategy.uses_prices:
        notes = (f"Planned on {context.history.description}.", *notes)
    return with_price_limit(
        replace(bid, orders=orders, notes=notes), context.settings.price_limit_eur_mwh, rules
    )


def with_price_limit(bid: Bid, limit_eur_mwh: float | None, rules: MarketRules) -> Bid:
    """The bid with this limit on every order, if the market allows it; by default its cap."""
    limit = rules.price_cap_eur_mwh if limit_eur_mwh is None else limit_eur_mwh
    if not rules.price_floor_eur_mwh <= limit <= rules.price_cap_eur_mwh:
        raise InputError(
            f"The price limit {limit:g} EUR/MWh is outside the market's range. Choose one from "
            f"{rules.price_floor_eur_mwh:g} to {rules.price_cap_eur_mwh:g}."
        )
    return replace(
        bid, orders=tuple(replace(order, price_limit_eur_mwh=float(limit)) for order in bid.orders)
    )


def _why_no_orders(offers: Offers, rules: MarketRules) -> str:
    flexible = orderable(offers, rules)
    if len(flexible) == 0:
        return (
            f"No orders: no vehicle can move its charge by {rules.least_flexibility_h:g} h, as an "
            "order must."
        )
    return (
        f"No orders: the flexible vehicles ({len(flexible):,}, with "
        f"{offers.energy_kwh[flexible].sum():,.0f} kWh) do not fill a lot of {rules.lot_kw:g} kW "
        "under this strategy, or gain nothing by it. A larger fleet or a smaller lot_kw may."
    )
