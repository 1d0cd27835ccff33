"""Charging profiles as OCPP defines them: the most that each socket may deliver, over time."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from flexagg.model.arrays import Floats, Ints, Mask, Texts, bounds_of, owners, ranges
from flexagg.model.sockets import socket_codes

_PERIODS, _STAYS = ("starts_utc", "limits", "phases"), ("ids", "arrival_days")
"""The arrays that are stored end to end, and do not have one entry for each profile."""


@dataclass(frozen=True, eq=False)
class ChargerProfiles:
    """Some profiles. Their periods and their stays are stored end to end, in the profiles' order.

    Attributes
    ----------
    chargers, connectors : ndarray
        The socket of each profile.
    profile_ids, stack_levels : ndarray of int
        A profile replaces the one with the same id on its charger.
    is_for_transaction : ndarray of bool
        Whether it is a `TxProfile`, which holds for one transaction, or else a `TxDefaultProfile`.
    transactions : ndarray of str
        The id of that transaction, or an empty text.
    is_in_amperes : ndarray of bool
        Whether its limits are amperes on each phase, or else watts.
    from_utc, until_utc : ndarray of int
        When it is valid. Outside that span it limits nothing. [s since 1970]
    period_counts, stay_counts : ndarray of int
        How many periods it has, and how many stays it is for.
    starts_utc, limits, phases : ndarray
        Each period's start, its limit in the profile's unit, and its number of phases or 0 for none.
    ids, arrival_days : ndarray
        Each stay's id, and the ordinal of its day of arrival.
    """

    chargers: Texts
    connectors: Ints
    profile_ids: Ints
    stack_levels: Ints
    is_for_transaction: Mask
    transactions: Texts
    is_in_amperes: Mask
    from_utc: Ints
    until_utc: Ints
    period_counts: Ints
    stay_counts: Ints
    starts_utc: Ints
    limits: Floats
    phases: Ints
    ids: Texts
    arrival_days: Ints

    @classmethod
    def none(cls) -> "ChargerProfiles":
        """Return no profiles."""
        types: dict[Any, type] = {Texts: object, Ints: np.int64, Mask: bool, Floats: np.float64}
        arrays: list[Any] = [np.empty(0, types[field.type]) for field in fields(cls)]
        return cls(*arrays)

    @classmethod
    def joined(cls, parts: Sequence["ChargerProfiles"]) -> "ChargerProfiles":
        """Return the profiles of all parts, one part after the other."""
        columns = zip(*(vars(part).values() for part in (cls.none(), *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.chargers)

    def take(self, chosen: Ints | Mask | slice) -> "ChargerProfiles":
        """Return the chosen profiles."""
        rows: dict[str, Any] = {}
        for names, counts in ((_PERIODS, self.period_counts), (_STAYS, self.stay_counts)):
            rows |= dict.fromkeys(names, ranges(bounds_of(counts)[:-1][chosen], counts[chosen]))
        return ChargerProfiles(
            *(values[rows.get(name, chosen)] for name, values in vars(self).items())
        )

    def not_replaced_by(self, sent: "ChargerProfiles") -> "ChargerProfiles":
        """Return the profiles whose id none of those that are sent has on the same charger."""
        if len(self) == 0:
            return self
        held_ids, sent_ids = socket_codes(
            (self.chargers, self.profile_ids), (sent.chargers, sent.profile_ids)
        )
        return self.take(~np.isin(held_ids, sent_ids))

    def after(self, sent: "ChargerProfiles") -> "ChargerProfiles":
        """Return what chargers that held these profiles hold once they have been sent some more."""
        return ChargerProfiles.joined([self.not_replaced_by(sent), sent]) if len(self) else sent

    @property
    def profile_of_period(self) -> Ints:
        """The position of the profile that each period belongs to."""
        return owners(self.period_counts)

    @property
    def ends_utc(self) -> Ints:
        """The end of each period: the start of the next, or the end of its profile."""
        ends_utc, profile = np.roll(self.starts_utc, -1), self.profile_of_period
        is_last = np.append(profile[1:] != profile[:-1], True)[: len(profile)]
        until_utc = self.until_utc[profile]
        return np.where(is_last, until_utc, np.minimum(ends_utc, until_utc))
