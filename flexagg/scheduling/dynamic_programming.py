"""Plan a session whose departure and need are uncertain, by dynamic programming.

A plan says in which quarters of an hour the charger may deliver full power. The vehicle draws in one of
them if it is still there and not yet full, and these two are taken to be independent.

    Objective      Maximise the sum over the allowed quarters t of

                       presence(t) * demand(k) * (value - cost(t))

                   where k is the number of quarters that were allowed before t. Energy that is drawn has
                   the value of the price at plug-in plus the shortfall cost. So this minimises the expected
                   cost, if energy that is missed saves nothing and also costs the shortfall cost.
    Constraints    An unbroken session has one run. One that may pause has at most `max_runs` runs of at
                   least `min_run_s`. The plan allows no more than the session's energy.

The state is (t, k, whether the charger is on), and backward induction over it is exact for one run. The
rules on runs are met in the forward pass: each pause must gain `PAUSE_COST`, and the last run does not end.
The plan also allows all that lies beyond the beliefs, so a vehicle that stays long enough is always filled.

Replanning is not needed to learn that a vehicle is still there, since the plan only matters if it is.
"""

from typing import NamedTuple

import numpy as np

from flexagg.forecast.drivers import DEMAND_QUARTERS, PRESENCE_QUARTERS, Beliefs, Probabilities
from flexagg.model.arrays import Floats, Ints, bounds_of
from flexagg.model.compiled import compiled, kernel_helper, nonallocating_helper
from flexagg.model.schedule import Schedule
from flexagg.model.time_grid import HOUR_S, QUARTER_S, TimeGrid
from flexagg.scheduling.best_response import set_marginal_costs
from flexagg.scheduling.records import (
    IDLE,
    SLOT,
    Record,
    Records,
    add_step,
    progress,
    steps_before,
    steps_of,
)

PAUSE_COST = 2.0
"""What a pause must gain, in EUR/MWh times quarters of an hour. It was chosen by judgement: with a lower
value, more plans use up their runs on small differences of price."""
MAX_PENALTY_EUR_MWH = 10.0
"""An uncertain session pays for following the position with a greater risk of a shortfall, so its penalty on
imbalance is capped. On the Norwegian records of results/drivers.md, 4 gave the same saving with more
imbalance, and 18 a point less of the share."""
NEGLIGIBLE = 0.01
"""The program ends where the presence or the demand falls below this. It was chosen by judgement."""
PLUG_IN_S = 2 * HOUR_S
"""The price at plug-in is the mean over this time from the arrival, which is about a typical charge."""
_VECTOR = 16


class Distributions(NamedTuple):
    """The arrays of `Beliefs` as a kernel takes them, with times in seconds from the start of the grid."""

    from_s: Ints
    presence: Probabilities
    demand: Probabilities

    @classmethod
    def of(cls, beliefs: Beliefs, origin_utc: int) -> "Distributions":
        return cls(beliefs.from_utc - origin_utc, beliefs.presence, beliefs.demand)


def expected_load_kw(plans: Schedule, sessions: int, beliefs: Beliefs, grid: TimeGrid) -> Floats:
    """Return the load that some plans are expected to draw.

    Parameters
    ----------
    plans : Schedule
        The plans.
    sessions : int
        The number of sessions.
    beliefs : Beliefs
        The distributions of the sessions that are uncertain. These count from their `from_utc` on, and
        any other session draws its whole plan.
    grid : TimeGrid
        The slots.

    Returns
    -------
    array of float
        The mean power in each slot, in kW.
    """
    if len(beliefs) == 0:
        return plans.load_kw(grid)
    is_certain, slots = np.ones(sessions, bool), np.zeros(grid.slots + 1, SLOT)
    is_certain[beliefs.rows] = False
    _add_expected_loads(
        steps_of(plans, grid.start_utc),
        bounds_of(np.bincount(plans.session, minlength=sessions)),
        beliefs.rows,
        Distributions.of(beliefs, grid.start_utc),
        slots,
        grid.slot_s,
    )
    return np.asarray(plans.take(is_certain[plans.session]).load_kw(grid) + slots["load_kw"][:-1])


@compiled
def _add_expected_loads(
    steps: Records, bounds: Ints, rows: Ints, beliefs: Distributions, slots: Records, slot_s: int
) -> None:
    for belief, row in enumerate(rows):
        add_expected_load(steps[bounds[row] : bounds[row + 1]], 1, beliefs, belief, slots, slot_s)


