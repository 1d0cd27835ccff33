"""Tell what became of one vehicle in a bid."""

from typing import Any

import numpy as np

from flexagg.errors import InputError
from flexagg.market.orders import Bid, FlexibleOrder, Order
from flexagg.model.fleet import Fleet
from flexagg.model.offers import Offers, start_hours
from flexagg.studies.inspection.reasons import LeftOut


def find_vehicle(fleet: Fleet, vehicle_id: str) -> int:
    """Return the vehicle's index in the fleet, or raise an `InputError`."""
    found = np.flatnonzero(fleet.ids == vehicle_id)
    if len(found) == 0:
        like = f", such as {fleet.ids[0]!r}" if len(fleet) else ""
        raise InputError(
            f"The fleet has no vehicle {vehicle_id!r}. Give an id from fleet.csv{like}."
        )
    return int(found[0])


def story(
    vehicle: int,
    fleet: Fleet,
    offers: Offers,
    bid: Bid,
    left_out: LeftOut,
    evaluated_h: float | None,
) -> dict[str, Any]:
    """Return the vehicle's facts, and the same in sentences under `story`.

    `evaluated_h` is its start in the last evaluation of the bid, if there was one.
    """
    facts: dict[str, Any] = {
        "id": fleet.ids[vehicle],
        "arrival_h": fleet.arrival_h[vehicle],
        "departure_h": fleet.departure_h[vehicle],
        "energy_kwh": fleet.energy_kwh[vehicle],
        "power_kw": fleet.power_kw[vehicle],
        "shortfall_kwh": fleet.shortfall_kwh[vehicle],
        "earliest_start_h": offers.earliest[vehicle] * offers.slot_h,
        "latest_start_h": offers.latest[vehicle] * offers.slot_h,
        "profile_kw": offers.profile_kw(vehicle),
        **dict.fromkeys(("order", "offset_h", "reason")),
        "possible_starts_h": [],
        "evaluated_start_h": evaluated_h,
    }
    sentences = _stay_and_offer(facts, offers.slot_h)
    order = next((order for order in bid.orders if vehicle in order.members), None)
    if order is None:
        reason = next(reason for reason in left_out.reasons if reason.vehicles[vehicle])
        facts["reason"] = reason.key
        sentences.append(f"It is in no order ({reason.label}), because {reason.meaning}.")
        if offers.lengths[vehicle]:
            start_h = start_hours(fleet, bid.plan, offers.slot_minutes)[vehicle]
            facts["possible_starts_h"] = [start_h]
            sentences.append(f"It starts at {_clock(start_h)}, by the bid's fixed plan.")
    else:
        membership, told = _membership(vehicle, order, offers.slot_h)
        facts |= membership
        sentences += told
        if evaluated_h is not None:
            sentences.append(f"In the last `flexagg evaluate` it started at {_clock(evaluated_h)}.")
    return {**facts, "story": sentences}


def _stay_and_offer(facts: dict[str, Any], slot_h: float) -> list[str]:
    sentences = [
        f"Vehicle {facts['id']!r} is plugged in from {_clock(facts['arrival_h'])} to "
        f"{_clock(facts['departure_h'])}, and needs {facts['energy_kwh']:,.1f} kWh at up to "
        f"{facts['power_kw']:,.1f} kW."
    ]
    if facts["shortfall_kwh"]:
        sentences.append(f"Its stay is too short for {facts['shortfall_kwh']:,.1f} kWh of that.")
    if slots := len(facts["profile_kw"]):
        window = _between(facts["earliest_start_h"], facts["latest_start_h"])
        span = f"{slots} slot{'s' * (slots > 1)} of {slot_h * 60:g} minutes"
        sentences.append(f"Its offer is to charge in {span}, beginning {window}.")
    return sentences


def _membership(vehicle: int, order: Order, slot_h: float) -> tuple[dict[str, Any], list[str]]:
    place = int(np.flatnonzero(order.members == vehicle)[0])
    if isinstance(order, FlexibleOrder):
        offset_h = order.offsets[place] * slot_h
        starts_h = np.arange(order.earliest_slot, order.latest_slot + 1) * slot_h + offset_h
        role = f"It is in the order {order.name}, at an offset of {offset_h:g} h from its start."
        choice = "the order's start"
    else:
        offset_h, choice = None, "a block"
        starts_h = np.unique(order.class_starts[:, order.classes[place]]) * slot_h
        role = f"It is in the exclusive group {order.name}, where each block gives it a start."
    when = f"The auction chooses {choice}, so it starts {_between(starts_h[0], starts_h[-1])}."
    return {"order": order.name, "offset_h": offset_h, "possible_starts_h": starts_h}, [role, when]


def _between(first_h: float, last_h: float) -> str:
    if first_h == last_h:
        return f"at {_clock(first_h)}"
    return f"between {_clock(first_h)} and {_clock(last_h)}"


def _clock(hours: float) -> str:
    """Write hours after the first midnight as a time, on a clock that is never changed.

    >>> _clock(17.5), _clock(31)
    ('17:30', '07:00 on day 2')
    """
    day, minutes = divmod(round(float(hours) * 60), 24 * 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f" on day {day + 1}" if day else "")
