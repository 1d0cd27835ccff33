"""A small model of a charger, which is sent its profiles over a real OCPP connection on loopback.

It behaves as common firmware does: it takes one unit, no stack level above 0 and 24 periods; a
profile replaces the one of its level; it stops below 6 A; and outside a profile it has no limit.
"""

import asyncio
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from ocpp import v16, v201
from ocpp.charge_point import camel_to_snake_case
from ocpp.routing import on
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

from tests.trading.backend import seconds

VOLTS = 230
STACKS = {"ocpp16.json": v16, "ocpp201.json": v201}


@dataclass
class Charger:
    unit: str
    max_periods: int = 24
    profiles: list = field(default_factory=list)
    """Each as the moment it came, its validity, and its periods."""

    def take(self, profile, now):
        (plan,) = np.atleast_1d(profile["charging_schedule"])
        periods = plan["charging_schedule_period"]
        if profile["stack_level"] or plan["charging_rate_unit"] != self.unit:
            return "Rejected"
        if len(periods) > self.max_periods or periods[0]["start_period"]:
            return "Rejected"
        start = seconds(plan["start_schedule"])
        valid = (
            max(start, seconds(profile["valid_from"])),
            min(start + plan["duration"], seconds(profile["valid_to"])),
        )
        steps = []
        for period in periods:
            watts_an_ampere = VOLTS * period.get("number_phases", 3)
            amperes = float(period["limit"]) / (1 if self.unit == "A" else watts_an_ampere)
            steps.append((start + period["start_period"], amperes * (amperes >= 6)))
        self.profiles.append((now, valid, steps))
        return "Accepted"

    def amperes(self, moments):
        limits = np.full(len(moments), np.inf)
        for sent, (first, end), steps in self.profiles:
            starts, amperes = np.array(steps).T
            own = amperes[np.searchsorted(starts, moments, "right") - 1]
            limits = np.where(
                moments >= sent, np.where((moments >= first) & (moments < end), own, np.inf), limits
            )
        return limits

    def charge(self, arrival, departure, energy_kwh, power_kw):
        """Return each second of a stay, and what a car draws in it."""
        moments = np.arange(seconds(arrival), seconds(departure))
        phases = 3 if power_kw > 7.4 else 1
        allowed_kw = np.minimum(self.amperes(moments) * VOLTS * phases / 1000, power_kw)
        drawn_kws = np.minimum(np.cumsum(allowed_kw), 3600 * energy_kwh)
        return pd.Series(np.diff(drawn_kws, prepend=0), moments)


def send(name, messages, chargers):
    """Send each (moment, entry) of this file to its charger, and return the charger's answers."""
    stack, state = STACKS[name], {}

    class Station(stack.ChargePoint):
        @on("SetChargingProfile")
        def set_profile(self, **payload):
            profile = payload.get("cs_charging_profiles") or payload["charging_profile"]
            return stack.call_result.SetChargingProfile(
                status=state["charger"].take(profile, state["now"])
            )

    async def station(connection):
        await asyncio.gather(Station("station", connection).start(), return_exceptions=True)

    async def backend():
        async with serve(station, "127.0.0.1", 0) as server:
            port = server.sockets[0].getsockname()[1]
            async with connect(f"ws://127.0.0.1:{port}", proxy=None) as connection:
                peer, answers = stack.ChargePoint("backend", connection), []
                listening = asyncio.create_task(peer.start())
                for now, entry in messages:
                    state.update(now=seconds(now), charger=chargers[entry["charger"]])
                    request = stack.call.SetChargingProfile(**camel_to_snake_case(entry["payload"]))
                    answers.append((await peer.call(request, suppress=False)).status)
                listening.cancel()
                return answers

    return asyncio.run(backend())
