"""Whatever the sites, cars and chargers, the payloads keep the limits and deliver the plans."""

import json
from dataclasses import replace

import numpy as np
import pytest

from flexagg.formats.ocpp import OCPP_FILES, ocpp_json, read_ocpp_json
from flexagg.model.charger_profiles import ChargerProfiles
from flexagg.model.sessions import Sessions
from flexagg.model.settings import ChargerSettings, DispatchSettings
from flexagg.model.sites import Sites, read_limit
from flexagg.trading.accounts import verified_plans
from flexagg.trading.events import NewLimits, PlugIns, PlugOuts, ProfilesSent, SocketsSeen
from flexagg.trading.profile_update import profile_update
from flexagg.trading.rolling_policy import RollingPolicy
from flexagg.trading.session_table import FOREVER_UTC
from flexagg.verify.profiles import profile_faults
from tests.trading.backend import Backend, periods
from tests.trading.scenes import GRID, at, bought, dispatched, sessions_of

LIMITS = ["7", "16", "33", "70", "16A", "3x25A", "63A", "6-9=9,9-6=35", "5-8=10A,8-5=40A"]
SITES = np.array(["north", "south"], object)


def random_chargers(random):
    return ChargerSettings(
        ocpp_unit=random.choice(["W", "A"]),
        voltage=random.choice([230, 230, 132.8, 240]),
        phases=random.choice([None, None, 1, 3]),
        ocpp_max_periods=random.choice([3, 4, 5, 8, 24]),
    )


