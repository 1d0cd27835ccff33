"""From recorded stays to one day's fleet, with an account of every record."""

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from flexagg.errors import InputError
from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.fleet import PERIOD_H, Fleet
from flexagg.model.profiles import Profiles

Days = Literal["all", "weekdays", "weekends"]
DECIMALS = 4


@dataclass(eq=False)
class Audit:
    """Why each record is left out, if it is, and which were repaired how."""

    reasons: Texts
    """Empty for a usable record."""
    repairs: dict[str, Mask] = field(default_factory=dict)

    @classmethod
    def of(cls, records: int) -> "Audit":
        return cls(np.full(records, "", dtype=object))

    @property
    def usable(self) -> Mask:
        return np.asarray(self.reasons == "")

    def leave_out(self, records: Mask, reason: str) -> None:
        """A record keeps the first reason that it gets."""
        self.reasons[records & self.usable] = reason


@dataclass(frozen=True, eq=False)
class Stays:
    """One entry for each record of a file; those that are left out may hold anything."""

    ids: Texts
    days: np.typing.NDArray[np.datetime64] | None
    """The local day on which each begins, if the file has dates."""
    clock_h: Floats
    """The arrival by the local clock."""
    elapsed_h: Floats
    """The time from local midnight to the arrival. It differs from the clock when that changes."""
    stay_h: Floats
    energy_kwh: Floats
    power_kw: Floats
    audit: Audit
    profiles: Profiles | None = None

    def on(self, day: dt.date) -> tuple[Fleet, Ints]:
        """The stays that begin on that day, and their records."""
        days = self._dates("--date")
        records = np.flatnonzero(self.audit.usable & (days == np.datetime64(day)))
        if len(records) == 0:
            known = days[self.audit.usable]
            raise InputError(
                f"No usable stay begins on {day}. "
                f"They begin from {known.min()} to {known.max()}: choose another --date."
            )
        return self._fleet(records, self.elapsed_h[records]), records

    def typical_day(self, size: int | None, seed: int, days: Days) -> tuple[Fleet, Ints]:
        """A draw of `size` stays, or else all, as if on one day. A record repeats only if it must."""
        eligible = self.audit.usable
        if days != "all":
            eligible = eligible & (np.is_busday(self._dates("--days")) == (days == "weekdays"))
        records = np.flatnonzero(eligible)
        if len(records) == 0:
            raise InputError(f"No usable stay begins on {days}. Leave out --days.")
        if size is not None:
            records = np.random.default_rng(seed).choice(records, size, replace=size > len(records))
        return self._fleet(records, self.clock_h[records]), records

    def account(self, fleet: Fleet, records: Ints) -> dict[str, Any]:
        """How many records this fleet used, which of those were repaired, and why others are out."""
        audit, (used, first) = self.audit, np.unique(records, return_index=True)
        repairs = {reason: rows[used] for reason, rows in audit.repairs.items()}
        repairs[f"stay cut at hour {PERIOD_H}"] = (
            fleet.arrival_h[first] + self.stay_h[used] > PERIOD_H
        )
        return {
            "rows": len(self.ids),
            "used": len(used),
            "repaired": int(np.any(list(repairs.values()), axis=0).sum()),
            "not_chosen": int(audit.usable.sum()) - len(used),
            "left_out": int((~audit.usable).sum()),
            "repairs": {reason: int(rows.sum()) for reason, rows in repairs.items() if rows.any()},
            "reasons": dict(Counter(audit.reasons[~audit.usable]).most_common()),
        }

    def _dates(self, option: str) -> np.typing.NDArray[np.datetime64]:
        if self.days is None:
            raise InputError(
                f"This file has hours and no dates, so {option} cannot choose from it. Leave it out."
            )
        return self.days

    def _fleet(self, records: Ints, arrival_h: Floats) -> Fleet:
        departure_h = arrival_h + self.stay_h[records]
        profiles = self.profiles and self.profiles.take(records)
        # Stays are rounded outwards by under half a second, so that what fitted still fits.
        scale = 10**DECIMALS
        return Fleet(
            _unique(self.ids[records]),
            np.floor(arrival_h * scale + 1e-6) / scale,
            np.minimum(np.ceil(departure_h * scale - 1e-6) / scale, PERIOD_H),
            self.energy_kwh[records],
            self.power_kw[records],
            profiles,
        )


def _unique(ids: Texts) -> Texts:
    """Ids, the second and later of a kind numbered.

    >>> _unique(np.array(["a", "a", "a#2"], dtype=object)).tolist()
    ['a', 'a#2', 'a#2#2']
    """
    while (
        repeat := pd.Series(ids, dtype=object).groupby(ids, sort=False).cumcount().to_numpy()
    ).any():
        ids = np.array(
            [f"{name}#{n + 1}" if n else name for name, n in zip(ids, repeat, strict=True)],
            dtype=object,
        )
    return ids
