"""Schedule sessions by block coordinate descent: replan one session at a time, with all others fixed.

    Objective    First deliver as much energy as possible. Then minimise the sum over the slots of

                     price * load + penalty * sqrt((load - position)^2 + smoothing^2)
                         + slope * max(load, position) * load

    Sessions     Each charges between its arrival and its deadline, and at most its energy. It runs
                 past the deadline, up to its departure, only where a limit forces it to.
    Chargers     An unbroken session has one run at full power. One that may pause draws nothing or
                 from its minimum to its full power, in at most `max_runs` runs of at least `min_run_s`.
                 Its powers are those that its charger can signal, and its plan fits into one profile.
    Limits       The load of each site, and of the portfolio, is within its limit at every moment.
    The past     Nothing changes before the moment at which a session is replanned.

The second term of the cost is the absolute imbalance, smoothed near zero (a pseudo-Huber loss) because
coordinate descent stalls at a kink. A high penalty makes the load follow the position, and the price
then puts any difference into the cheapest slots. Without a penalty, each session takes its cheapest time.
The third term is the fleet's price impact, as it is settled. Its kink is smoothed likewise.

`best_response` replans one session. When that leaves a session short or a limit nearly full,
`joint_planning` replans the sessions behind the limit together, as often as `large_sites` allows. The
result is feasible, but need not be optimal. `perfect_foresight` gives a bound.

A session whose departure or need is uncertain counts with its expected load, and weighs the energy that it
may miss against the price. `dynamic_programming` replans it.
"""

from dataclasses import dataclass

import numpy as np

from flexagg.forecast.drivers import Beliefs
from flexagg.model.arrays import Floats, Ints, Mask, bounds_of
from flexagg.model.compiled import compiled, kernel_helper
from flexagg.model.schedule import Schedule
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import PORTFOLIO, Sites
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling.best_response import replan_session
from flexagg.scheduling.costs import SlotCosts, Surcharges
from flexagg.scheduling.dynamic_programming import (
    MAX_PENALTY_EUR_MWH,
    Distributions,
    add_expected_load,
    new_workspace,
    replan_uncertain_session,
)
from flexagg.scheduling.joint_planning import competing_sessions, is_congested, plan_jointly
from flexagg.scheduling.large_sites import fit_arrival, is_joint_planning_due, joint_spacing
from flexagg.scheduling.needs import Needs
from flexagg.scheduling.records import (
    IDLE,
    NEVER,
    SLOT,
    Records,
    add_load,
    concatenate_plans,
    need_records,
    reserve_capacity,
    schedule_of,
    shortfall_kws,
    steps_of,
)
from flexagg.scheduling.reserve import reserve_behind_limit


@dataclass(frozen=True, eq=False)
class PlanningOrder:
    """The order in which sessions are planned. Each entry is a *turn*, and a session may have several.

    Attributes
    ----------
    sessions : array of int
        The position of each turn's session among the needs. The complement `~position` removes that
        session's plan instead, which is for a forecast session that did not come.
    moments_utc : array of int
        The moment of each turn, in seconds since 1970. The turn changes nothing before it.
    smoothing_factor : float or array of float
        The factor on the costs' smoothing in each turn. Sweeps with falling factors avoid local minima.
    are_arrivals : bool
        Whether each session is unknown before its turn, so that earlier turns cannot plan for it.
    """

    sessions: Ints
    moments_utc: Ints
    smoothing_factor: Floats | float = 1.0
    are_arrivals: bool = False


