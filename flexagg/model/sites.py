"""Power limits of individual sites and of the whole portfolio."""

import hashlib
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.clock_bands import by_quarter, read_bands
from flexagg.model.time_grid import QUARTERS_PER_DAY, TimeGrid

NO_SITE = 0
"""The site key of all sessions that name no site. They are treated as sharing one site."""
PORTFOLIO = 0
"""The row of `SlotLimits.limits_kw` that holds the portfolio's limit."""
_CURRENT = r"(?i)(?<![\d.])(?:[13]\s*[x\u00d7]\s*)?(\d+(?:\.\d+)?)\s*A\b"


def site_keys(names: Texts) -> Ints:
    """Hash each site's name to an integer key, which is stable across runs and saves memory."""
    codes, distinct = pd.factorize(names)
    keys = [
        int.from_bytes(hashlib.sha256(name.encode()).digest()[:7]) if name else NO_SITE
        for name in distinct
    ]
    return np.array(keys, dtype=np.int64).take(codes)


def unlimited_kw() -> Floats:
    """Return a day of quarter-hourly limits that are all infinite."""
    return np.full(QUARTERS_PER_DAY, np.inf)


def read_limit(given: float | str) -> tuple[Floats, bool]:
    """Return a limit for each quarter of an hour, and whether it is in amperes on each phase or else in kW.

    It is a number, "none", or bands for a whole day. A current is written as 16A or 3x16A. Anything
    else raises a `ValueError`. A quarter that two bands share takes the lower limit.

    >>> read_limit("17-21=100,21-17=250")[0][::4][[16, 17, 21]].tolist()
    [250.0, 100.0, 250.0]
    """
    text, currents = re.subn(_CURRENT, r"\1", str(given).strip())
    if text.lower() == "none":
        return unlimited_kw(), False
    if "=" not in text:
        if not re.fullmatch(r"\d{1,8}(\.\d+)?", text) or float(text) == 0:
            raise ValueError(
                "that is no limit; give kW above 0, such as 250, a site's amperes on each phase, such "
                "as 63A, or bands of clock hours, such as 17-21=100,21-17=250"
            )
        return np.full(QUARTERS_PER_DAY, float(text)), currents > 0
    if 0 < currents < text.count("="):
        raise ValueError("some bands are in amperes and others in kW; use one unit")
    limit = read_bands(text, "in bands of clock hours", "KW")
    if np.isnan(limit).any():
        hour, minute = divmod(int(np.argmax(np.isnan(limit))), 60)
        time = f"{hour}:{minute:02}".removesuffix(":00")
        raise ValueError(f"no band holds the hour {time}; give every hour a limit")
    if (limit < 0).any():
        raise ValueError("a limit is below 0 kW; correct it")
    return by_quarter(limit).min(axis=1), currents > 0