@kernel_helper
def new_workspace() -> Probabilities:
    """Return space for the decisions in each state, and for four rows of values."""
    return np.empty((PRESENCE_QUARTERS + 4, DEMAND_QUARTERS + _VECTOR), np.float32)


@kernel_helper
def replan_uncertain_session(
    need: Record,
    plan: Records,
    beliefs: Distributions,
    slots: Records,
    headroom_kw: Floats,
    slot_s: int,
    smoothing_kw: float,
    min_gain_eur_mwh: float,
    shortfall_cost_eur_mwh: float,
    workspace: Probabilities,
) -> Records:
    """Return a session's best plan from the moment of its belief on, and update the slots' load to match.

    The arguments are those of `best_response.replan_session`, with the beliefs, the shortfall cost in
    EUR/MWh, and a `new_workspace`.
    """
    belief = need.belief
    first_s, presence, demand = (
        beliefs.from_s[belief],
        beliefs.presence[belief],
        beliefs.demand[belief],
    )
    origin_s = first_s // QUARTER_S * QUARTER_S
    quarters = min(
        _count_above(presence, NEGLIGIBLE), ((len(slots) - 1) * slot_s - origin_s) // QUARTER_S
    )
    quarters = max(quarters, 0) * (first_s >= 0)
    end_s, charges = origin_s + quarters * QUARTER_S, _count_above(demand, NEGLIGIBLE * demand[0])

    add_expected_load(plan, -1, beliefs, belief, slots, slot_s)
    if quarters:
        set_marginal_costs(need, slots, headroom_kw, slot_s, first_s, end_s, smoothing_kw)
    value = shortfall_cost_eur_mwh + _plug_in_price(need, slots, slot_s)
    _, runs, since_s = progress(plan, first_s)
    may_pause = runs + (since_s == IDLE) < need.max_runs
    _induct_backwards(
        presence, demand, quarters, charges, value, may_pause, slots, origin_s, slot_s, workspace
    )
    steps, count = steps_before(plan, first_s, need.max_runs + 1)
    count = _follow_decisions(need, steps, count, first_s, quarters, charges, workspace)

    energy_kws, new_value = _expected(
        steps[:count], 0, beliefs, belief, slots, slot_s, end_s, value
    )
    _, old_value = _expected(plan, 0, beliefs, belief, slots, slot_s, end_s, value)
    has_future = len(plan) > 0 and plan[-1].end_s > first_s
    if not has_future or new_value - old_value > min_gain_eur_mwh * energy_kws:
        plan = steps[:count]
    add_expected_load(plan, 1, beliefs, belief, slots, slot_s)
    return plan


@nonallocating_helper
def _count_above(falling: Probabilities, threshold: float) -> int:
    count = 0
    while count < len(falling) and falling[count] > threshold:
        count += 1
    return count


