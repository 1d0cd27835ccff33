"""Dispatch by a linear program for each vehicle and slot, which HiGHS solves again in every slot.

The variables are the kW x[i, t] of each session that is plugged in or expected, and each slot's
shortage and surplus against the position.

    Objective    the sum of price[t] * x[i, t], and the penalty times shortage and surplus where bought
    Sessions     the x[i, t] give session i the rest of its need, each within its power and its stay
    Slots        the sum of x[i, t] less the position is the shortage less the surplus

Only the first slot is carried out. The program has no least power, least run or limit on pauses, and
knows who will arrive within that slot. All of that favours it.
"""

from typing import Any

import numpy as np
from scipy import optimize, sparse

from flexagg.bidding.rolling_bid import BID_DAYS
from flexagg.forecast.prices import scenarios_for_auction
from flexagg.model.arrays import Floats, Ints, owners, ranges
from flexagg.scheduling import Needs, stay_intervals
from flexagg.studies.replay.loop import ReplayLoop


def stepwise_load_kw(loop: ReplayLoop, position_kw: Floats) -> Floats:
    """Return the load in each slot, on the forecasts and the purchases of a replay's first trader."""
    scored, grid, config = loop.scored, loop.scored.grid, loop.traders[0].config
    real, expected, bought = Needs.of(scored.sessions, config.dispatch), Needs.none(), 0
    left_kw, load_kw = real.energy_kwh / grid.slot_h, np.zeros(grid.slots)
    price_eur_mwh, days = np.full(grid.slots, scored.prices.total_eur_mwh.max()), list(scored.days)
    for slot, now_utc in enumerate(grid.starts_utc.tolist()):
        while days and scored.rules.results_utc(days[0]) <= now_utc:
            day = days.pop(0)
            ahead, bought = scored.rules.delivery_days(day, BID_DAYS), scored.slots_of(day).stop
            scenarios = scenarios_for_auction(
                scored.market_data.known_for_auction(ahead), day, ahead, config.strategy
            )
            newer = grid.values_from(ahead, scenarios.expected_eur_mwh, np.nan)
            price_eur_mwh = np.where(np.isnan(newer), price_eur_mwh, newer)
            price_eur_mwh[:bought] = scored.prices.total_eur_mwh[:bought]
            forecast = loop.forecaster.forecast(day, scored.rules)
            expected = Needs.joined([expected, Needs.of(forecast, config.dispatch)])
        end_utc = now_utc + grid.slot_s
        here = np.flatnonzero(
            (real.arrival_utc < end_utc) & (real.deadline_utc > now_utc) & (left_kw > 1e-6)
        )
        if len(here) == 0:
            continue
        expected = expected.take(expected.arrival_utc >= end_utc)
        drawn_kw = _first_slot_kw(
            Needs.joined([real.take(here), expected]),
            np.append(left_kw[here], expected.energy_kwh / grid.slot_h),
            grid.edges_utc[slot:],
            price_eur_mwh[slot:],
            position_kw[slot:bought],
            config.dispatch.following_eur_mwh,
        )[: len(here)]
        left_kw[here] -= drawn_kw
        load_kw[slot] = drawn_kw.sum()
    return load_kw


def _first_slot_kw(
    needs: Needs,
    left_kw: Floats,
    edges_utc: Ints,
    price_eur_mwh: Floats,
    position_kw: Floats,
    penalty: float,
) -> Floats:
    first, counts = stay_intervals(needs, edges_utc)
    session, slot, bought = owners(counts), ranges(first, counts), len(position_kw)
    plugged_in_s = np.minimum(needs.deadline_utc[session], edges_utc[slot + 1])
    plugged_in_s -= np.maximum(needs.arrival_utc[session], edges_utc[slot])
    most_kw = needs.power_kw[session] * plugged_in_s / (edges_utc[1] - edges_utc[0])
    ones, columns = np.ones(len(slot)), np.arange(len(slot))
    by_session = sparse.csr_array((ones, (session, columns)), (len(needs), len(slot)))
    by_slot = sparse.csr_array((ones, (slot, columns)), (len(price_eur_mwh), len(slot)))[:bought]
    gap = sparse.eye_array(bought)
    rows: Any = [[by_session, None, None], [by_slot, -gap, gap]]
    result = optimize.linprog(  # type: ignore[call-overload]
        np.append(price_eur_mwh[slot], np.full(2 * bought, penalty)),
        A_eq=sparse.block_array(rows),
        b_eq=np.append(np.minimum(left_kw, by_session @ most_kw), position_kw),
        bounds=np.column_stack(
            [np.zeros(len(slot) + 2 * bought), np.append(most_kw, np.full(2 * bought, np.inf))]
        ),
    )
    if not result.success:
        raise SystemExit(f"HiGHS found no solution: {result.message}")
    return np.bincount(session, result.x[: len(slot)] * (slot == 0), len(needs)).astype(np.float64)