def schedule_sessions(
    needs: Needs,
    plans: Schedule,
    order: PlanningOrder,
    costs: SlotCosts,
    sites: Sites,
    settings: DispatchSettings,
    is_forecast: Mask | bool = False,
    is_unreserved: Mask | bool = False,
    max_reserve_share: float = np.inf,
    surcharges: Surcharges | None = None,
    beliefs: Beliefs | None = None,
) -> tuple[Schedule, Ints]:
    """Plan or replan sessions in the given order, for the objective in the module's docstring.

    Parameters
    ----------
    needs : Needs
        All sessions, real and forecast, including those that have no turn.
    plans : Schedule
        Their present plans. A session may have none.
    order : PlanningOrder
        Which session is planned when. Joint planning can also change the plans of other sessions.
    costs : SlotCosts
        The cost of each slot. Its `load_kw` must be that expected of `plans`, and is updated in place.
    sites : Sites
        The limits of the sites and of the portfolio.
    settings : DispatchSettings
        The rules on runs, the minimum gain for changing a plan, and the reserve.
    is_forecast : bool or array of bool
        Which sessions are only expected. Joint planning serves the real ones first.
    is_unreserved : bool or array of bool
        Which forecast sessions count towards the load, but neither keep to a limit nor reserve any of it.
    max_reserve_share : float
        How much busier than its forecast a day may be (0.1 is 10%). `settings.reserve_pct` caps it.
    surcharges : Surcharges, optional
        What each site pays on top of the costs' price, on the same grid.
    beliefs : Beliefs, optional
        The distributions of the sessions that are uncertain. None of these may be behind a limit, and
        the need of each is the most that its plan may allow.

    Returns
    -------
    plans : Schedule
        The plans of all sessions, including their past.
    changes : array of int
        For each real session, the number of moments at which its plan changed. Each is a message to
        its charger.
    """
    grid, origin_utc = costs.grid, costs.grid.start_utc
    limits = sites.by_slot(needs.site_keys, grid)
    records = need_records(needs, limits, grid, settings, is_forecast)
    records["is_limited"] &= np.logical_not(is_unreserved)
    # A forecast session can be a fraction of a vehicle, so a charger's minimum power does not apply.
    records["min_power_kw"][is_forecast & needs.pauses] = 0
    beliefs = beliefs or Beliefs.none()
    records["belief"][beliefs.rows] = np.arange(len(beliefs))
    records["max_penalty"][beliefs.rows] = MAX_PENALTY_EUR_MWH
    if order.are_arrivals:
        arriving = order.sessions >= 0
        records["known_s"][order.sessions[arriving]] = order.moments_utc[arriving] - origin_utc

    slots = np.zeros(grid.slots + 1, SLOT)
    slots["penalty"][:-1], slots["slope"][:-1] = costs.penalty_eur_mwh, costs.slopes
    slots["position_kw"][:-1], slots["load_kw"][:-1] = costs.position_kw, costs.load_kw
    prices_eur_mwh = costs.price_eur_mwh[None].copy()
    if surcharges and len(surcharges.keys):
        records["tariff"] = surcharges.rows_of(needs.site_keys)
        prices_eur_mwh = prices_eur_mwh + surcharges.eur_mwh

    limited = np.flatnonzero(records["is_limited"])
    by_arrival = limited[np.argsort(needs.arrival_utc[limited], kind="stable")]
    by_site = by_arrival[np.argsort(limits.rows[by_arrival], kind="stable")]
    counts_by_limit = np.bincount(limits.rows[limited], minlength=len(limits.limits_kw))
    counts_by_limit[PORTFOLIO] = len(limited)

    steps, counts, changes = _take_turns(
        records,
        steps_of(plans, origin_utc, records["weight"]),
        bounds_of(np.bincount(plans.session, minlength=len(needs))),
        order.sessions,
        order.moments_utc - origin_utc,
        order.smoothing_factor * np.full(len(order.sessions), costs.smoothing_kw),
        _min_gain_eur_mwh(settings),
        (float(max_reserve_share), settings.reserve_pct / 100) if sites else None,
        prices_eur_mwh,
        slots,
        grid.slot_s,
        limits.in_slots_kw(),
        np.append(by_arrival, by_site),
        bounds_of(counts_by_limit),
        order.are_arrivals,
        Distributions.of(beliefs, origin_utc),
        float(settings.shortfall_cost_eur_mwh),
    )
    costs.load_kw[:] = slots["load_kw"][:-1]
    return schedule_of(steps, counts, records, origin_utc), changes


def cheapest_plans(
    needs: Needs, grid: TimeGrid, price_eur_mwh: Floats, settings: DispatchSettings
) -> Schedule:
    """Give each session its cheapest plan, without limits or a position to follow.

    That is exact for an unbroken session, and greedy for one that may pause (see `greedy_slots`).

    Parameters
    ----------
    needs : Needs
        The sessions.
    grid : TimeGrid
        The slots in which they can charge.
    price_eur_mwh : array of float
        The price in each slot, in EUR/MWh.
    settings : DispatchSettings
        The rules on runs.

    Returns
    -------
    Schedule
        The plans of all sessions.
    """
    order = PlanningOrder(np.arange(len(needs)), needs.arrival_utc)
    costs = SlotCosts.at_prices(grid, price_eur_mwh)
    return schedule_sessions(needs, Schedule.none(), order, costs, Sites(), settings)[0]


def _min_gain_eur_mwh(settings: DispatchSettings) -> float:
    """Return the smallest gain for which a plan is changed.

    With intraday trading it is capped well below the spread, or it would hide what a trade gains. The
    tenth and the floor of 0.5 EUR/MWh were chosen by judgement, and trade that gain against messages.
    """
    spread = settings.intraday_spread_eur_mwh
    cap_eur_mwh = np.inf if spread is None else max(spread / 10, 0.5)
    return float(min(settings.min_gain_eur_mwh, cap_eur_mwh))