@dataclass(frozen=True, eq=False)
class Sites:
    """Power limits by time of day, with one value per quarter-hour of the local clock.

    An infinite value means that there is no limit. A limit that is *per phase* was given in amperes, and
    is held as the power of that current on three phases. It is not known which phases a vehicle uses, so
    each counts against it as if it drew its current on all three.

    Attributes
    ----------
    keys : ndarray of int
        The keys of the sites that have an individual limit, in ascending order.
    per_site_kw : ndarray, shape (len(keys), 96)
        The limit of each of those sites. [kW]
    default_kw : ndarray, shape (96,)
        The limit of each site that is not in `keys`. [kW]
    portfolio_kw : ndarray, shape (96,)
        The limit on the total load of all sites. [kW]
    timezone : str
        The IANA time zone of the clock.
    names : ndarray of str
        The spelling of the sites in `keys`, in any order.
    per_phase_keys : ndarray of int
        Those of `keys` whose limit is per phase.
    is_default_per_phase : bool
        Whether `default_kw` is.
    voltage : float
        The voltage at which the limits per phase were converted. [V]
    """

    keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    per_site_kw: Floats = field(default_factory=lambda: np.empty((0, QUARTERS_PER_DAY)))
    default_kw: Floats = field(default_factory=unlimited_kw)
    portfolio_kw: Floats = field(default_factory=unlimited_kw)
    timezone: str = "UTC"
    names: Texts = field(default_factory=lambda: np.empty(0, object))
    per_phase_keys: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    is_default_per_phase: bool = False
    voltage: float = 230

    def __bool__(self) -> bool:
        """Return whether there is any limit."""
        return self.has_site_limits or self.has_portfolio_limit

    def with_limits(self, site: float | str | None, portfolio: float | str | None) -> "Sites":
        """Return a copy with another default and portfolio limit, as for `read_limit`. `None` keeps one."""
        sites = self if portfolio is None else replace(self, portfolio_kw=read_limit(portfolio)[0])
        if site is None:
            return sites
        limit, is_per_phase = read_limit(site)
        default_kw = limit * (self.kw_per_ampere if is_per_phase else 1)
        return replace(sites, default_kw=default_kw, is_default_per_phase=is_per_phase)

    def with_listed(self, names: Texts, limits: Floats, is_per_phase: Mask) -> "Sites":
        """Return a copy in which just these sites have limits of their own, in amperes or in kW."""
        by_key = np.argsort(keys := site_keys(names))
        limits_kw = limits * np.where(is_per_phase, self.kw_per_ampere, 1)[:, None]
        return replace(
            self,
            keys=keys[by_key],
            per_site_kw=limits_kw[by_key],
            names=names[by_key],
            per_phase_keys=np.sort(keys[is_per_phase]),
        )

    def at_voltage(self, voltage: float) -> "Sites":
        """Return a copy whose limits per phase are the same currents at another voltage."""
        factor = voltage / self.voltage
        return replace(
            self,
            per_site_kw=self.per_site_kw
            * np.where(self.are_per_phase(self.keys), factor, 1)[:, None],
            default_kw=self.default_kw * (factor if self.is_default_per_phase else 1),
            voltage=voltage,
        )

    def in_kw(self, phases: "pd.Series[float]") -> "Sites":
        """Turn each limit per phase into the power that it allows on so many phases, given by the site's key.

        That is for a method that knows only of power.
        """
        keys = phases.index.to_numpy(np.int64)
        if not self.are_per_phase(keys).any():
            return self
        listed = np.union1d(self.keys, keys[self.are_per_phase(keys)])
        share = np.where(self.are_per_phase(listed), phases.reindex(listed, fill_value=3) / 3, 1)
        per_site_kw = self.limits_kw(listed) * share[:, None]
        return Sites(listed, per_site_kw, self.default_kw, self.portfolio_kw, self.timezone)

    def same_as(self, other: "Sites") -> bool:
        """Return whether both have the same limits and time zone."""
        others = vars(replace(other, names=self.names))
        return all(map(np.array_equal, vars(self).values(), others.values()))

    @property
    def kw_per_ampere(self) -> float:
        """The power of one ampere on each of three phases."""
        return 3 * self.voltage / 1000

    def are_per_phase(self, keys: Ints) -> Mask:
        """Return a mask of the sites whose limit is a current on each phase."""
        if not (self.is_default_per_phase or len(self.per_phase_keys)):
            return np.zeros(len(keys), dtype=bool)
        is_listed = np.isin(keys, self.keys)
        return np.where(is_listed, np.isin(keys, self.per_phase_keys), self.is_default_per_phase)

    @property
    def has_site_limits(self) -> bool:
        """Whether any site has a limit."""
        return bool(len(self.keys) or np.isfinite(self.default_kw).any())

    @property
    def has_portfolio_limit(self) -> bool:
        """Whether the portfolio's total load has a limit."""
        return bool(np.isfinite(self.portfolio_kw).any())

    def limits_kw(self, keys: Ints) -> Floats:
        """Return the limit of each of these sites (rows) in each quarter of an hour (columns)."""
        rows = np.where(np.isin(keys, self.keys), np.searchsorted(self.keys, keys), len(self.keys))
        return np.vstack([self.per_site_kw, self.default_kw]).take(rows, axis=0)

    def highest_kw(self, keys: Ints) -> Floats:
        """Return each site's highest limit over the day, capped by the portfolio's limit."""
        site, distinct = pd.factorize(keys)
        return np.asarray(np.minimum(self.limits_kw(distinct), self.portfolio_kw).max(axis=1)[site])

    def are_limited(self, keys: Ints) -> Mask:
        """Return a mask of the sites to which a site limit or the portfolio's limit applies."""
        if self.has_portfolio_limit or np.isfinite(self.default_kw).any():
            return np.ones(len(keys), dtype=bool)
        return np.isin(keys, self.keys)

    def by_slot(self, keys: Ints, grid: TimeGrid, *, lowest: bool = True) -> "SlotLimits":
        """Put the limits of some sessions' sites on a time grid.

        Parameters
        ----------
        keys : ndarray of int
            The site key of each session.
        grid : TimeGrid
            The slots.
        lowest : bool, default True
            A slot that spans several quarter-hours takes their lowest limit if true, and else their
            mean.

        Returns
        -------
        SlotLimits
        """
        if not self and len(keys):
            no_limits_kw = np.full((PORTFOLIO + 2, 1), np.inf)
            return SlotLimits(
                np.ones(len(keys), np.int64),
                no_limits_kw,
                np.zeros(grid.slots, np.int64),
                np.zeros(len(no_limits_kw), bool),
            )
        if np.isinf(self.default_kw).all():  # All sites without a limit can share one row.
            keys = np.where(np.isin(keys, self.keys), keys, NO_SITE)
        site, distinct = pd.factorize(keys)
        by_quarter_kw = np.vstack([self.portfolio_kw, self.limits_kw(distinct)])
        is_per_phase = np.append(False, self.are_per_phase(distinct))
        if (by_quarter_kw == by_quarter_kw[:, :1]).all():
            return SlotLimits(
                site + 1, by_quarter_kw[:, :1].copy(), np.zeros(grid.slots, np.int64), is_per_phase
            )
        quarters = grid.clock_quarters(self.timezone)
        _, examples, columns = np.unique(quarters[:, 0], return_index=True, return_inverse=True)
        in_slots_kw = by_quarter_kw[:, quarters[examples]]
        limits_kw = in_slots_kw.min(axis=2) if lowest else in_slots_kw.mean(axis=2)
        return SlotLimits(site + 1, np.ascontiguousarray(limits_kw), columns, is_per_phase)


@dataclass(frozen=True, eq=False)
class SlotLimits:
    """The power limits that apply to some sessions in each slot of a grid.

    Session `i` in slot `t` is subject to `limits_kw[rows[i], columns[t]]`, and to the same column
    of the row `PORTFOLIO`. Slots with equal limits may share a column, to save memory.

    Attributes
    ----------
    rows : ndarray of int
        The row of each session's site.
    limits_kw : ndarray
        The portfolio's limits, followed by one row per site. [kW]
    columns : ndarray of int
        The column of each slot.
    is_per_phase : ndarray of bool
        Whether each row's limit is a current on each phase.
    """

    rows: Ints
    limits_kw: Floats
    columns: Ints
    is_per_phase: Mask

    def in_slots_kw(self) -> Floats:
        """Return the limits with a column for each slot."""
        return self.limits_kw.take(self.columns, axis=1)

    def capacity_kw(self) -> Floats:
        """Return the highest total load that the limits allow in each slot."""
        together_kw = self.limits_kw[PORTFOLIO + 1 :].sum(axis=0)
        return np.asarray(np.minimum(self.limits_kw[PORTFOLIO], together_kw)[self.columns])
