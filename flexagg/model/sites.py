"""The most power that each site, and the whole portfolio, may draw at any moment."""

import hashlib
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.time_grid import QUARTERS_A_DAY, TimeGrid

NO_SITE = 0
"""The key of the one site that all sessions without a site's name share."""


def site_keys(names: Texts) -> Ints:
    """Return a number for each site's name. It is the same in every run, and takes little memory."""
    codes, distinct = pd.factorize(names)
    keys = [
        int.from_bytes(hashlib.sha256(name.encode()).digest()[:7]) if name else NO_SITE
        for name in distinct
    ]
    return np.array(keys, dtype=np.int64).take(codes)


def unlimited_kw() -> Floats:
    return np.full(QUARTERS_A_DAY, np.inf)


@dataclass(frozen=True, eq=False)
class Sites:
    """Limits in kW, each with a value for every quarter of an hour of the sites' clock.

    Where there is no limit, the value is infinite.
    """

    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    """The keys of the sites that have a limit of their own, ascending."""
    own_kw: Floats = field(default_factory=lambda: np.empty((0, QUARTERS_A_DAY)))
    other_kw: Floats = field(default_factory=unlimited_kw)
    """The limit of each other site."""
    portfolio_kw: Floats = field(default_factory=unlimited_kw)
    """The limit of all sites together."""
    timezone: str = "UTC"

    def __bool__(self) -> bool:
        """Say whether there is any limit."""
        return self.limit_sites or self.limit_portfolio

    def same_as(self, other: "Sites") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))

    @property
    def limit_sites(self) -> bool:
        return bool(len(self.keys) or np.isfinite(self.other_kw).any())

    @property
    def limit_portfolio(self) -> bool:
        return bool(np.isfinite(self.portfolio_kw).any())

    def limits_kw(self, keys: Ints) -> Floats:
        """Return the limit of each of these sites (rows) in each quarter of an hour (columns)."""
        rows = np.where(np.isin(keys, self.keys), np.searchsorted(self.keys, keys), len(self.keys))
        return np.vstack([self.own_kw, self.other_kw]).take(rows, axis=0)

    def highest_kw(self, keys: Ints) -> Floats:
        """Return the most that each of these sites may ever draw, within the portfolio's limit."""
        site, distinct = pd.factorize(keys)
        return np.asarray(np.minimum(self.limits_kw(distinct), self.portfolio_kw).max(axis=1)[site])

    def are_limited(self, keys: Ints) -> Mask:
        """Say for each of these sites whether its own limit or the portfolio's applies."""
        if self.limit_portfolio or np.isfinite(self.other_kw).any():
            return np.ones(len(keys), dtype=bool)
        return np.isin(keys, self.keys)

    def by_slot(self, keys: Ints, grid: TimeGrid, *, lowest: bool = True) -> "SlotLimits":
        """Return the limits of the sessions that have these keys, on a grid.

        A slot of several quarters has their `lowest` limit, or else their mean.
        """
        if np.isinf(self.other_kw).all():  # Sites without a limit need no row of their own.
            keys = np.where(np.isin(keys, self.keys), keys, NO_SITE)
        site, distinct = pd.factorize(keys)
        by_quarter_kw = np.vstack([self.portfolio_kw, self.limits_kw(distinct)])
        if (by_quarter_kw == by_quarter_kw[:, :1]).all():
            return SlotLimits(site + 1, by_quarter_kw[:, :1].copy(), np.zeros(grid.slots, np.int64))
        quarters = grid.clock_quarters(self.timezone)
        _, examples, columns = np.unique(quarters[:, 0], return_index=True, return_inverse=True)
        in_slots_kw = by_quarter_kw[:, quarters[examples]]
        limits_kw = in_slots_kw.min(axis=2) if lowest else in_slots_kw.mean(axis=2)
        return SlotLimits(site + 1, np.ascontiguousarray(limits_kw), columns)


PORTFOLIO = 0
"""The row of the portfolio among `SlotLimits`."""


@dataclass(frozen=True, eq=False)
class SlotLimits:
    """The limits of some sessions' sites on a grid. Slots with the same limits may share a column."""

    rows: Ints
    """The row of each session's site."""
    limits_kw: Floats
    columns: Ints
    """The column of each slot."""

    def in_slots_kw(self) -> Floats:
        """Return the limits with a column for each slot."""
        return self.limits_kw.take(self.columns, axis=1)

    def capacity_kw(self) -> Floats:
        """Return the most that all these sites can take together in each slot."""
        together_kw = self.limits_kw[PORTFOLIO + 1 :].sum(axis=0)
        return np.asarray(np.minimum(self.limits_kw[PORTFOLIO], together_kw)[self.columns])
