"""LP, DP and DTF: the main loop of the paper's heuristic aggregation (Algorithm 1).

Each round builds one aggregate in three phases, which are in `phases`. The three variants differ
only in their initialisation.
"""

from collections.abc import Callable
from dataclasses import dataclass

from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.offers import Offers
from flexagg.strategies.context import Context
from flexagg.strategies.paper.phases import (
    examine,
    initialise_dp,
    initialise_dtf,
    initialise_lp,
    process,
)
from flexagg.strategies.paper.pool import Aggregate, Pool, Start
from flexagg.strategies.paper.trace import begin_trace


@dataclass(frozen=True)
class Heuristic:
    """A strategy function made of three phases, each of which can be replaced separately.

    The method is greedy aggregation, and uses no prices. Its objective is the energy in the
    `max_orders` largest aggregates. Each aggregate must be within `deviation_kw` of a whole number
    of lots in every slot, last at most `max_duration_h`, and keep `min_flexibility_h`.

    The phases run once a round, so they can be plain Python. They are trusted here: those of a user
    are wrapped in checks by `custom_phases.heuristic`.
    """

    initialise: Callable[[Pool], Start | None]
    """Chooses the first offer and those that may join it, or returns `None` to end the loop."""
    process: Callable[[Start, Pool], Aggregate]
    """Grows one aggregate from that start. It leaves the pool as it is."""
    examine: Callable[[Aggregate, Pool], bool]
    """Must call `pool.record(aggregate)` once, and returns whether to run another round."""

    def __call__(self, offers: Offers, rules: MarketRules, context: Context) -> Bid:
        """Run Algorithm 1, and bid the aggregates that hold most energy."""
        initialise, process, examine = self.initialise, self.process, self.examine
        pool = Pool(offers, rules, context.settings)
        trace = begin_trace(offers, pool)
        while start := initialise(pool):  # Algorithms 2 to 4
            aggregate = process(start, pool)  # Algorithm 5: the RMSE test, then the CV test
            if trace:
                trace.add_phase(start, aggregate)
            if not examine(aggregate, pool):  # Algorithm 6
                break
        return pool.bid()


longest_profile = Heuristic(initialise_lp, process, examine)
"""LP: every offer takes part."""
dynamic_profile = Heuristic(initialise_dp, process, examine)
"""DP: offers with unusually long profiles stay out."""
dynamic_time_flexibility = Heuristic(initialise_dtf, process, examine)
"""DTF: offers with unusually little time flexibility stay out."""
