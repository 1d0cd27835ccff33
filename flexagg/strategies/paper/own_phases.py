"""LP, DP or DTF with a user's own initialisation, score or examination."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from flexagg.errors import InputError
from flexagg.strategies.paper.heuristic import (
    dynamic_profile,
    dynamic_time_flexibility,
    longest_profile,
)
from flexagg.strategies.paper.own_score import compiled_score
from flexagg.strategies.paper.pool import Aggregate, Pool, Start
from flexagg.strategies.paper.pool_view import PoolView, checked_start
from flexagg.strategies.paper.process import Score, process
from flexagg.strategies.plugins import StrategyFunction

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
