"""LP, DP or DTF with a user's initialisation, score or examination.

The built-in phases trust each other, and the kernel checks no index. A user's phases therefore get
a read-only view of the pool, and their results are validated.
"""

import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray

from flexagg.errors import InputError
from flexagg.strategies.paper.heuristic import (
    dynamic_profile,
    dynamic_time_flexibility,
    longest_profile,
)
from flexagg.strategies.paper.phases import Score, process, start_among
from flexagg.strategies.paper.pool import Aggregate, Pool, Start
from flexagg.strategies.registry import StrategyFunction

HEURISTICS = {"lp": longest_profile, "dp": dynamic_profile, "dtf": dynamic_time_flexibility}
_PROFILE = numba.types.Array(numba.float64, 1, "C", readonly=True)
_SIGNATURE = numba.float64(_PROFILE, _PROFILE, numba.float64)
_SCORE_RULES = (
    "A score is a function (candidate_kw, current_kw, target_kw) of two read-only arrays and a "
    "number, and returns a number on every path. It may use arithmetic, loops, `math`, the NumPy "
    "functions that numba supports, constants, and helpers marked @numba.njit."
)


class PoolView:
    """A read-only view of the heuristic's state, as a user's phases receive it.

    Every index and mask refers to `offers`, not to the fleet.

    Attributes
    ----------
    rules : MarketRules
        The market's rules.
    offers : Offers
        The offers that a flexible order can hold, in the order in which the paper tries them.
    vehicles : ndarray of int
        The index of each of `offers` among those that the strategy was given.
    unused : ndarray of bool
        A mask of the offers that have neither started a phase nor become a member.
    largest : tuple of Aggregate
        The aggregates that would become orders if the loop ended now, largest first.
    phases : int
        The number of rounds recorded so far.
    unused_energy_kwh : float
        The energy of the unused offers, in kWh.
    energy_to_beat_kwh : float
        The energy that a new aggregate must exceed to become an order, in kWh.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.rules = pool.rules
        arrays = ("earliest", "latest", "bounds", "slices_kw")
        read_only: dict[str, Any] = {
            name: _read_only(getattr(pool.offers, name)) for name in arrays
        }
        self.offers = replace(pool.offers, **read_only)
        self.vehicles = _read_only(pool.vehicles)
        self.unused = _read_only(pool.unused)
        self.largest = tuple(pool.largest)
        self.phases = pool.phases
        self.unused_energy_kwh = pool.unused_energy_kwh
        self.energy_to_beat_kwh = pool.energy_to_beat_kwh

    def start_among(
        self, admitted: ArrayLike, min_flexibility_slots: int | None = None
    ) -> Start | None:
        """Choose a start as the paper does: from the most flexible of the longest offers.

        Parameters
        ----------
        admitted : array_like of bool
            A mask over `offers` of those that may take part. Used offers are ignored.
        min_flexibility_slots : int, optional
            The time flexibility that the aggregate must keep, in slots. Offers that have less are
            not admitted. The default is the market's minimum.

        Returns
        -------
        Start or None
            `None` if no admitted offer can start an aggregate, which ends the loop.
        """
        mask = np.asarray(admitted)
        if mask.dtype != bool or mask.shape != self.unused.shape:
            raise InputError(
                f"start_among needs True or False for each of the {len(self.unused):,} offers in "
                "pool.offers, such as pool.offers.lengths <= 3."
            )
        slots = _flexibility_slots(min_flexibility_slots, self._pool)
        return start_among(self._pool, mask & (self._pool.offers.flexibility >= slots), slots)

    def start_from(
        self, first: int, candidates: ArrayLike, min_flexibility_slots: int | None = None
    ) -> Start:
        """Start from a given offer, and try the candidates in a given order.

        Parameters
        ----------
        first : int
            The index of the unused offer that the aggregate grows from.
        candidates : array_like of int
            The indices of the other unused offers that may join.
        min_flexibility_slots : int, optional
            The time flexibility that the aggregate must keep, in slots. All these offers must
            have that much. The default is the market's minimum.

        Returns
        -------
        Start
            The value for `initialise` to return.
        """
        slots = _flexibility_slots(min_flexibility_slots, self._pool)
        return Start(first, np.asarray(candidates), slots)


Initialise = Callable[[PoolView], Start | None]
Examine = Callable[[Aggregate, PoolView], bool]


def heuristic(
    base: str,
    *,
    initialise: Initialise | None = None,
    score: Score | None = None,
    examine: Examine | None = None,
) -> StrategyFunction:
    """Return one of the paper's heuristics with some of its phases replaced.

    Parameters
    ----------
    base : {"lp", "dp", "dtf"}
        The heuristic that supplies the other phases.
    initialise : callable, optional
        `initialise(pool)` is given a `PoolView`. It returns `pool.start_among(mask)`,
        `pool.start_from(first, candidates)`, or `None` to end the loop.
    score : callable, optional
        `score(candidate_kw, current_kw, target_kw)` rates one alignment of an offer, from the
        aggregate's profile with and without it and the target power, all in kW. The lowest score
        wins, and `inf` refuses the alignment. It replaces the RMSE test and the CV test. Numba
        compiles it in this call, so call `heuristic` once, not for each bid.
    examine : callable, optional
        `examine(aggregate, pool)` is given the `Aggregate`, which is already recorded, and a
        `PoolView`. It returns whether to run another round. It replaces the paper's test and the
        rule on futile phases, but not `max_phases`.

    Returns
    -------
    callable
        A strategy function `(offers, rules, context) -> Bid`, for `register_strategy`.

    Raises
    ------
    InputError
        If `base` is unknown, a phase is not a function, or the score cannot be compiled.

    Examples
    --------
    >>> import flexagg
    >>> one_round = flexagg.heuristic("dp", examine=lambda aggregate, pool: False)
    >>> offers = flexagg.make_offers(flexagg.generate_fleet(size=2000, seed=1))
    >>> one_round(offers, flexagg.MarketRules(), flexagg.Context()).phases
    1
    """
    if base not in HEURISTICS:
        raise InputError(f"There is no heuristic {base!r}. Choose from {', '.join(HEURISTICS)}.")
    for name, phase in (("initialise", initialise), ("examine", examine)):
        if phase is not None and not callable(phase):
            raise InputError(f"{name} must be a function, not {type(phase).__name__}.")
    changed = HEURISTICS[base]
    if initialise is not None:
        changed = replace(changed, initialise=partial(_initialise, initialise))
    if score is not None:
        changed = replace(changed, process=partial(_process, _compiled_score(score)))
    if examine is not None:
        changed = replace(changed, examine=partial(_examine, examine))
    return changed


def _initialise(initialise: Initialise, pool: Pool) -> Start | None:
    """Run a user's initialisation. Each valid start uses up an offer, so the loop always ends."""
    start = initialise(PoolView(pool)) if pool.unused.any() else None
    return None if start is None else _checked_start(start, pool)


