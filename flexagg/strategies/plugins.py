"""How a user's own strategy is called."""

import copy
from collections.abc import Callable

from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context

StrategyFunction = Callable[[Offers, MarketRules, Context], Bid]


def as_plugin(function: StrategyFunction) -> StrategyFunction:
    """Return the strategy such that it works on copies, and cannot spoil another's input."""

    def on_copies(offers: Offers, rules: MarketRules, context: Context) -> Bid:
        if offers.horizon_slots != _period_slots(rules):
            rules = rules.model_copy()
            rules._horizon_slots = offers.horizon_slots
        return function(copy.deepcopy(offers), rules, copy.deepcopy(context))

    return on_copies


def _period_slots(rules: MarketRules) -> int:
    """Return the released `rules.period_slots`: the length of the arrays that a strategy handles.

    That is `offers.horizon_slots`, which is two days of 24 hours unless the clocks change.
    """
    return rules._horizon_slots or rules.delivery_days(None, 2).slots


period_slots = property(_period_slots)
