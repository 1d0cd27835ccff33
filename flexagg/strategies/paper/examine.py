"""The examination phase (the paper's Algorithm 6), and a stopping rule that the paper lacks.

Algorithm 6 alone can run one phase for every offer, when much energy is left that will not
become flat. So a phase is called *futile* if it adds nothing to the largest aggregates, those
that become orders. After `futile_phases_per_length` futile phases from offers of one length, no
other offer of that length may start a phase, though it can still join one. Initialisation ends
the loop when no offer may start. The number of futile phases is thus bounded by that setting
times the longest duration, whatever the size of the fleet.
"""

from flexagg.strategies.paper.pool import Aggregate, Pool


def examine(aggregate: Aggregate, pool: Pool) -> bool:
    """Record the aggregate, and return whether the unused offers could still give an order."""
    among_largest = pool.record(aggregate)
    if not among_largest:
        _count_futile_phase(aggregate, pool)
    if pool.phases == pool.settings.max_phases:
        return False
    return bool(pool.unused.any()) and pool.unused_energy_kwh >= pool.energy_to_beat_kwh


def _count_futile_phase(aggregate: Aggregate, pool: Pool) -> None:
    """Apply the stopping rule to the offers that are as long as this phase's first offer."""
    length = int(pool.offers.lengths[aggregate.first])
    pool.futile_phases[length] += 1
    if pool.futile_phases[length] >= pool.settings.futile_phases_per_length:
        pool.may_start &= pool.offers.lengths != length