def _process(score: Score, start: Start, pool: Pool) -> Aggregate:
    """Run the processing phase with a user's score, and report its failure as an input error."""
    try:
        return process(start, pool, score)
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"The score {score.__name__} failed: {error}. It must return a number for any "
            "profiles, and candidate_kw can be longer than current_kw."
        ) from error


def _examine(examine: Examine, aggregate: Aggregate, pool: Pool) -> bool:
    """Record the aggregate, run a user's examination, and enforce `max_phases`."""
    pool.record(aggregate)
    another_round: object = examine(aggregate, PoolView(pool))
    if not isinstance(another_round, bool | np.bool_):
        raise InputError(
            f"The examination returned {type(another_round).__name__}. Return True for another round, or "
            "False to end the loop."
        )
    return bool(another_round) and pool.phases != pool.settings.max_phases


def _checked_start(start: object, pool: Pool) -> Start:
    """Validate a user's start, and return it with the types that the kernel needs."""
    if not isinstance(start, Start):
        raise InputError(
            f"The initialisation returned {type(start).__name__}. Return pool.start_among(...), "
            "pool.start_from(...), or None to end the loop."
        )
    candidates = np.asarray(start.candidates)
    are_indices = candidates.ndim == 1 and (candidates.dtype.kind in "iu" or len(candidates) == 0)
    if not (are_indices and isinstance(start.first, Integral)):
        raise InputError(
            "A start needs one index into pool.offers, and a list of such indices. "
            "np.flatnonzero makes that of a mask."
        )
    offers = np.append(int(start.first), candidates.astype(np.int64))
    slots = _flexibility_slots(start.min_flexibility_slots, pool)
    _refuse(offers[(offers < 0) | (offers >= len(pool.offers))], "is not in pool.offers")
    _refuse(offers[~pool.unused[offers]], "is used up; choose from pool.unused")
    _refuse(np.flatnonzero(np.bincount(offers) > 1), "is in the start twice")
    _refuse(
        offers[pool.offers.flexibility[offers] < slots],
        f"has less flexibility than the {slots} slots that the aggregate must keep",
    )
    return Start(int(offers[0]), offers[1:], slots)


def _refuse(offers: NDArray[Any], fault: str) -> None:
    """Raise an `InputError` about the first of these offers, if there are any."""
    if len(offers):
        raise InputError(f"The initialisation chose offer {offers[0]}, which {fault}.")


def _flexibility_slots(requested: object, pool: Pool) -> int:
    """Validate a requested flexibility. The default is the market's minimum."""
    minimum = pool.rules.min_flexibility_slots
    if requested is None:
        return minimum
    if not isinstance(requested, Integral) or int(requested) < minimum:
        raise InputError(
            f"min_flexibility_slots is {requested!r}. Give a whole number of at least {minimum}, "
            "the market's minimum."
        )
    return int(requested)


def _read_only(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view


def _compiled_score(score: Score) -> Score:
    """Compile the score now, or raise an `InputError` that says why that cannot be done.

    The compiled score checks its array indices. Numba pickles the result with an identifier, so a
    worker process compiles it once, however many tasks bring it along.
    """
    function = getattr(score, "py_func", score)
    if not inspect.isfunction(function):
        raise InputError(f"The score {score!r} is not a plain function. {_SCORE_RULES}")
    refusal = f"The score {function.__name__} cannot be compiled"
    if (arguments := len(inspect.signature(function).parameters)) != 3:
        raise InputError(f"{refusal}: it must take 3 arguments, not {arguments}. {_SCORE_RULES}")
    try:
        kernel = numba.njit(_SIGNATURE, error_model="numpy", boundscheck=True)(function)
    except Exception as error:  # Numba's refusals have no common base class.
        raise InputError(f"{refusal}: {_cause(error)}. {_SCORE_RULES}") from error
    return cast(Score, kernel)


def _cause(error: Exception) -> str:
    """Cut numba's long report down to its cause, and the line that it points to."""
    report = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in report.splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in")]
    cause = lines[0] if lines else type(error).__name__
    if cause.endswith(":") and len(lines) > 1:
        cause = f"no support for {lines[1].removeprefix('>>> ')}"
    if returned := re.match(r"No conversion from (.*) to float64 for", cause):
        cause = f"it can return {returned[1]}, which is not a number"
    place = re.search(r'File "[^"]*", line (\d+)', report)
    return cause.rstrip(".") + (f" (line {place[1]})" if place else "")
