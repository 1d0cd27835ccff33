"""Estimate when a driver will leave and how much the vehicle needs, by kernel density estimation.

Each finished session is one sample of both. A new session's distributions are a weighted mix of

1. that driver's sessions,
2. the fleet's sessions that arrived at about the same time of day, which together weigh `FLEET_WEIGHT`,
3. the statement itself, if there is one, and
4. a broad exponential prior, which keeps the estimate defined when a vehicle outstays every sample.

A sample weighs more the nearer it is in age and statement, and its stay also the nearer it is in arrival
time and kind of day. A long stay is taken to end at the same clock time, and a short one after the same
duration. Where both sessions have a statement, the sample is moved by the difference between the two, so
that a driver's usual error carries over to what they say today. The distributions are then conditioned on
what has been seen: the vehicle is still there, and has drawn what its meter shows.
"""

import datetime as dt
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from flexagg.forecast.sessions import FRIDAY, SATURDAY, Calendar
from flexagg.model.arrays import Floats, Ints, Mask
from flexagg.model.compiled import compiled, nonallocating_helper
from flexagg.model.sessions import NO_DRIVER, Sessions
from flexagg.model.statements import TYPICAL_NEED_KWH, TYPICAL_STAY_H
from flexagg.model.time_grid import DAY_S, HOUR_S, QUARTER_S, to_clock

Probabilities = NDArray[np.float32]
Samples = NDArray[np.void]

PRESENCE_QUARTERS, DEMAND_QUARTERS = 144, 64
"""A belief covers 36 hours of the stay, and 16 hours of charging. Beyond that, a plan allows everything."""
DRIVER_HISTORY_DAYS = 150
"""Older sessions are not used. It was chosen by judgement: they weigh little, and take memory."""
FLEET_SAMPLES, FLEET_SAMPLES_USED = 4000, 100
"""The fleet is represented by the first number of recent sessions, and one estimate reads at most the
second. Both were chosen by judgement, and trade the resolution of rare early departures against time."""
FLEET_HISTORY_DAYS = 56
"""A large fleet's sample is spread over this many days, which is eight of each weekday."""
DAY_STARTS_H = 4
"""An arrival before this hour belongs to the evening before."""
LONG_STAY_H = 6
"""A longer stay is taken to end by the clock, unless it began this much earlier or later in the day."""

# These were tuned on the two sets of records in results/drivers.md, with the prices of DK1 in 2024. The
# optimum is flat: no value that was tried moved the share at 4% of sessions short by much over 3 points.
HALF_LIFE_DAYS = 90.0
ARRIVAL_BANDWIDTH_H = 1.4
MIN_WEIGHT = 0.01
"""The factor for a sample whose statement was quite unlike today's."""
OTHER_DAY_WEIGHT = 0.4
"""The factor for a sample that differs in whether its day is a day off, and again for the day after."""
FLEET_WEIGHT = 0.6
STATEMENT_WEIGHT = 0.05
"""The weight of the statement itself. It also gets as much as all samples that have no statement, since
those do not show how far it can be trusted."""
STATEMENT_BANDWIDTH_H = 1.0
DEPARTURE_SMOOTHING_H = 0.35
NEED_SMOOTHING_KWH = 0.7
FULL_STAY_H = 10.0
"""The need of a shorter stay weighs less in proportion, since the vehicle may not have been full."""
PRIOR_WEIGHT = 0.003

SAMPLE = np.dtype(
    [
        ("driver", "i8"),
        ("weight", "f4"),  # The factor for its age.
        ("clock_h", "f4"),  # The time of its arrival, from `DAY_STARTS_H` on.
        ("weekday", "i4"),  # The `Calendar.equivalent_weekday` of that day.
        ("stay_h", "f4"),
        ("energy_kwh", "f4"),
        ("stated_stay_h", "f4"),
        ("stated_kwh", "f4"),
    ],
    align=True,
)
_WEIGHED = np.dtype([("value", "f4"), ("weight", "f4"), ("has_statement", "?")], align=True)
"""What one sample suggests for a new session. Column `_STAY` is in hours, and column `_NEED` in kWh."""
_STAY, _NEED = range(2)
_PADDING = 8
"""A histogram starts this many bins early, so that smoothing carries over what has only just passed."""


