"""What a user's initialisation and examination see of the pool. They cannot change it."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flexagg.errors import InputError
from flexagg.strategies.paper.initialise import start_among
from flexagg.strategies.paper.pool import Pool, Start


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