def random_sessions(random, count):
    arrival_utc = np.sort(at(0) + 1200.0 * random.integers(0, 4, count) ** 2)
    power_kw = random.choice([1.2, 3.7, 6.6667, 7.4, 11, 11, 22, 50], count)
    stay_h, number = random.uniform(1, 12, count).round(2), np.arange(count)
    return Sessions(
        number.astype(str).astype(object),
        arrival_utc,
        arrival_utc + (3600 * stay_h).round(),
        power_kw * stay_h * random.uniform(0.02, 0.9, count) ** 2,
        power_kw,
        "UTC",
        chargers=np.array([f"post{n // 2}" for n in number], object),
        sites=np.array([*SITES, "free"], object)[
            random.choice(3, count, p=[0.6, 0.3, 0.1])[number // 2]
        ],
        phases=random.choice([-1, -1, 1, 2, 3], count),
        can_pause=random.choice([0, 1, 1], count),
        connectors=1 + number % 2,
        transactions=np.array([random.choice(["", "", str(n), f"t{n}"]) for n in number], object),
    )


def written(portfolio, version):
    """Return the portfolio after sending its profiles, and their entries, which the verifier has passed."""
    update = profile_update(portfolio, RollingPolicy())
    pieces = list(ocpp_json(update.sent, version))
    read = ChargerProfiles.joined([read_ocpp_json(piece, version) for piece in pieces])
    faults = list(profile_faults(read, update.kept, update.required))
    assert not faults, faults
    assert update.warnings == []
    verified_plans(portfolio, RollingPolicy())
    return portfolio.apply(ProfilesSent(update.sent, update.kept)), json.loads(b"".join(pieces))


def assert_limits_hold(backend, sessions, portfolio, limits, portfolio_kw):
    """Every socket, whether a car is there or not, may deliver all that it is allowed."""
    now_utc = portfolio.last_dispatch_utc
    moments = np.array(sorted({*backend.changes(), *GRID.starts_utc.tolist(), now_utc}))
    moments = moments[(moments >= now_utc) & (moments < at(72))]
    sockets = list(zip(sessions.chargers, sessions.connectors, strict=True))
    for has_transaction in (True, False):
        kw, amperes = np.stack(
            [
                backend.allowed(*socket, moments, has_transaction=has_transaction)
                for socket in sockets
            ],
            1,
        )
        for site, text in zip(SITES, limits, strict=True):
            limit, is_in_amperes = read_limit(text)
            load = (amperes if is_in_amperes else kw)[sessions.sites == site].sum(axis=0)
            assert (load <= limit[moments % 86_400 // 900] + 1e-4).all()
        assert portfolio_kw is None or kw.sum(axis=0).max() <= portfolio_kw + 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_no_limit_is_passed_and_every_plan_is_delivered(seed):
    random = np.random.default_rng(seed)
    chargers, sessions = random_chargers(random), random_sessions(random, random.integers(3, 14))
    limits, portfolio_kw = random.choice(LIMITS, 2), random.choice([None, None, 40])
    listed, is_in_amperes = map(np.array, zip(*map(read_limit, limits), strict=True))
    sites = Sites().with_listed(SITES, listed, is_in_amperes).with_limits(None, portfolio_kw)
    prices = np.repeat(random.uniform(-20, 150, 48), 2)
    portfolio = bought(
        DispatchSettings(chargers=chargers), prices, sites=sites.at_voltage(chargers.voltage)
    )
    portfolio, backend = portfolio.apply(SocketsSeen(sessions)), Backend()
    version = random.choice(list(OCPP_FILES.values()))
    for now_utc in [*np.unique(sessions.arrival_utc).astype(int).tolist(), at(3.1)]:
        if random.random() < 0.25:
            chargers, terms = random_chargers(random), portfolio.terms
            config = terms.config.changed(dispatch=DispatchSettings(chargers=chargers))
            portfolio = portfolio.apply(replace(terms, config=config))
        new = sessions.take(np.flatnonzero(sessions.arrival_utc == now_utc))
        events = [NewLimits(now_utc, sites.at_voltage(chargers.voltage))]
        if now_utc == at(3.1) and sessions.departure_utc[0] > now_utc:
            events.append(
                PlugOuts(now_utc, np.array([0]), np.array([now_utc - 1.0]), np.array([np.nan]))
            )
            backend.held.pop(("post0", 2), None)  # A TxProfile ends with its transaction.
        events.append(PlugIns(new, np.full(len(new), now_utc)))
        portfolio, entries = written(
            dispatched(portfolio, (now_utc - at(0)) / 3600, *events), version
        )
        backend.send(entries).volts = chargers.voltage

        assert all(len(periods(entry)) <= chargers.ocpp_max_periods for entry in entries)
        assert written(portfolio, version)[1] == entries
        assert_limits_hold(backend, sessions, portfolio, limits, portfolio_kw)
        table = portfolio.table
        known, planned_kwh = table.sessions, table.allowed_kwh(FOREVER_UTC, now_utc)
        for row in np.flatnonzero(planned_kwh):
            socket = known.chargers[row], known.connectors[row]
            allowed_kwh = backend.energy_kwh(
                *socket, now_utc, known.departure_utc[row], known.power_kw[row]
            )
            assert allowed_kwh >= planned_kwh[row] - 1e-6


@pytest.fixture(scope="module")
def update():
    """Two cars and an idle socket behind 15 kW. Only the second car's profile is still to be sent."""
    cars = sessions_of(
        ("a", 17, 23, 10), ("b", 18, 23, 10), ("c", 0, 1, 1), chargers=np.array([*"xyz"], object)
    )
    portfolio = bought(sites=Sites(default_kw=np.full(96, 15.0))).apply(SocketsSeen(cars))
    for hour, rows in ((17, slice(1)), (18, slice(1, 2))):
        portfolio = dispatched(portfolio, hour, PlugIns(cars.take(rows), np.array([at(hour)])))
        update, (portfolio, _) = (
            profile_update(portfolio, RollingPolicy()),
            written(portfolio, "1.6"),
        )
    is_new = update.sent.chargers == "y"
    return replace(update, sent=update.sent.take(is_new), kept=portfolio.profiles)


@pytest.mark.parametrize(
    ("old", "new", "rules"),
    [
        (b'"limit":10000', b'"limit":10000', set()),
        (b'"startPeriod":10800', b'"startPeriod":10799', {"limit"}),
        (b'"limit":10000', b'"limit":9900', {"energy"}),
        (b'"limit":10000', b'"limit":10000.5', {"step"}),
        (b'"limit":4140', b'"limit":4100', {"current"}),
        (b'"startPeriod":0', b'"startPeriod":1', {"order"}),
        (b'"connectorId":1', b'"connectorId":2', {"profile", "fallback", "energy"}),
        (b'"chargingProfileId":1', b'"chargingProfileId":7', {"profiles", "limit"}),
        (b'"duration":540000', b'"duration":80000', {"fallback"}),
    ],
)
def test_the_verifier_finds_a_fault_in_the_bytes(update, old, new, rules):
    content = b"".join(ocpp_json(update.sent, "1.6"))
    assert old in content
    read = read_ocpp_json(content.replace(old, new), "1.6")
    assert {fault.rule for fault in profile_faults(read, update.kept, update.required)} == rules
