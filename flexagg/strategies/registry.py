"""The strategies by name: the built-in ones, and the plugins that a user registers.

To add a built-in strategy, write its function in a module of this package and list it in
`STRATEGIES`.
"""

import copy
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flexagg.errors import InputError
from flexagg.market.orders import Bid, ExclusiveGroup, Order
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.offers import Offers
from flexagg.strategies import baselines, fit, group, max_energy
from flexagg.strategies.context import Context
from flexagg.strategies.paper import heuristic, start_alignment

RESERVED_NAMES = ("all", "plug_in", "optimal", "backtest", "trading")
"""Names that select all strategies, or that a reference or a run's subfolder already has."""
StrategyFunction = Callable[[Offers, MarketRules, Context], Bid]


@dataclass(frozen=True)
class Strategy:
    """A strategy function with its name and capabilities."""

    name: str
    function: StrategyFunction
    uses_prices: bool = False
    """Whether it reads `context.history`. If not, its bid for the same offers is reused every day."""
    places_orders: bool = True
    """Whether it places orders. If not, it only makes a fixed plan, which is bought slot by slot."""
    baseline: bool | None = False
    """Whether its orders are exempt from the flatness rule. With `None`, `Bid.flat` decides."""
    source_file: str = ""
    """The file that registered a plugin. A sweep discards its checkpoints if that file changes."""
    can_pause: bool = False
    """Whether it can bid for vehicles that pause. If not, it needs uninterrupted profiles."""
    shares_blocks: bool = False
    """Whether it divides `max_blocks` among its groups itself. If not, each order gets an equal
    share."""


STRATEGIES = {
    strategy.name: strategy
    for strategy in (
        Strategy("sa", start_alignment.start_alignment, baseline=True),
        Strategy("sag", start_alignment.start_alignment_grouped, baseline=True),
        Strategy("lp", heuristic.longest_profile),
        Strategy("dp", heuristic.dynamic_profile),
        Strategy("dtf", heuristic.dynamic_time_flexibility),
        Strategy("timer", baselines.timer, places_orders=False, can_pause=True),
        Strategy(
            "forecast", baselines.forecast, uses_prices=True, places_orders=False, can_pause=True
        ),
        Strategy("fit", fit.fit, uses_prices=True),
        Strategy("group", group.group, uses_prices=True, can_pause=True, shares_blocks=True),
        Strategy("max_energy", max_energy.max_energy),
    )
}
BUILT_IN = tuple(STRATEGIES)


def find_strategy(name: str) -> Strategy:
    """Return the strategy of this name, or raise an `InputError`."""
    chosen, *others = find_strategies(name)
    if others:
        raise InputError(f"{name!r} names several strategies. Choose one.")
    return chosen


def find_strategies(names: str) -> list[Strategy]:
    """Return the strategies in a list such as "lp,dp" or "all", each once."""
    wanted = [name.strip().lower() for name in names.split(",")]
    if unknown := [name for name in wanted if name not in STRATEGIES and name != "all"]:
        raise InputError(
            f"There is no strategy {unknown[0]!r}. Choose from {', '.join(STRATEGIES)}, or all."
        )
    return [STRATEGIES[name] for name in (STRATEGIES if "all" in wanted else dict.fromkeys(wanted))]


def register_strategy(
    name: str,
    function: StrategyFunction,
    *,
    uses_prices: bool = False,
    places_orders: bool = True,
    baseline: bool | None = None,
) -> None:
    """Register a strategy under a name, for the lifetime of this process.

    Parameters
    ----------
    name : str
        Up to 40 lower-case letters, digits and underscores, beginning with a letter.
        Registering a name again replaces the earlier plugin.
    function : callable
        `function(offers, rules, context)` returns a `Bid`. It is given copies, which it may
        modify, and its offers always have a horizon of 48 hours.
    uses_prices : bool, default False
        If true, `context.history` holds past prices, and the function is called for every period.
        Otherwise its bid for the same offers may be reused.
    places_orders : bool, default True
        Pass false if the function only makes a fixed plan.
    baseline : bool, optional
        If true, an order may buy its members' highest slice throughout, as SA's do, and every
        output says so. If false, orders must be flat. By default, a bid with `flat=False` marks
        the strategy as a baseline.

    Raises
    ------
    InputError
        If the name is malformed, reserved, or that of a built-in strategy.
    """
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise InputError(
            f"{name!r} cannot name a strategy: it names a folder too. Use up to 40 lower-case "
            "letters, digits and _, beginning with a letter."
        )
    if name in BUILT_IN + RESERVED_NAMES:
        raise InputError(f"The name {name!r} is taken. Choose another for your strategy.")
    caller = inspect.stack(0)[1].filename
    STRATEGIES[name] = Strategy(
        name, _as_plugin(function), uses_prices, places_orders, baseline, caller
    )


def plugin_strategies() -> list[Strategy]:
    """Return the strategies that `register_strategy` added."""
    return [strategy for name, strategy in STRATEGIES.items() if name not in BUILT_IN]


def _as_plugin(function: StrategyFunction) -> StrategyFunction:
    """Wrap a user's strategy so that it works on copies, over a horizon of exactly 48 hours.

    Trading has other horizons, such as 47 or 49 hours when the clocks change. The strategy then
    sees only the offers that fit in 48 hours, and the others keep their earliest start. A bound on
    the energy of those that it saw is dropped.
    """

    def on_copies(offers: Offers, rules: MarketRules, context: Context) -> Bid:
        slots, context = _plugin_slots(rules), copy.deepcopy(context)
        if offers.horizon_slots == slots:
            return function(copy.deepcopy(offers), rules, context)
        clipped = replace(offers.within(0, slots), horizon_h=slots * rules.slot_h)
        visible = np.flatnonzero(clipped.flexibility >= 0)
        if known := context.known_prices:
            tariff_eur_mwh = known.tariff_eur_mwh + np.zeros(offers.horizon_slots)
            known = replace(
                known,
                spot_eur_mwh=_resized_prices(known.spot_eur_mwh, slots),
                tariff_eur_mwh=_resized_prices(tariff_eur_mwh, slots),
            )
        bid = function(clipped.take(visible), rules, replace(context, known_prices=known))
        plan = offers.earliest.copy()
        plan[visible] = bid.plan
        orders = (replace(order, members=visible[order.members]) for order in bid.orders)
        resized_orders = tuple(_resized_order(order, offers.horizon_slots) for order in orders)
        return replace(bid, orders=resized_orders, plan=plan, energy_bound_kwh=None)

    return on_copies


def _resized_prices(prices: Floats, slots: int) -> Floats:
    """Return prices by slot, cut to this many or with the last one repeated."""
    return prices[..., np.minimum(np.arange(slots), prices.shape[-1] - 1)]


def _resized_order(order: Order, slots: int) -> Order:
    """Return the order, with a group's blocks cut or padded with zeros to this many slots."""
    if not isinstance(order, ExclusiveGroup):
        return order
    added = max(slots - order.volumes_kw.shape[1], 0)
    return replace(order, volumes_kw=np.pad(order.volumes_kw, ((0, 0), (0, added)))[:, :slots])


def _plugin_slots(rules: MarketRules) -> int:
    """Return the number of slots in the horizon that a plugin sees."""
    return rules.delivery_days(None, 2).slots


period_slots = property(_plugin_slots)
"""The released property `MarketRules.period_slots`, which `compat.names` points to."""
