"""Minimise the cost of a load that moves the price, by the fully corrective Frank-Wolfe method.

    cost = cost at the prices without the fleet  +  sum over the slots of slope * load^2

The fleet consists of *parts*, such as each day's arrivals, which are coupled only by the price. Each round
asks every part for its cheapest plan as a price taker, with the marginal surcharge `2 * slope * load` on the
prices. The part's load then becomes the best mixture of all its plans so far. The cost is convex, so its
tangent gives a lower bound in each round, and the difference from that is the proven *gap*.

A mixture can split a vehicle between starts. So the bound holds for every real schedule, and a large fleet
can come as near to the mixture as its single vehicles allow. Costs are in kW x EUR/MWh.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.compiled import compiled

MAX_GAP = 2e-4
"""The search ends when the gap is this share of the cost. A smaller one takes more rounds."""
MAX_ROUNDS = 1000
"""A guard for a cost near zero, where no relative gap can be reached."""
MAX_STEPS = 2000
"""The most steps in which one part's weights are improved in one round. It was chosen by judgement."""
GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True, eq=False)
class Plan:
    """One way in which a part can charge."""

    load_kw: Floats
    cost: float
    """Its cost at the prices without the fleet."""
    starts: Ints | None = None
    """Each vehicle's start, if the caller needs those of the mixture."""


Planner = Callable[[Floats], Plan]
"""A function from a surcharge in each slot, in EUR/MWh, to the plan that is then cheapest."""


@dataclass(frozen=True, eq=False)
class Part:
    """Vehicles that are planned together, and the slots in which they can charge."""

    slots: slice
    cheapest: Planner
    nearly_cheapest: Planner | None = None
    """A quicker planner. It serves until it finds nothing better, and proves nothing."""


@dataclass(eq=False)
class Mixture:
    """Plans of one part, with weights that sum to 1."""

    plans: list[Plan]
    weights: Floats

    @property
    def load_kw(self) -> Floats:
        return np.asarray(self.weights @ np.array([plan.load_kw for plan in self.plans]))

    @property
    def cost(self) -> float:
        return float(self.weights @ [plan.cost for plan in self.plans])

    def starts(self) -> Ints:
        """Give each vehicle its start in one of the plans, so that each plan gets about its weight."""
        by_plan = np.array([plan.starts for plan in self.plans])
        vehicles = np.arange(by_plan.shape[1])
        evenly_spread = vehicles * GOLDEN_RATIO % 1
        return np.asarray(
            by_plan[np.searchsorted(self.weights.cumsum()[:-1], evenly_spread), vehicles]
        )

    def add(self, plan: Plan, others_kw: Floats, slopes: Floats, tolerance: float) -> None:
        """Add a plan, make the weights optimal beside the other parts' load, and drop unused plans."""
        plans, weights, load_kw = [*self.plans, plan], np.append(self.weights, 0), self.load_kw
        changes_kw = np.array([plan.load_kw for plan in plans]) - load_kw
        gradient = changes_kw @ (2 * slopes * (others_kw + load_kw)) + [plan.cost for plan in plans]
        _minimise_on_simplex(weights, gradient, 2 * changes_kw * slopes @ changes_kw.T, tolerance)
        self.plans = [plan for plan, weight in zip(plans, weights, strict=True) if weight > 0]
        self.weights = weights[weights > 0]


def convex_optimum(
    parts: Sequence[Part], slopes: Floats, max_gap: float = MAX_GAP, max_rounds: int = MAX_ROUNDS
) -> tuple[list[Mixture], float]:
    """Return each part's mixture at the least cost of all, and the gap as a share of that cost.

    Parameters
    ----------
    parts : sequence of Part
        The fleet.
    slopes : ndarray
        The rise of the price in each slot. Without any, each part takes its cheapest plan. [EUR/MWh per kW]
    max_gap, max_rounds : float and int, optional
        The gap at which to stop, and the number of rounds after which to stop anyway.
    """
    surcharge_eur_mwh = np.zeros(len(slopes))
    mixtures = [
        Mixture([part.cheapest(surcharge_eur_mwh[part.slots])], np.ones(1)) for part in parts
    ]
    if not slopes.any():
        return mixtures, 0.0
    if any(part.nearly_cheapest for part in parts):
        quick = [Part(part.slots, part.nearly_cheapest or part.cheapest) for part in parts]
        _frank_wolfe(quick, mixtures, slopes, max_gap / 2, max_rounds)
    return mixtures, _frank_wolfe(parts, mixtures, slopes, max_gap, max_rounds)


def _frank_wolfe(
    parts: Sequence[Part], mixtures: list[Mixture], slopes: Floats, max_gap: float, max_rounds: int
) -> float:
    """Improve the mixtures in place, and return the gap that remains."""
    total_kw, lower_bound = np.zeros(len(slopes)), -np.inf
    for part, mixture in zip(parts, mixtures, strict=True):
        total_kw[part.slots] += mixture.load_kw
    for _ in range(max_rounds):
        surcharge_eur_mwh, impact = 2 * slopes * total_kw, float(slopes @ total_kw**2)
        plans = [part.cheapest(surcharge_eur_mwh[part.slots]) for part in parts]
        tangent = sum(
            plan.cost + float(plan.load_kw @ surcharge_eur_mwh[part.slots])
            for part, plan in zip(parts, plans, strict=True)
        )
        lower_bound = max(lower_bound, tangent - impact)
        cost = sum(mixture.cost for mixture in mixtures) + impact
        gap = max(cost - lower_bound, 0.0) / max(abs(cost), 1e-9)
        if gap <= max_gap:
            break
        tolerance = max_gap * abs(cost) / (10 * len(parts))
        for part, mixture, plan in zip(parts, mixtures, plans, strict=True):
            total_kw[part.slots] -= mixture.load_kw
            mixture.add(plan, total_kw[part.slots], slopes[part.slots], tolerance)
            total_kw[part.slots] += mixture.load_kw
    return float(gap)


@compiled
def _minimise_on_simplex(
    weights: Floats, gradient: Floats, hessian: Floats, tolerance: float
) -> None:
    """Minimise a convex quadratic in place, by moving weight from the dearest plan to the cheapest."""
    for _ in range(MAX_STEPS):
        cheapest, dearest = 0, -1
        for plan in range(len(weights)):
            if gradient[plan] < gradient[cheapest]:
                cheapest = plan
            if weights[plan] > 0 and (dearest < 0 or gradient[plan] > gradient[dearest]):
                dearest = plan
        gain = gradient[dearest] - gradient[cheapest]
        if gain <= tolerance:
            return
        curvature = hessian[cheapest, cheapest] + hessian[dearest, dearest]
        curvature -= 2 * hessian[cheapest, dearest]
        step = weights[dearest] if gain >= curvature * weights[dearest] else gain / curvature
        weights[dearest] -= step
        weights[cheapest] += step
        for plan in range(len(weights)):
            gradient[plan] += step * (hessian[cheapest, plan] - hessian[dearest, plan])