@nonallocating_helper
def _plug_in_price(need: Record, slots: Records, slot_s: int) -> float:
    first = min(max(need.arrival_s // slot_s, 0), len(slots) - 2)
    stop, total = min(first + PLUG_IN_S // slot_s, len(slots) - 1), 0.0
    for slot in range(first, stop):
        total += slots[slot].price
    return float(total / (stop - first))


@nonallocating_helper
def _induct_backwards(
    presence: Probabilities,
    demand: Probabilities,
    quarters: int,
    charges: int,
    value: float,
    may_pause: bool,
    slots: Records,
    origin_s: int,
    slot_s: int,
    workspace: Probabilities,
) -> None:
    """Write into `workspace[t, k]` what allowing the quarter t gains, if k were allowed before it.

    The values of the states are kept in two pairs of rows, which take turns, and the inner loop has a
    length that is a multiple of `_VECTOR`. Both let the compiler vectorise it, which is three times as fast.
    """
    width = -(-charges // _VECTOR) * _VECTOR
    for row in range(PRESENCE_QUARTERS, PRESENCE_QUARTERS + 4):
        for charge in range(width + 1):
            workspace[row, charge] = 0
    pause_cost = np.float32(PAUSE_COST if may_pause else np.inf)
    for quarter in range(quarters - 1, -1, -1):
        cost = slots[(origin_s + quarter * QUARTER_S) // slot_s].cost
        gain, gains = np.float32(presence[quarter] * (value - cost)), workspace[quarter]
        now, then = PRESENCE_QUARTERS + quarter % 2, PRESENCE_QUARTERS + 1 - quarter % 2
        if_on, if_off = workspace[now], workspace[now + 2]
        next_if_on, next_if_off = workspace[then], workspace[then + 2]
        for charge in range(width):
            allowed, skipped = gain * demand[charge] + next_if_on[charge + 1], next_if_off[charge]
            gains[charge], paused = allowed - skipped, skipped - pause_cost
            if_on[charge] = allowed if allowed > paused else paused
            if_off[charge] = allowed if allowed > skipped else skipped


@nonallocating_helper
def _follow_decisions(
    need: Record,
    steps: Records,
    count: int,
    first_s: int,
    quarters: int,
    charges: int,
    gains: Probabilities,
) -> int:
    """Add the steps from `first_s` on that the gains call for, and return the new count."""
    allowed_kws, runs, since_s = 0.0, 0, IDLE
    if count:
        allowed_kws, runs, since_s = progress(steps[:count], first_s)
    left_s, now_s, charge = round((need.energy_kws - allowed_kws) / need.power_kw), first_s, 0
    for quarter in range(quarters + 1):
        is_beyond = quarter == quarters or charge == charges
        if since_s == IDLE:
            can_start = runs < need.max_runs and need.departure_s - now_s >= need.min_run_s
            is_on = can_start and (is_beyond or gains[quarter, charge] >= 0)
        else:
            can_stop = runs < need.max_runs and min(now_s - since_s, left_s) >= need.min_run_s
            is_on = is_beyond or not can_stop or gains[quarter, charge] >= -PAUSE_COST
        next_s = need.departure_s if is_beyond else (now_s // QUARTER_S + 1) * QUARTER_S
        until_s = min(next_s, need.departure_s, now_s + left_s)
        if until_s <= now_s:
            break
        if is_on:
            runs, since_s = (runs + 1, now_s) if since_s == IDLE else (runs, since_s)
            count = add_step(steps, count, now_s, until_s, need.power_kw)
            left_s, charge = left_s - (until_s - now_s), charge + 1
        else:
            since_s = IDLE
        now_s = next_s
    return count


@nonallocating_helper
def add_expected_load(
    plan: Records, sign: int, beliefs: Distributions, belief: int, slots: Records, slot_s: int
) -> None:
    """Add what a plan is expected to draw to the slots' load, or remove it if the `sign` is -1."""
    _expected(plan, sign, beliefs, belief, slots, slot_s, (len(slots) - 1) * slot_s, 0.0)


@nonallocating_helper
def _expected(
    plan: Records,
    sign: int,
    beliefs: Distributions,
    belief: int,
    slots: Records,
    slot_s: int,
    end_s: int,
    value: float,
) -> tuple[float, float]:
    """Return a plan's expected energy and objective up to `end_s`, and add `sign` times its load."""
    first_s, energy_kws, objective, allowed_s = max(beliefs.from_s[belief], 0), 0.0, 0.0, 0
    first_quarter = beliefs.from_s[belief] // QUARTER_S
    end_s = min(end_s, (first_quarter + PRESENCE_QUARTERS) * QUARTER_S)
    for step in plan:
        now_s, until_s = max(step.start_s, first_s), min(step.end_s, end_s)
        while now_s < until_s and allowed_s < (DEMAND_QUARTERS - 0.5) * QUARTER_S:
            quarter = now_s // QUARTER_S
            covered_s = min(until_s, (quarter + 1) * QUARTER_S) - now_s
            drawn_kws = (
                step.power_kw * covered_s * beliefs.presence[belief, quarter - first_quarter]
            )
            drawn_kws *= beliefs.demand[belief, (allowed_s + covered_s // 2) // QUARTER_S]
            if drawn_kws < NEGLIGIBLE / 10 * step.power_kw * covered_s:
                return energy_kws, objective
            slot = slots[now_s // slot_s]
            slot.load_kw += sign * drawn_kws / slot_s
            energy_kws, objective = (
                energy_kws + drawn_kws,
                objective + drawn_kws * (value - slot.cost),
            )
            now_s, allowed_s = now_s + covered_s, allowed_s + covered_s
    return energy_kws, objective
