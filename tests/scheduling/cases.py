"""Small cases written out, random cases that Hypothesis can shrink, and independent checks of both."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize

from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites, site_keys
from flexagg.model.time_grid import TimeGrid
from flexagg.scheduling import Needs
from flexagg.verify.schedules import ChargingPermissions, schedule_faults

DAY = TimeGrid.of_days(dt.date(2024, 5, 1), 1, 15, "UTC")
LIMITED_SITES = np.array(["a", "b"], dtype=object)
UNBROKEN, PAUSING = DispatchSettings(), DispatchSettings(charging="pausing")


def hours(count):
    return TimeGrid(DAY.start_utc, 60, count, "UTC")


def needs_of(*rows, settings=UNBROKEN, sites=None):
    """Each row is the arrival and the departure in hours, the kWh and the kW."""
    arrival_h, departure_h, energy_kwh, power_kw = np.array(rows, dtype=float).T.copy()
    sessions = Sessions(
        np.arange(len(rows)).astype(str).astype(object),
        DAY.start_utc + np.rint(3600 * arrival_h),
        DAY.start_utc + np.rint(3600 * departure_h),
        energy_kwh,
        power_kw,
        "UTC",
        sites=None if sites is None else np.array(list(sites), dtype=object),
    )
    return Needs.of(sessions, settings)


def each_site(limit_kw):
    return Sites(default_kw=np.full(96, float(limit_kw)))


def steps(schedule):
    """Return rows of the session, the start and the end in hours, and the kW."""
    return [
        (session, (start_utc - DAY.start_utc) / 3600, (end_utc - DAY.start_utc) / 3600, power_kw)
        for session, start_utc, end_utc, power_kw in zip(*vars(schedule).values(), strict=True)
    ]


@dataclass
class Case:
    sessions: Sessions
    sites: Sites
    settings: DispatchSettings
    price_eur_mwh: np.ndarray
    forecast: Sessions
    """It has nothing to do with the sessions, and nor has the position."""
    position_kw: np.ndarray

    @property
    def needs(self):
        return Needs.of(self.sessions, self.settings)

    def limits(self):
        """Return a mask of the sessions behind each limit, and that limit in each slot."""
        limits_kw = self.sites.limits_kw(site_keys(LIMITED_SITES))
        limits = [
            (self.sessions.sites == name, limits_kw[n]) for n, name in enumerate(LIMITED_SITES)
        ]
        everyone = np.ones(len(self.sessions), bool)
        return limits + [(everyone, self.sites.portfolio_kw)] * self.sites.has_portfolio_limit


SESSION = st.tuples(
    st.integers(0, 50_000),  # The arrival, in seconds.
    st.sampled_from([36_000, 12_000, 3000, 600]).flatmap(lambda s: st.integers(s // 2, s)),
    st.integers(0, 105),  # The square of this percentage is the need's share of the stay.
    st.sampled_from([11, 1.2, 3.7, 7.4, 22]),
    st.sampled_from([*LIMITED_SITES, "free"]),
    st.sampled_from([-1, 1, 3]),
    st.sampled_from([-1, 0, 1]),
)
LIMIT_KW = st.sampled_from([1, 4, 24]).flatmap(
    lambda bands: arrays(float, bands, elements=st.sampled_from([35, 0, 3, 7, 11, 15, 60])).map(
        lambda by_band_kw: np.repeat(by_band_kw, 96 // bands)
    )
)


@st.composite
def sessions(draw, most):
    # Hypothesis favours short lists, in which no limit would bind.
    rows = draw(st.lists(SESSION, min_size=draw(st.integers(1, most)), max_size=most))
    arrival_s, stay_s, need_pct, power_kw, sites, phases, can_pause = map(
        np.array, zip(*sorted(rows), strict=True)
    )
    return Sessions(
        np.arange(len(rows)).astype(str).astype(object),
        DAY.start_utc + 1.0 * arrival_s,
        DAY.start_utc + 1.0 * arrival_s + stay_s,
        power_kw * stay_s / 3600 * (need_pct / 100) ** 2,
        1.0 * power_kw,
        "UTC",
        sites=sites.astype(object),
        phases=phases,
        can_pause=can_pause,
    )


@st.composite
def cases(draw, most_sessions):
    sites = Sites(np.sort(site_keys(LIMITED_SITES)), np.array([draw(LIMIT_KW), draw(LIMIT_KW)]))
    if draw(st.booleans()):
        sites = replace(sites, portfolio_kw=draw(LIMIT_KW) + 5)
    settings = DispatchSettings(
        charging=draw(st.sampled_from(["pausing", "unbroken"])),
        min_run_minutes=draw(st.sampled_from([15, 1, 40])),
        max_runs=draw(st.sampled_from([5, 1, 2])),
        margin_minutes=draw(st.sampled_from([0, 30])),
        replan_every_h=draw(st.sampled_from([3, 0.5])),
    )
    return Case(
        draw(sessions(most_sessions)),
        sites,
        settings,
        draw(arrays(float, DAY.slots, elements=st.integers(-60, 160), fill=st.nothing())),
        draw(sessions(12)),
        np.repeat(draw(arrays(float, 24, elements=st.integers(0, 30))), 4),
    )


def assert_feasible(case, schedule):
    """Check the stays, energies and runs with the verifier, and the limits second by second."""
    sessions = case.sessions
    allowed = ChargingPermissions.of(sessions, case.sites, case.settings)
    assert not list(schedule_faults(sessions, schedule, allowed))
    for is_behind, limit_kw in case.limits():
        load_kw = np.zeros(86_400)
        for session, start_utc, end_utc, power_kw in zip(*vars(schedule).values(), strict=True):
            if is_behind[session]:
                load_kw[start_utc - DAY.start_utc : end_utc - DAY.start_utc] += power_kw
        assert (load_kw <= np.repeat(limit_kw, 900) + 1e-6).all()
    phases = np.where(sessions.phases > 0, sessions.phases, 1 + 2 * (sessions.power_kw > 7.4))
    min_power_kw = np.minimum(1.38 * phases, sessions.power_kw)
    assert (schedule.power_kw >= min_power_kw[schedule.session] - 1e-9).all()


def highs(needs, limits, price_eur_mwh):
    """Return the most kWh that HiGHS can deliver before the departures, and their least cost in EUR."""
    plugged_in_s = np.minimum(needs.departure_utc[:, None], DAY.edges_utc[1:])
    plugged_in_s -= np.maximum(needs.arrival_utc[:, None], DAY.edges_utc[:-1])
    most_kwh = (needs.power_kw[:, None] * plugged_in_s.clip(min=0) / 3600).ravel()
    rows = [
        np.kron(np.eye(len(needs)), np.ones(96)),
        *(np.kron(is_behind, np.eye(96)) for is_behind, _ in limits),
    ]
    result = optimize.linprog(
        np.tile(price_eur_mwh - 1e4, len(needs)),
        np.vstack(rows),
        np.concatenate([needs.energy_kwh, *(limit_kw / 4 for _, limit_kw in limits)]),
        bounds=np.column_stack([0 * most_kwh, most_kwh]),
    )
    return result.x.sum(), result.x @ np.tile(price_eur_mwh, len(needs)) / 1000
