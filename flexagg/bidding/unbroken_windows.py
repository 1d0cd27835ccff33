"""Keep a bid by load near a load that unbroken runs can draw.

The linear program behind that bid lets every vehicle pause, so it would buy single cheap hours that no run
fits into. Here the runs are first planned as dispatch would plan them, at the expected prices. The program
may then move each session's energy only a little beyond its run.
"""

from dataclasses import replace

import numpy as np

from flexagg.model.arrays import Floats, Mask
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import Needs, PlanningOrder, SlotCosts, schedule_sessions

SLACK_S = 900
"""A session's window is this much longer than its run at each end. It was tuned on the depot of
results/limits.md. More slack lets the blocks differ more, and leaves more imbalance."""
MIN_PLANNED_SHARE = 0.9
"""A session whose plan spans less than this share of its duration keeps its whole stay. Its limit is then
overloaded, and the program finds what fits. The value was chosen by judgement."""


def narrowed_to_runs(
    needs: Needs,
    chosen: Mask,
    sites: Sites,
    grid: TimeGrid,
    price_eur_mwh: Floats,
    settings: DispatchSettings,
) -> Needs:
    """Return the needs with each chosen session's arrival and deadline moved close to its cheapest run.

    All the sessions compete for the limits, and are planned as forecast ones.
    """
    by_arrival = np.argsort(needs.arrival_utc, kind="stable")
    order = PlanningOrder(by_arrival, np.full(len(needs), grid.start_utc))
    costs = SlotCosts.at_prices(grid, price_eur_mwh)
    plans, _ = schedule_sessions(needs, Schedule.none(), order, costs, sites, settings, True)
    start_utc, end_utc = needs.deadline_utc.copy(), needs.arrival_utc.copy()
    np.minimum.at(start_utc, plans.session, plans.start_utc)
    np.maximum.at(end_utc, plans.session, plans.end_utc)
    narrows = chosen & (end_utc - start_utc >= MIN_PLANNED_SHARE * needs.duration_s)
    first_utc = np.maximum(
        np.minimum(start_utc, end_utc - needs.duration_s) - SLACK_S, needs.arrival_utc
    )
    last_utc = np.minimum(
        np.maximum(end_utc, first_utc + needs.duration_s) + SLACK_S, needs.deadline_utc
    )
    return replace(
        needs,
        arrival_utc=np.where(narrows, first_utc, needs.arrival_utc),
        deadline_utc=np.where(narrows, last_utc, needs.deadline_utc),
    )
