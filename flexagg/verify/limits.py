"""Whether a schedule keeps to the limits of its sites at every moment, and orders in every slot."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexagg.model.arrays import Floats, Ints
from flexagg.model.sessions import Sessions
from flexagg.model.sites import Sites
from flexagg.model.time_grid import DAY_S, QUARTER_S, time_text, to_clock
from flexagg.verify.schedules import Runs
from flexagg.verify.verdict import Fault

SLACK_KW = 1e-4
"""The sum of many powers may be out by this much."""


def overload_faults(sessions: Sessions, runs: Runs, sites: Sites) -> Iterator[Fault]:
    """Check the load of each site and of the portfolio whenever it or its limit changes."""
    if not sites or len(runs.session) == 0:
        return
    first_utc = runs.start_utc.min() // QUARTER_S * QUARTER_S
    quarters_utc = np.arange(first_utc, runs.end_utc.max() + QUARTER_S, QUARTER_S)
    clock_quarters = (to_clock(quarters_utc, sites.timezone) % DAY_S // QUARTER_S).astype(np.int64)

    def faults(name: str, own: Ints, limit_kw: Floats) -> Iterator[Fault]:
        if np.isinf(limit_kw).all():
            return
        moments_utc, load_kw = load_steps(runs, own)
        if np.ptp(limit_kw):
            inside = quarters_utc[quarters_utc > moments_utc[0]]
            load_kw = np.append(load_kw, load_kw[np.searchsorted(moments_utc, inside, "right") - 1])
            moments_utc = np.append(moments_utc, inside)
        allowed_kw = limit_kw[clock_quarters[(moments_utc - first_utc) // QUARTER_S]]
        if not (load_kw <= allowed_kw + SLACK_KW).all():
            worst = np.argmax(load_kw - allowed_kw)
            yield Fault(
                "limit",
                f"{name} would draw {load_kw[worst]:,.3f} kW at "
                f"{time_text(int(moments_utc[worst]), sites.timezone)}, and its limit is "
                f"{allowed_kw[worst]:,g} kW",
            )

    yield from faults("the portfolio", np.arange(len(runs.session)), sites.portfolio_kw)
    keys, by_site = runs_by_site(sessions, runs)
    for own, limit_kw in zip(by_site, sites.limits_kw(keys), strict=True):
        name = "" if sessions.sites is None else sessions.sites[runs.session[own[0]]]
        yield from faults(f"the site {name}".strip(), own, limit_kw)


def runs_by_site(sessions: Sessions, runs: Runs) -> tuple[Ints, list[Ints]]:
    """Return the keys of the sites at which anything charges, and the positions of their runs."""
    keys = sessions.keys_of_sites()[runs.session]
    in_order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[in_order], return_index=True)
    return distinct, np.split(in_order, firsts)[1:]


def load_steps(runs: Runs, own: Ints) -> tuple[Ints, Floats]:
    """Return the moments at which some of the runs start or end, and their load from each on."""
    moments_utc, which = np.unique([runs.start_utc[own], runs.end_utc[own]], return_inverse=True)
    changes_kw = np.append(runs.power_kw[own], -runs.power_kw[own])
    return moments_utc, np.cumsum(np.bincount(which.ravel(), changes_kw))


def capacity_faults(
    groups_kw: Sequence[Floats], curve_kw: Floats, capacity_kw: Floats
) -> Iterator[Fault]:
    """Check that no choice of one block (rows) from each group buys more than the sites can take."""
    most_kw = curve_kw + sum(blocks_kw.max(axis=0) for blocks_kw in groups_kw)
    if (most_kw > capacity_kw + SLACK_KW).any():
        slot = np.argmax(most_kw - capacity_kw)
        yield Fault(
            "capacity",
            f"slot {slot + 1} may buy {most_kw[slot]:,g} kW, and the sites take {capacity_kw[slot]:,g}",
        )