@compiled
def _take_turns(
    needs: Records,
    steps: Records,
    plan_bounds: Ints,
    turns: Ints,
    moments_s: Ints,
    smoothing_kw: Floats,
    min_gain_eur_mwh: float,
    reserve_shares: tuple[float, float] | None,
    prices_eur_mwh: Floats,
    slots: Records,
    slot_s: int,
    limits_kw: Floats,
    by_limit: Ints,
    limit_bounds: Ints,
    are_arrivals: bool,
    beliefs: Distributions,
    shortfall_cost_eur_mwh: float,
) -> tuple[Records, Ints, Ints]:
    """Return the steps of all plans, their number in each plan, and each plan's number of changes.

    The sessions behind row r of `limits_kw`, in the order of their arrival, are
    `by_limit[limit_bounds[r]:limit_bounds[r + 1]]`. `prices_eur_mwh` has a row for each tariff, and the
    slots hold the row of the session whose turn it is. `reserve_shares` are for `reserve_behind_limit`.
    Without limits they are `None`, and numba then leaves out joint planning, which is slow to compile.
    """
    headroom_kw = limits_kw.copy()
    plans = [steps[plan_bounds[n] : plan_bounds[n + 1]] for n in range(len(needs))]
    for session in by_limit[: limit_bounds[PORTFOLIO + 1]]:
        reserve_capacity(needs[session], plans[session], 1, headroom_kw, slot_s)
    has_limit = [np.isfinite(headroom_kw[row, 0]) for row in range(len(headroom_kw))]
    sent, changes = plans.copy(), np.zeros(len(needs), np.int64)
    replanned = [0][:0]  # This is an empty list whose type numba can infer.
    # These are the moments at which each limit and each session were last planned jointly.
    limit_planned_s, session_planned_s = np.full(len(headroom_kw), IDLE), np.full(len(needs), IDLE)
    tariff, workspace = -1, new_workspace()

    for turn in range(len(turns)):
        session, now_s = max(turns[turn], ~turns[turn]), moments_s[turn]
        need, smoothing = needs[session], smoothing_kw[turn]
        if need.tariff != tariff:
            tariff = _set_prices(slots, prices_eur_mwh, need.tariff)
        min_gain = min_gain_eur_mwh if len(sent[session]) and not need.is_forecast else 0.0
        if turns[turn] < 0 and need.belief >= 0:
            add_expected_load(plans[session], -1, beliefs, need.belief, slots, slot_s)
            plans[session] = plans[session][:0]
        elif need.belief >= 0:
            plans[session] = replan_uncertain_session(
                need,
                plans[session],
                beliefs,
                slots,
                headroom_kw,
                slot_s,
                smoothing,
                min_gain,
                shortfall_cost_eur_mwh,
                workspace,
            )
            replanned.append(session)
        elif turns[turn] < 0:
            add_load(needs[session], plans[session], -1, slots, slot_s)
            reserve_capacity(need, plans[session], -int(need.is_limited), headroom_kw, slot_s)
            plans[session], need.known_s = plans[session][:0], NEVER
        elif session_planned_s[session] != now_s:
            plans[session] = replan_session(
                need, plans[session], now_s, slots, headroom_kw, slot_s, smoothing, min_gain
            )
            replanned.append(session)

        for row in (need.site, PORTFOLIO):
            if reserve_shares is None or not (
                has_limit[row]
                and need.is_limited
                and limit_planned_s[row] != now_s
                and need.known_s <= now_s < need.departure_s
                and (
                    (not need.is_forecast and shortfall_kws(need, plans[session]) > 0)
                    or is_congested(need, row, now_s, headroom_kw, slot_s)
                )
            ):
                continue
            behind_limit = by_limit[limit_bounds[row] : limit_bounds[row + 1]]
            members = competing_sessions(
                needs, plans, behind_limit, session, now_s, slot_s, are_arrivals
            )
            if are_arrivals and joint_spacing(len(members)) > 1:
                fit_arrival(
                    needs,
                    plans,
                    members,
                    session,
                    row,
                    now_s,
                    slots,
                    limits_kw[row],
                    headroom_kw,
                    slot_s,
                    smoothing,
                )
                if not is_joint_planning_due(needs, plans, behind_limit, members, session, now_s):
                    continue
            reserve = reserve_behind_limit(
                needs, behind_limit, now_s, limits_kw[row], *reserve_shares
            )
            plan_jointly(
                needs, plans, members, row, now_s, slots, headroom_kw, slot_s, smoothing, reserve
            )
            limit_planned_s[row] = now_s
            for member in members:
                session_planned_s[member] = now_s
                replanned.append(member)

        if turn + 1 == len(turns) or moments_s[turn + 1] != now_s:
            _count_changes(needs, plans, sent, replanned, changes)
    steps, counts = concatenate_plans(plans)
    return steps, counts, changes


@kernel_helper
def _set_prices(slots: Records, prices_eur_mwh: Floats, tariff: int) -> int:
    """Copy a tariff's prices into the slots, and return that tariff."""
    for slot in range(prices_eur_mwh.shape[1]):
        slots[slot].price = prices_eur_mwh[tariff, slot]
    return tariff


@kernel_helper
def _count_changes(
    needs: Records, plans: list[Records], sent: list[Records], replanned: list[int], changes: Ints
) -> None:
    """Empty `replanned`, and count a change for each real session whose plan is not the one last sent."""
    while replanned:
        session = replanned.pop()
        is_same = len(plans[session]) == len(sent[session])
        for step in range(len(plans[session]) if is_same else 0):
            new, old = plans[session][step], sent[session][step]
            is_same &= new.start_s == old.start_s and new.end_s == old.end_s
            is_same &= new.power_kw == old.power_kw
        if not is_same and not needs[session].is_forecast:
            changes[session] += 1
        sent[session] = plans[session]