@dataclass(frozen=True, eq=False)
class Beliefs:
    """The distributions of the departures and needs of some sessions.

    Attributes
    ----------
    rows : array of int
        The position of each of these sessions among all that are planned.
    from_utc : array of int
        The moment from which each belief looks ahead. [s since 1970]
    presence : 2-D array of float
        The probability that the vehicle is still plugged in, for each quarter of an hour of the clock
        (columns) from the one in which that moment lies.
    demand : 2-D array of float
        The probability that it is not yet full, for each further quarter of an hour at full power.
    """

    rows: Ints
    from_utc: Ints
    presence: Probabilities
    demand: Probabilities

    @classmethod
    def none(cls) -> "Beliefs":
        presence, demand = (
            np.empty((0, n), np.float32) for n in (PRESENCE_QUARTERS, DEMAND_QUARTERS)
        )
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), presence, demand)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Ints) -> "Beliefs":
        """Return the beliefs at these indices."""
        return Beliefs(*(values[chosen] for values in vars(self).values()))

    def departure_utc(self, probability: float) -> Ints:
        """Return the moment by which each vehicle has left with this probability."""
        quarters = self.from_utc // QUARTER_S + (self.presence > 1 - probability).sum(axis=1)
        return np.asarray(np.maximum(quarters * QUARTER_S, self.from_utc))

    def charging_s(self, probability: float | None = None) -> Ints:
        """Return the further time at full power that fills each vehicle with this probability.

        By default it is the expected time.
        """
        quarters = self.demand if probability is None else self.demand > 1 - probability
        return np.asarray(np.rint(quarters.sum(axis=1) * QUARTER_S), dtype=np.int64)


