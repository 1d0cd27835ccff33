"""The sockets and sites that a live run has seen in its records."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from flexagg.model.arrays import Floats, Ints, Mask, Texts
from flexagg.model.sessions import UNSTATED, Sessions
from flexagg.model.time_grid import DAY_S

FORGET_AFTER_S = 366 * DAY_S
"""A socket is taken to have been removed once the newest session is this much later than its last."""


@dataclass(frozen=True, eq=False)
class Sockets:
    """One entry for each connector of each charger, sorted by charger and then by connector.

    Sessions that name no charger have one entry for each site, with an empty name for the charger.

    Attributes
    ----------
    chargers, connectors : ndarray
        The charger's name, and the socket's number on it.
    sites : ndarray of str
        The site of the socket's latest session.
    phases, power_kw : ndarray
        The most phases that a session there has stated, or `UNSTATED`; and the highest power. [kW]
    last_used_utc : ndarray
        The arrival of its latest session. [s since 1970]
    """

    chargers: Texts = field(default_factory=lambda: np.empty(0, object))
    connectors: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    sites: Texts = field(default_factory=lambda: np.empty(0, object))
    phases: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    power_kw: Floats = field(default_factory=lambda: np.empty(0))
    last_used_utc: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.chargers)

    def take(self, chosen: Ints | Mask) -> "Sockets":
        """Return the chosen sockets."""
        return Sockets(*(values[chosen] for values in vars(self).values()))

    def with_those_of(self, sessions: Sessions) -> "Sockets":
        """Return these sockets together with those at which the sessions took place."""
        if len(sessions) == 0:
            return self
        unnamed = np.full(len(sessions), "", dtype=object)
        seen = Sockets(
            unnamed if sessions.chargers is None else sessions.chargers,
            sessions.connector_numbers(),
            unnamed if sessions.sites is None else sessions.sites,
            np.full(len(sessions), UNSTATED) if sessions.phases is None else sessions.phases,
            sessions.power_kw,
            sessions.arrival_utc,
        )
        both = Sockets(
            *map(np.concatenate, zip(vars(self).values(), vars(seen).values(), strict=True))
        )
        both = both.take(both.last_used_utc > both.last_used_utc.max() - FORGET_AFTER_S)
        charger = pd.factorize(both.chargers, sort=True)[0]
        unnamed_at = np.where(both.chargers == "", pd.factorize(both.sites)[0], 0)
        keys = np.array([unnamed_at, both.connectors, charger])
        both = both.take(order := np.lexsort((both.last_used_utc, *keys)))
        first = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
        return replace(
            both.take(np.append(first[1:], len(both)) - 1),
            phases=np.maximum.reduceat(both.phases, first),
            power_kw=np.maximum.reduceat(both.power_kw, first),
        )


def socket_codes(*sockets: tuple[Texts, Ints]) -> list[Ints]:
    """Number the sockets of several lists alike, from 0 in the order in which they first appear.

    Each list is a pair of chargers and connectors. Profile ids, which also count on each charger, can stand
    in for the connectors.

    >>> names = np.array(["b", "a", "b"], dtype=object)
    >>> [codes.tolist() for codes in socket_codes((names, np.array([1, 1, 2])), (names[1:2], [1]))]
    [[0, 1, 2], [1]]
    """
    chargers, connectors = (np.concatenate(parts) for parts in zip(*sockets, strict=True))
    codes = pd.factorize(pd.factorize(chargers)[0] * (connectors.max(initial=0) + 1) + connectors)[
        0
    ]
    return np.split(codes, np.cumsum([len(names) for names, _ in sockets])[:-1])
