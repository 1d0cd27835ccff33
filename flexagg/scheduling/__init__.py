"""Decide when each session draws power, and how much.

Other packages import from here only. A scheduler takes the sessions' `Needs` and returns a
`Schedule`, unless the table says otherwise. It keeps no state between calls.

=========================== ========================================================================
Scheduler                   Case
=========================== ========================================================================
`schedule_sessions`         Dispatch in trading. It follows a position at the least cost, within the
                            sites' limits, for real and forecast sessions that may already have plans.
`expected_load_kw`          The load of such plans, where departures and needs are uncertain.
`cheapest_plans`            The same without a position or limits: each session minimises its own cost.
`first_come_first_served`   Uncontrolled charging behind limits, which savings are measured against.
`least_squares_starts`      Loads with fixed profiles that follow a purchase. It takes `Offers`, and
                            returns their starts.
`perfect_foresight_bound`   The optimum of the linear relaxation, which no schedule can beat. It returns
                            a load and each session's totals.
`smallest_limit_kw`         The smallest site limit at which that relaxation serves every session.
`FlowNetwork`               That relaxation itself, for a caller that solves it at many prices.
=========================== ========================================================================

`schedule_sessions` is built from these modules, each of which states its method::

    coordinate_descent          replans one session at a time
        best_response           replans that session, with single_run or greedy_slots
        dynamic_programming     does so for a session whose departure or need is uncertain
        joint_planning          replans all sessions behind a congested limit
            reserve             says how much room to keep for vehicles beyond the forecast
            congestion_pricing  chooses the starts of their unbroken runs
            setpoint            finds their cheapest load, with network_flow
            priority_dispatch   shares that load among them, by least laxity first
        large_sites             fits an arrival in between two joint plannings of many sessions

Their kernels work on the arrays of `records`. A new term of the cost is a field of `SlotCosts` and of
`records.SLOT`, and enters in `best_response.set_marginal_costs` and in the tiers of `setpoint`.

To add a scheduler, write a module that is named after its method, and state the objective and the
constraints in its docstring. Give it one function from `Needs`, `Sites`, a `TimeGrid` and the
`DispatchSettings` to a `Schedule`, as `first_come_first_served` is, and export that here. Then add a
function that calls it to `SCHEDULERS` in `tests/scheduling/test_contract.py`, which checks its schedules
with the verifier.

A scheduler for rolling dispatch must do more, and takes the arguments of `schedule_sessions`. It keeps
the past of the plans that it is given, adds its changes to `costs.load_kw`, and also returns how often
each session's plan changed.
"""

from flexagg.scheduling.coordinate_descent import PlanningOrder, cheapest_plans, schedule_sessions
from flexagg.scheduling.costs import SlotCosts, Surcharges, mean_tariff
from flexagg.scheduling.dynamic_programming import expected_load_kw
from flexagg.scheduling.joint_planning import DEADLINE_MARGINS_S, LARGE_SITE_KW
from flexagg.scheduling.least_squares import least_squares_starts
from flexagg.scheduling.needs import Needs, limit_weights, phase_weights, sessions_by_site
from flexagg.scheduling.network_flow import FlowNetwork, FlowSolution, stay_intervals
from flexagg.scheduling.perfect_foresight import (
    ForesightBound,
    perfect_foresight_bound,
    smallest_limit_kw,
)
from flexagg.scheduling.priority_dispatch import first_come_first_served

__all__ = [
    "DEADLINE_MARGINS_S",
    "LARGE_SITE_KW",
    "FlowNetwork",
    "FlowSolution",
    "ForesightBound",
    "Needs",
    "PlanningOrder",
    "SlotCosts",
    "Surcharges",
    "cheapest_plans",
    "expected_load_kw",
    "first_come_first_served",
    "least_squares_starts",
    "limit_weights",
    "mean_tariff",
    "perfect_foresight_bound",
    "phase_weights",
    "schedule_sessions",
    "sessions_by_site",
    "smallest_limit_kw",
    "stay_intervals",
]
