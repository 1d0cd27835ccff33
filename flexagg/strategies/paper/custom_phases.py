"""LP, DP or DTF with a user's own initialisation, score or examination."""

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
from flexagg.strategies.paper.initialise import start_among
from flexagg.strategies.paper.pool import Aggregate, Pool, Start
from flexagg.strategies.paper.process import Score, process
from flexagg.strategies.plugins import StrategyFunction


class PoolView:
    """The pool at one moment. Every index and mask refers to `offers`, not to the fleet."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self.rules = pool.rules
        arrays = ("earliest", "latest", "bounds", "slices_kw")
        read_only: dict[str, Any] = {name: _frozen(getattr(pool.offers, name)) for name in arrays}
        self.offers = replace(pool.offers, **read_only)
        """The offers that a flexible order can hold, in the order in which the paper tries them."""
        self.vehicles = _frozen(pool.vehicles)
        """The index of each of `offers` among those that the strategy was given."""
        self.unused = _frozen(pool.unused)
        """Which offers have neither started a phase nor become a member of an aggregate."""
        self.largest = tuple(pool.largest)
        """The aggregates that would become orders if the loop ended now, largest first."""
        self.phases = pool.phases
        """How many rounds have been recorded."""
        self.unused_energy_kwh = pool.unused_energy_kwh
        self.energy_to_beat_kwh = pool.energy_to_beat_kwh
        """The energy that a new aggregate must exceed to become an order."""

    def start_among(
        self, admitted: ArrayLike, min_flexibility_slots: int | None = None
    ) -> Start | None:
        """Start as the paper does among the unused offers of this mask, or return `None`.

        The first offer is the most flexible of the longest. The aggregate keeps this flexibility,
        by default the market's minimum, and offers that have less are not admitted.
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
        """Start from the offer `first`, and try the candidates in this order. All must be unused."""
        slots = _flexibility_slots(min_flexibility_slots, self._pool)
        return Start(first, np.asarray(candidates), slots)


def checked_start(start: object, pool: Pool) -> Start:
    """Return the start as the kernel needs it, which checks no index. Refuse one that is unsound."""
    if not isinstance(start, Start):
        raise InputError(
            f"The initialisation returned {type(start).__name__}. Return pool.start_among(...), "
            "pool.start_from(...), or None to end the loop."
        )
    candidates = np.asarray(start.candidates)
    whole = candidates.ndim == 1 and (candidates.dtype.kind in "iu" or len(candidates) == 0)
    if not (whole and isinstance(start.first, Integral)):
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
    if len(offers):
        raise InputError(f"The initialisation chose offer {offers[0]}, which {fault}.")


def _flexibility_slots(asked: object, pool: Pool) -> int:
    minimum = pool.rules.min_flexibility_slots
    if asked is None:
        return minimum
    if not isinstance(asked, Integral) or int(asked) < minimum:
        raise InputError(
            f"min_flexibility_slots is {asked!r}. Give a whole number of at least {minimum}, "
            "the market's minimum."
        )
    return int(asked)


def _frozen(values: NDArray[Any]) -> NDArray[Any]:
    view = values.view()
    view.flags.writeable = False
    return view


HEURISTICS = {"lp": longest_profile, "dp": dynamic_profile, "dtf": dynamic_time_flexibility}

Initialise = Callable[[PoolView], Start | None]
Examine = Callable[[Aggregate, PoolView], bool]


def heuristic(
    base: str,
    *,
    initialise: Initialise | None = None,
    score: Score | None = None,
    examine: Examine | None = None,
) -> StrategyFunction:
    """Return "lp", "dp" or "dtf" with these phases replaced, as a function for `register_strategy`.

    `initialise(pool)` returns `pool.start_among(mask)`, `pool.start_from(first, candidates)`, or
    `None` to end the loop.

    `score(candidate_kw, current_kw, target_kw)` rates one alignment of an offer, from the
    aggregate's profile with and without it. The lowest wins, and `inf` refuses. It replaces the
    RMSE test and the CV test. Numba compiles it in this call, so call this once, not for each bid.

    `examine(aggregate, pool)` returns whether to run another round. The aggregate is already
    recorded. It replaces the paper's test and the rule on futile phases, but not `max_phases`.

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
        changed = replace(changed, process=partial(_process, compiled_score(score)))
    if examine is not None:
        changed = replace(changed, examine=partial(_examine, examine))
    return changed


def _initialise(own: Initialise, pool: Pool) -> Start | None:
    """Each sound start uses up an offer, so the loop ends whatever the user's function returns."""
    start = own(PoolView(pool)) if pool.unused.any() else None
    return None if start is None else checked_start(start, pool)


def _process(score: Score, start: Start, pool: Pool) -> Aggregate:
    try:
        return process(start, pool, score)
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"The score {score.__name__} failed: {error}. It must return a number for any "
            "profiles, and candidate_kw can be longer than current_kw."
        ) from error


def _examine(own: Examine, aggregate: Aggregate, pool: Pool) -> bool:
    pool.record(aggregate)
    go_on: object = own(aggregate, PoolView(pool))
    if not isinstance(go_on, bool | np.bool_):
        raise InputError(
            f"The examination returned {type(go_on).__name__}. Return True for another round, or "
            "False to end the loop."
        )
    return bool(go_on) and pool.phases != pool.settings.max_phases


_PROFILE = numba.types.Array(numba.float64, 1, "C", readonly=True)
_SIGNATURE = numba.float64(_PROFILE, _PROFILE, numba.float64)
_ALLOWED = (
    "A score is a function (candidate_kw, current_kw, target_kw) of two read-only arrays and a "
    "number, and returns a number on every path. It may use arithmetic, loops, `math`, the NumPy "
    "functions that numba supports, constants, and helpers marked @numba.njit."
)


def compiled_score(score: Score) -> Score:
    """Compile the score now, or raise an `InputError` that says why that cannot be done.

    An index out of range raises an error in it. Numba pickles the result with an identifier, so a
    worker process compiles it once, however many tasks bring it along.
    """
    function = getattr(score, "py_func", score)
    if not inspect.isfunction(function):
        raise InputError(f"The score {score!r} is not a plain function. {_ALLOWED}")
    refusal = f"The score {function.__name__} cannot be compiled"
    if (arguments := len(inspect.signature(function).parameters)) != 3:
        raise InputError(f"{refusal}: it must take 3 arguments, not {arguments}. {_ALLOWED}")
    try:
        kernel = numba.njit(_SIGNATURE, error_model="numpy", boundscheck=True)(function)
    except Exception as error:  # Numba's refusals have no common base class.
        raise InputError(f"{refusal}: {_cause(error)}. {_ALLOWED}") from error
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