@dataclass(frozen=True, eq=False)
class DriverHistory:
    """The finished sessions from which departures and needs are estimated.

    Attributes
    ----------
    known_utc : int
        The moment by which they had finished, or 0 for the empty history. [s since 1970]
    calendar : Calendar
        The drivers' holidays.
    by_driver, fleet : array of SAMPLE
        The sessions of named drivers, sorted by driver; and a sample of all, sorted by time of day.
    """

    known_utc: int = 0
    calendar: Calendar = field(default_factory=Calendar)
    by_driver: Samples = field(default_factory=lambda: np.empty(0, SAMPLE))
    fleet: Samples = field(default_factory=lambda: np.empty(0, SAMPLE))

    @classmethod
    def of(cls, records: Sessions, now_utc: int, calendar: Calendar) -> "DriverHistory":
        """Return the history of those records, sorted by arrival, that have finished by a moment."""
        first = np.searchsorted(records.arrival_utc, now_utc - DRIVER_HISTORY_DAYS * DAY_S)
        records = records.take(slice(first, None))
        keys, has_left = records.keys_of_drivers(), records.departure_utc <= now_utc
        if not keys.any():  # Only the fleet's sample is needed.
            rows = _fleet_rows(records.arrival_utc, has_left, now_utc)
            records, keys, has_left = records.take(rows), keys[rows], has_left[rows]

        samples = _samples(records, keys, calendar)
        samples["weight"] = np.exp2((records.arrival_utc - now_utc) / (DAY_S * HALF_LIFE_DAYS))
        fleet = samples[_fleet_rows(records.arrival_utc, has_left, now_utc)]
        ranks, distinct = pd.factorize(keys, sort=True)
        ranks[~has_left | (keys == NO_DRIVER)] = -1
        by_driver = _sorted_by_rank(samples, ranks, len(distinct))
        return cls(now_utc, calendar, by_driver, fleet[np.argsort(fleet["clock_h"], kind="stable")])

    def _bounds(self, keys: Ints) -> tuple[Ints, Ints]:
        """Return where the sessions of each of these drivers start and stop in `by_driver`."""
        distinct, bounds = self._index
        return bounds[np.searchsorted(distinct, keys)], bounds[
            np.searchsorted(distinct, keys, "right")
        ]

    @cached_property
    def _index(self) -> tuple[Ints, Ints]:
        keys = self.by_driver["driver"]
        firsts = np.flatnonzero(np.diff(keys, prepend=NO_DRIVER))
        return keys[firsts], np.append(firsts, len(keys))

    def beliefs(
        self, sessions: Sessions, from_utc: Ints, drawn_kwh: Floats, metered_kwh: Floats
    ) -> Beliefs:
        """Estimate the departures and needs of sessions that are still plugged in.

        Parameters
        ----------
        sessions : Sessions
            Only their arrivals, drivers, statements and powers are read.
        from_utc : array of int
            The moment at which each is known to be there. [s since 1970]
        drawn_kwh : array of float
            What each has drawn by then, unless it became full after its last meter reading. [kWh]
        metered_kwh : array of float
            That reading, at which it was not yet full. [kWh]
        """
        keys = sessions.keys_of_drivers()
        new = _samples(sessions, keys, self.calendar)
        weights = 1.0 if sessions.weights is None else sessions.weights
        new["stated_kwh"] /= weights
        presence = np.empty((len(new), PRESENCE_QUARTERS), np.float32)
        demand = np.empty((len(new), DEMAND_QUARTERS), np.float32)
        _estimate(
            new,
            (from_utc // QUARTER_S * QUARTER_S - sessions.arrival_utc) / HOUR_S,
            drawn_kwh / weights,
            metered_kwh / weights,
            sessions.power_kw / weights * QUARTER_S / HOUR_S,
            self.by_driver,
            *self._bounds(keys),
            self.fleet,
            presence,
            demand,
        )
        return Beliefs(np.arange(len(new)), from_utc, presence, demand)


def _fleet_rows(arrival_utc: Floats, has_left: Mask, now_utc: int) -> Ints:
    """Return at most `FLEET_SAMPLES` recent sessions that have finished, evenly spaced."""
    finished = np.flatnonzero(has_left)
    last_weeks = np.searchsorted(arrival_utc[finished], now_utc - FLEET_HISTORY_DAYS * DAY_S)
    recent = finished[min(int(last_weeks), max(len(finished) - FLEET_SAMPLES, 0)) :]
    return recent[:: max(-(-len(recent) // FLEET_SAMPLES), 1)]


@compiled
def _sorted_by_rank(samples: Samples, ranks: Ints, rank_count: int) -> Samples:
    """Return the samples whose rank is not negative, by a counting sort, which is stable."""
    places = np.zeros(rank_count + 1, np.int64)
    for rank in ranks:
        places[rank + 1] += rank >= 0
    places = np.cumsum(places)
    in_order = np.empty(places[-1], samples.dtype)
    for index, rank in enumerate(ranks):
        if rank >= 0:
            in_order[places[rank]] = samples[index]
            places[rank] += 1
    return in_order


def _samples(sessions: Sessions, driver_keys: Ints, calendar: Calendar) -> Samples:
    clock_s = to_clock(sessions.arrival_utc, sessions.timezone) - DAY_STARTS_H * HOUR_S
    days = (clock_s // DAY_S).astype(np.int64)
    first, last = (int(days.min()), int(days.max())) if len(days) else (0, 0)
    dates = (dt.date(1970, 1, 1) + dt.timedelta(day) for day in range(first, last + 1))
    stated_utc, stated_kwh = sessions.statements()
    samples = np.zeros(len(sessions), SAMPLE)
    samples["driver"], samples["clock_h"] = driver_keys, (clock_s - days * DAY_S) / HOUR_S
    samples["weekday"] = np.array(list(map(calendar.equivalent_weekday, dates)))[days - first]
    samples["stay_h"] = (sessions.departure_utc - sessions.arrival_utc) / HOUR_S
    samples["stated_stay_h"] = (stated_utc - sessions.arrival_utc) / HOUR_S
    samples["energy_kwh"], samples["stated_kwh"] = sessions.energy_kwh, stated_kwh
    return samples


@compiled
def _estimate(
    new: Samples,
    elapsed_h: Floats,
    drawn_kwh: Floats,
    metered_kwh: Floats,
    quarter_kwh: Floats,
    by_driver: Samples,
    firsts: Ints,
    stops: Ints,
    fleet: Samples,
    presence: Probabilities,
    demand: Probabilities,
) -> None:
    """Fill each new session's row of `presence` and of `demand`."""
    stays, needs = (
        np.empty(_PADDING + PRESENCE_QUARTERS + 1),
        np.empty(_PADDING + DEMAND_QUARTERS + 1),
    )
    most = (stops - firsts).max() if len(new) else 0
    samples = np.empty((most + FLEET_SAMPLES_USED + 1, 2), _WEIGHED)
    for row, session in enumerate(new):
        own = _weigh_samples(session, by_driver, firsts[row], stops[row], 1, samples, 0)

        first = np.searchsorted(fleet["clock_h"], session["clock_h"] - ARRIVAL_BANDWIDTH_H)
        stop = np.searchsorted(fleet["clock_h"], session["clock_h"] + ARRIVAL_BANDWIDTH_H)
        step = max(-(-(stop - first) // FLEET_SAMPLES_USED), 1)
        count = _weigh_samples(session, fleet, first + row % step, stop, step, samples, own)
        _cap_weights(samples, own, count, FLEET_WEIGHT)
        count = _add_statement(session, samples, count)

        stays[:], needs[:], passed_since_reading = 0, 0, 0.0
        for sample in range(count):
            stay_h, stay_weight = samples[sample, _STAY]["value"], samples[sample, _STAY]["weight"]
            need_kwh, need_weight = (
                samples[sample, _NEED]["value"],
                samples[sample, _NEED]["weight"],
            )
            _add_to_bin(stays, (stay_h - elapsed_h[row]) * HOUR_S / QUARTER_S, stay_weight)
            _add_to_bin(needs, (need_kwh - drawn_kwh[row]) / quarter_kwh[row], need_weight)
            passed_since_reading += need_weight * (metered_kwh[row] < need_kwh < drawn_kwh[row])

        quarter_h = QUARTER_S / HOUR_S
        stay_prior = PRIOR_WEIGHT * np.exp(-min(elapsed_h[row] / TYPICAL_STAY_H, 9.0))
        need_prior = PRIOR_WEIGHT * np.exp(-min(drawn_kwh[row] / TYPICAL_NEED_KWH, 9.0))
        passed_since_reading += (
            PRIOR_WEIGHT * np.exp(-min(metered_kwh[row] / TYPICAL_NEED_KWH, 9.0)) - need_prior
        )
        _smooth(stays, DEPARTURE_SMOOTHING_H / quarter_h)
        _smooth(needs, NEED_SMOOTHING_KWH / quarter_kwh[row])
        _survival(stays, stay_prior, quarter_h / TYPICAL_STAY_H, 0.0, presence[row])
        _survival(
            needs,
            need_prior,
            quarter_kwh[row] / TYPICAL_NEED_KWH,
            passed_since_reading,
            demand[row],
        )


@nonallocating_helper
def _weigh_samples(
    session: np.void, past: Samples, first: int, stop: int, step: int, samples: Samples, count: int
) -> int:
    """Append what these past sessions suggest for a new one to `samples`, and return the new count."""
    weekday = session["weekday"]
    for index in range(first, stop, step):
        other = past[index]
        later_h = other["clock_h"] - session["clock_h"]
        later_h += 24 * (later_h < -12) - 24 * (later_h > 12)
        weight = other["weight"] * _kernel(later_h / ARRIVAL_BANDWIDTH_H)
        if (other["weekday"] >= SATURDAY) != (weekday >= SATURDAY):
            weight *= OTHER_DAY_WEIGHT
        if (FRIDAY <= other["weekday"] <= SATURDAY) != (FRIDAY <= weekday <= SATURDAY):
            weight *= OTHER_DAY_WEIGHT

        ends_by_clock = other["stay_h"] > LONG_STAY_H and abs(later_h) < LONG_STAY_H
        stay_h, stay_weight = other["stay_h"] + later_h * ends_by_clock, weight
        longer_h = session["stated_stay_h"] - other["stated_stay_h"]
        if not np.isnan(longer_h):
            stay_h = other["stay_h"] + longer_h
            stay_weight *= MIN_WEIGHT + _kernel(longer_h / STATEMENT_BANDWIDTH_H)
        need_kwh, need_weight = (
            other["energy_kwh"],
            other["weight"] * min(other["stay_h"] / FULL_STAY_H, 1.0),
        )
        if session["stated_kwh"] > 0 and other["stated_kwh"] > 0:
            ratio = session["stated_kwh"] / other["stated_kwh"]
            need_kwh *= ratio
            need_weight *= MIN_WEIGHT + _kernel(ratio - 1 / ratio)
        if not need_kwh > 0:  # A vehicle that left empty says nothing of its need.
            need_kwh, need_weight = 0.0, 0.0
        _set(samples[count, _STAY], max(stay_h, 0.0), stay_weight, not np.isnan(longer_h))
        _set(samples[count, _NEED], need_kwh, need_weight, other["stated_kwh"] > 0)
        count += 1
    return count


@nonallocating_helper
def _kernel(distance: float) -> float:
    """Return a weight that falls from 1 like a Gaussian with unit variance, but is cheaper."""
    return 1 / (1 + distance * distance / 8) ** 4


@nonallocating_helper
def _set(sample: np.void, value: float, weight: float, has_statement: bool) -> None:
    sample["value"], sample["weight"], sample["has_statement"] = value, weight, has_statement


@nonallocating_helper
def _cap_weights(samples: Samples, first: int, stop: int, max_total: float) -> None:
    """Scale the weights of some samples down, so that they add up to no more than a total."""
    for column in (_STAY, _NEED):
        total = 0.0
        for sample in range(first, stop):
            total += samples[sample, column]["weight"]
        factor = min(max_total / total, 1.0)
        for sample in range(first, stop):
            samples[sample, column]["weight"] *= factor


@nonallocating_helper
def _add_statement(session: np.void, samples: Samples, count: int) -> int:
    """Append the session's statement as one more sample, and return the new count."""
    for column, stated in ((_STAY, session["stated_stay_h"]), (_NEED, session["stated_kwh"])):
        weight = STATEMENT_WEIGHT * (stated > 0)
        for sample in range(count if stated > 0 else 0):
            weight += samples[sample, column]["weight"] * (
                not samples[sample, column]["has_statement"]
            )
        _set(samples[count, column], stated if stated > 0 else 0.0, weight, True)
    return count + 1


@nonallocating_helper
def _add_to_bin(histogram: Floats, position: float, weight: float) -> None:
    """Add a weight at a position, in bins from the present. The last bin takes all that lies beyond."""
    if position >= -_PADDING:
        histogram[int(min(position + _PADDING, len(histogram) - 1))] += weight


@nonallocating_helper
def _smooth(histogram: Floats, bins: float) -> None:
    """Convolve a histogram with a Laplace kernel of this scale, by filtering in both directions."""
    kept, carried = np.exp(-1 / bins), 0.0
    for index in range(len(histogram) - 1):
        carried += histogram[index]
        histogram[index], carried = (1 - kept) * carried, kept * carried
    histogram[-1], carried = histogram[-1] + carried, 0.0
    for index in range(len(histogram) - 2, -1, -1):
        carried += histogram[index]
        histogram[index], carried = (1 - kept) * carried, kept * carried


@nonallocating_helper
def _survival(
    histogram: Floats, prior: float, prior_rate: float, passed: float, out: Probabilities
) -> None:
    """Write the probability of lasting to the middle of each bin, given a histogram and the prior.

    The prior has the weight `prior` from the present on, and decays at `prior_rate` for each bin. The
    weight `passed` lies before the present, but cannot be ruled out.
    """
    beyond, decay = 0.0, np.exp(-prior_rate)
    for index in range(_PADDING, len(histogram)):
        beyond += histogram[index]
    scale = 1 / (beyond + prior + passed)
    prior *= np.sqrt(decay)
    for index in range(len(out)):
        weight = histogram[_PADDING + index]
        out[index] = max(beyond - weight / 2 + prior, 0.0) * scale
        beyond, prior = beyond - weight, prior * decay
