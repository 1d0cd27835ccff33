"""Charging at plug-in. Under a limit, the first to come is the first served."""

from dataclasses import replace

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled_with_package
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling.foresight import sessions_by_site
from flexagg.scheduling.needs import Needs
from flexagg.scheduling.records import STEP, Records, end_to_end, need_records, schedule_of
from flexagg.scheduling.sharing import FIRST_COME, shared_plans


def first_come_first_served(
    needs: Needs, sites: Sites, grid: TimeGrid, settings: DispatchSettings
) -> Schedule:
    """Return the schedule of sessions behind limits, in the order of their arrival."""
    limits, parts = sites.by_slot(needs.site_keys, grid), [Schedule.none()]
    records = need_records(needs, limits, grid, settings)
    for crowd in sessions_by_site(limits.rows, together=sites.limit_portfolio):
        steps, counts = _first_come(records[crowd], limits.limits_kw, limits.columns, grid.slot_s)
        own = schedule_of(steps, counts, grid.start_utc)
        parts.append(replace(own, session=crowd[own.session]))
    return Schedule.joined(parts)


@compiled_with_package
def _first_come(
    needs: Records, limits_kw: Floats, columns: Ints, slot_s: int
) -> tuple[Records, Ints]:
    nothing = np.empty(0, STEP)
    none = [nothing for _ in range(len(needs))]
    now_s = min(needs[0].arrival_s, 0)
    return end_to_end(
        shared_plans(needs, none, now_s, FIRST_COME, np.empty(0), limits_kw, columns, slot_s)
    )
