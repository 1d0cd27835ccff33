"""Reduce the orders' volumes to what pays, when the fleet moves the price.

An order gains in proportion to its volume, by following prices that were not expected. It loses with the
square of its volume, by making a peak wherever it is activated. The remainder can only fill the valleys that
the orders leave on average. Each volume in turn is set to the best of a few values, by simulating the auction
in every scenario. Costs are in kW x EUR/MWh.
"""

import numpy as np

from flexagg.forecast.prices import PriceScenarios
from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled
from flexagg.strategies.fit.windows import Windows

SHARES_OF_VOLUME = (1, 0.8, 0.6, 0.45, 0.3, 0.15, 0)
"""The shares of a price taker's volume that are tried. The first wins a tie."""
SEARCH_ROUNDS, CLEARING_ROUNDS, SCENARIOS = 2, 3, 120
"""How often each volume is reconsidered, how often each order's start is, and the number of scenarios. All
were chosen by judgement, and trade running time against saving."""


def best_volumes(
    max_lots: Ints,
    lot_kw: float,
    windows: Windows,
    history: PriceScenarios,
    slopes: Floats,
    planned_kw: Floats,
) -> tuple[Ints, Floats]:
    """Return each order's volume in lots, and the expected load of all orders in each slot, in kW.

    Parameters
    ----------
    max_lots : ndarray of int
        The volumes that a price taker would order.
    lot_kw : float
        The size of a lot. [kW]
    windows : Windows
        The orders' durations and ranges of starts.
    history : PriceScenarios
        The prices without the fleet.
    slopes : ndarray
        The rise of each slot's price. [EUR/MWh per kW]
    planned_kw : ndarray
        The fleet's load if it placed no orders. The remainder keeps the expected load near that. [kW]
    """
    scenarios = history.likeliest(SCENARIOS)
    times = windows.durations, windows.earliest, windows.latest
    prices = scenarios.spot_eur_mwh, scenarios.total_eur_mwh, scenarios.weights

    def simulated(lots: Ints) -> tuple[float, Floats]:
        return _simulate(lots.astype(np.float64) * lot_kw, *times, *prices, slopes, planned_kw)

    lots = max_lots // 2
    for order in SEARCH_ROUNDS * list(range(len(lots))):
        trials = np.tile(lots, (len(SHARES_OF_VOLUME), 1))
        trials[:, order] = np.rint(max_lots[order] * np.array(SHARES_OF_VOLUME))
        lots = min(trials, key=lambda trial: simulated(trial)[0])
    return lots, simulated(lots)[1]


@compiled
def _simulate(
    volumes_kw: Floats,
    durations: Ints,
    earliest: Ints,
    latest: Ints,
    spot_eur_mwh: Floats,
    total_eur_mwh: Floats,
    weights: Floats,
    slopes: Floats,
    planned_kw: Floats,
) -> tuple[float, Floats]:
    """Return the fleet's expected cost with these orders, and their expected load.

    In each round, every order takes its start of greatest welfare, given the others' starts. The remainder
    then fills what the orders' expected load leaves of `planned_kw`.
    """
    scenarios, slots = spot_eur_mwh.shape
    starts = np.full((scenarios, len(volumes_kw)), -1)
    ordered_kw, expected_kw = np.zeros((scenarios, slots)), np.zeros(slots)
    remainder_energy = max(planned_kw.sum() - (volumes_kw * durations).sum(), 0)
    remainder_kw = planned_kw * (remainder_energy / planned_kw.sum())
    for _ in range(CLEARING_ROUNDS):
        expected_kw[:] = 0
        for scenario in range(scenarios):
            for order, volume_kw in enumerate(volumes_kw):
                duration, best, lowest = durations[order], starts[scenario, order], np.inf
                for slot in range(best, best + duration * (best >= 0)):
                    ordered_kw[scenario, slot] -= volume_kw
                for start in range(earliest[order], latest[order] + 1):
                    cost = 0.0
                    for slot in range(start, start + duration):
                        load_kw = remainder_kw[slot] + ordered_kw[scenario, slot] + volume_kw / 2
                        cost += spot_eur_mwh[scenario, slot] + slopes[slot] * load_kw
                    if cost < lowest:
                        best, lowest = start, cost
                starts[scenario, order] = best
                for slot in range(best, best + duration):
                    ordered_kw[scenario, slot] += volume_kw
                    expected_kw[slot] += weights[scenario] * volume_kw
        remainder_kw = np.maximum(planned_kw - expected_kw, 0)
        remainder_kw *= remainder_energy / max(remainder_kw.sum(), 1e-9)

    cost = 0.0
    for scenario in range(scenarios):
        for slot in range(slots):
            load_kw = remainder_kw[slot] + ordered_kw[scenario, slot]
            cost += (
                weights[scenario]
                * load_kw
                * (total_eur_mwh[scenario, slot] + slopes[slot] * load_kw)
            )
    return cost, expected_kw
