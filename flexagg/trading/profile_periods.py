"""Lay runs out as the periods of profiles, within the number of periods that a charger takes.

Limits are counted in whole *steps*, which are watts or tenths of an ampere on each phase.
"""

from typing import NamedTuple

import numpy as np

from flexagg.model.arrays import Ints, Mask, bounds_of, owners
from flexagg.trading.session_table import FOREVER_UTC


class ProfileSpans(NamedTuple):
    """When some profiles hold, and the phases that each states before its first run."""

    from_utc: int
    until_utc: Ints
    first_phases: Ints


class LimitRuns(NamedTuple):
    """Runs with their limits. `stay` counts by profile, and then from the first stay to leave."""

    profile: Ints
    stay: Ints
    start_utc: Ints
    end_utc: Ints
    limit: Ints
    phases: Ints


class Periods(NamedTuple):
    """The number of periods in each profile, and those periods end to end."""

    counts: Ints
    starts_utc: Ints
    limits: Ints
    phases: Ints


def fitting_periods(
    runs: LimitRuns, spans: ProfileSpans, max_periods: int, may_join: Mask
) -> tuple[Periods, Ints]:
    """Return the periods of each profile, and the moment at which each was cut off, or `FOREVER_UTC`.

    A profile with too many periods has its last runs joined, if it `may_join` them. That could pass a
    site's limit, so any other is cut off, and allows nothing from its last period on.
    """
    periods = _periods(runs, spans)
    if (is_joined := may_join & (periods.counts > max_periods)).any():
        periods = _periods(_with_fewer_runs(runs, is_joined, spans, max_periods), spans)
    profile = owners(periods.counts)
    place = np.arange(len(profile)) - bounds_of(periods.counts)[profile]
    is_cut = (place == max_periods - 1) & (periods.counts[profile] > max_periods)
    cut_utc, is_kept = np.full(len(periods.counts), FOREVER_UTC), place < max_periods
    cut_utc[profile[is_cut]] = periods.starts_utc[is_cut]
    columns = periods.starts_utc, periods.limits * ~is_cut, periods.phases
    return Periods(
        periods.counts.clip(max=max_periods), *(values[is_kept] for values in columns)
    ), cut_utc


def _periods(runs: LimitRuns, spans: ProfileSpans) -> Periods:
    """Return every profile's changes of limit, by a sweep over the runs' starts and ends.

    Runs that overlap add up. A period without a run keeps the phases of the one before.
    """
    count, nothing = len(spans.until_utc), np.zeros(len(spans.until_utc), np.int64)
    span_s = int(spans.until_utc.max(initial=spans.from_utc)) - spans.from_utc + 1
    offset = runs.profile * span_s - spans.from_utc
    keys = np.concatenate(
        [np.arange(count) * span_s, offset + runs.start_utc, offset + runs.end_utc]
    )
    in_order = np.argsort(keys, kind="stable")
    keys = keys[in_order]
    is_last = np.append(keys[1:] != keys[:-1], True)[: len(keys)]

    def running_total(values: Ints) -> Ints:
        """Add up a value of the runs that are under way. It is back at zero after each profile."""
        totals: Ints = np.concatenate([nothing, values, -values])[in_order].cumsum()[is_last]
        return totals

    profile, since_s = np.divmod(keys[is_last], span_s)
    limits = running_total(runs.limit)
    phases = np.where(since_s == 0, spans.first_phases[profile], 0)
    for number in np.unique(runs.phases):
        phases[running_total((runs.phases == number).astype(np.int64)) > 0] = number
    phases = phases[np.maximum.accumulate(np.where(phases > 0, np.arange(len(phases)), 0))]

    is_change = (since_s == 0) | (limits != np.roll(limits, 1)) | (phases != np.roll(phases, 1))
    starts_utc = spans.from_utc + since_s
    kept = is_change & (starts_utc < spans.until_utc[profile])
    counts = np.bincount(profile[kept], minlength=count)
    return Periods(counts, starts_utc[kept], limits[kept], phases[kept])


class _Run(NamedTuple):
    """One row of `LimitRuns`."""

    profile: int
    stay: int
    start_utc: int
    end_utc: int
    limit: int
    phases: int


def _with_fewer_runs(
    runs: LimitRuns, is_joined: Mask, spans: ProfileSpans, max_periods: int
) -> LimitRuns:
    """Join runs in the profiles that are too long, until each one fits."""
    rows = np.column_stack(runs)[np.lexsort((runs.start_utc, runs.stay))]
    is_too_long = is_joined[rows[:, 0]]
    finished, pending = [rows[~is_too_long]], dict[int, list[_Run]]()
    for run in map(_Run._make, rows[is_too_long].tolist()):
        pending.setdefault(run.profile, []).append(run)
    while pending:
        pending = {profile: _with_one_run_fewer(listed) for profile, listed in pending.items()}
        rows = np.array([run for listed in pending.values() for run in listed])
        fits = _periods(LimitRuns(*rows.T), spans).counts <= max_periods
        finished.append(rows[fits[rows[:, 0]]])
        pending = {profile: listed for profile, listed in pending.items() if not fits[profile]}
    return LimitRuns(*np.concatenate(finished).T)


def _with_one_run_fewer(runs: list[_Run]) -> list[_Run]:
    """Join a stay's last two runs into one of the same energy, so that the earlier ones stay exact.

    If each stay has a single run, the last two stays share one at the higher limit.
    """
    for index in reversed(range(len(runs) - 1)):
        if (first := runs[index]).stay == (second := runs[index + 1]).stay:
            first_s, second_s = (run.end_utc - run.start_utc for run in (first, second))
            limit = -(-(first.limit * first_s + second.limit * second_s) // (first_s + second_s))
            both = first._replace(end_utc=first.end_utc + second_s, limit=limit)
            return [*runs[:index], both, *runs[index + 2 :]]
    *others, first, second = sorted(runs, key=lambda run: (run.start_utc, run.end_utc))
    both = first._replace(
        end_utc=max(first.end_utc, second.end_utc),
        limit=max(first.limit, second.limit),
        phases=max(first.phases, second.phases),
    )
    return [*others, both]
