"""The strategies by name. A new one is one file, and one line here."""

import inspect
import re
from dataclasses import dataclass

from flexagg.errors import InputError
from flexagg.strategies import baselines, fit, group
from flexagg.strategies.paper import heuristic, start_alignment
from flexagg.strategies.plugins import StrategyFunction, as_plugin

RESERVED_NAMES = ("all", "plug_in", "optimal", "backtest", "trading")


@dataclass(frozen=True)
class Strategy:
    """A function from offers, rules and a context to a bid, and what it is registered as."""

    name: str
    function: StrategyFunction
    uses_prices: bool = False
    """A strategy that does not is taken to make the same bid for the same offers every day."""
    places_orders: bool = True
    baseline: bool | None = False
    """Only a baseline's orders need not be flat. `None` lets each bid say, by its `flat`."""
    source_file: str = ""
    """The file that registered a user's strategy. A sweep starts anew if that changes."""
    can_pause: bool = False
    """It has a form for vehicles that pause. Every other strategy needs unbroken profiles."""
    shares_blocks: bool = False
    """It divides `max_blocks` among its groups itself. Every other strategy's orders get equal shares."""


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
    )
}
BUILT_IN = tuple(STRATEGIES)


def register_strategy(
    name: str,
    function: StrategyFunction,
    *,
    uses_prices: bool = False,
    places_orders: bool = True,
    baseline: bool | None = None,
) -> None:
    """Make `function(offers, rules, context) -> Bid` known as `name`, for this process.

    With `uses_prices` it finds past prices in `context.history`, and bids anew for each period.
    One that only makes a fixed plan says `places_orders=False`. It is given copies, which it may change.

    With `baseline=True` its orders may buy their members' highest slice throughout, as SA's do,
    and every output says so. With `baseline=False` they must be flat. If that is left out, a bid
    with `flat=False` registers the strategy as a baseline.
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
        name, as_plugin(function), uses_prices, places_orders, baseline, caller
    )


def own_strategies() -> list[Strategy]:
    """Return the strategies that `register_strategy` added."""
    return [strategy for name, strategy in STRATEGIES.items() if name not in BUILT_IN]


def find_strategy(name: str) -> Strategy:
    """Return the one strategy of this name."""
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
