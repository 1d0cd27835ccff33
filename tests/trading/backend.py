"""The profiles that chargers hold after some files of entries, worked out from the JSON alone."""

import datetime as dt

import numpy as np


def seconds(text):
    return int(dt.datetime.fromisoformat(str(text)).timestamp())


def parts(entry):
    """Return an entry's connector, profile id, profile and schedule, in either version of OCPP."""
    payload = entry["payload"]
    if profile := payload.get("csChargingProfiles"):
        schedule = profile["chargingSchedule"]
        return payload["connectorId"], profile["chargingProfileId"], profile, schedule
    profile = payload["chargingProfile"]
    return payload["evseId"], profile["id"], profile, profile["chargingSchedule"][0]


def periods(entry):
    return parts(entry)[3]["chargingSchedulePeriod"]


class Backend:
    def __init__(self, volts=230):
        self.volts, self.held = volts, {}

    def send(self, entries):
        self.held |= {(entry["charger"], parts(entry)[1]): entry for entry in entries}
        return self

    def changes(self):
        """Return the moments at which any limit changes."""
        return {
            seconds(parts(entry)[3]["startSchedule"]) + period["startPeriod"]
            for entry in self.held.values()
            for period in periods(entry)
        }

    def allowed(self, charger, connector, moments, *, has_transaction=True):
        """Return a socket's kW and its amperes on each phase at some moments, or infinity."""
        moments = np.asarray(moments)
        kw, amperes = np.full((2, len(moments)), np.inf)
        at_socket = [
            parts(entry)[2:]
            for (name, _), entry in self.held.items()
            if name == charger and parts(entry)[0] == connector
        ]
        for purpose in ["TxDefaultProfile", "TxProfile"][: 1 + has_transaction]:
            for profile, schedule in at_socket:
                if profile["chargingProfilePurpose"] != purpose:
                    continue
                listed, start = (
                    schedule["chargingSchedulePeriod"],
                    seconds(schedule["startSchedule"]),
                )
                starts, limits, phases = np.array(
                    [(p["startPeriod"], p["limit"], p.get("numberPhases", 3)) for p in listed]
                ).T
                own = limits / (1 if schedule["chargingRateUnit"] == "A" else self.volts * phases)
                period = np.searchsorted(start + starts, moments, "right") - 1
                holds = (moments >= start) & (moments < seconds(profile["validTo"]))
                amperes[holds] = own[period][holds]
                kw[holds] = (own * self.volts * phases / 1000)[period][holds]
        return kw, amperes

    def energy_kwh(self, charger, connector, start, end, power_kw):
        """Return what a car can draw between two moments."""
        moments = sorted(
            {start, end, *(moment for moment in self.changes() if start < moment < end)}
        )
        kw, amperes = self.allowed(charger, connector, moments[:-1])
        return np.minimum(kw * (amperes > 5.999), power_kw) @ np.diff(moments) / 3600
