"""Made-up inputs for the releases from 0.2.0 on. Stored runs rest on them: never change a value."""

import datetime as dt
from pathlib import Path

WED, THU, FRI, SAT, SUN, MON = (f"2024-10-{day}" for day in range(23, 29))  # SUN has 25 hours.

SITES = """site,limit_kw,tariff
depot,16,
street,,"6-22=60,22-6=10"
yard,9,"0-6=5,6-24=45"
"""
TARIFF = """unit: DKK/kWh
periods:
  - weekdays: mon-fri
    hours: {0-6: 0.10, 6-17: 0.30, 17-21: 0.90, 21-24: 0.30}
  - weekdays: sat-sun
    hours: {0-6: 0.10, 6-24: 0.30}
"""


def stay(day, place):
    """One overnight stay, as a row of `sessions.csv`. A place is one car at its own charger."""
    mixed = day.toordinal() % 97 * 31 + place * 17
    midnight = dt.datetime.combine(day, dt.time())
    arrival = midnight + dt.timedelta(hours=15 + place % 12 * 0.9, minutes=mixed % 41)
    departure = midnight + dt.timedelta(hours=30 + place % 4, minutes=mixed % 53)
    power_kw = (11, 7.4, 3.7, 11)[place % 4]
    return {
        "id": f"s{day:%m%d}-{place}",
        "arrival": f"{arrival:%Y-%m-%dT%H:%M}",
        "departure": f"{departure:%Y-%m-%dT%H:%M}",
        "energy_kwh": round(power_kw * (0.9 + mixed % 19 / 10), 1),
        "power_kw": power_kw,
        "charger": f"cp{place}",
        "site": ("depot", "street", "depot", "yard", "depot", "yard")[place % 6],
        "charging": "unbroken" if place % 5 == 1 else "",
    }


def write_table(name, rows):
    lines = [rows[0], *(row.values() for row in rows)]
    Path(name).write_text("".join(",".join(map(str, line)) + "\n" for line in lines))


def changed(rows, session_id, **values):
    return [row | values if row["id"] == session_id else row for row in rows]


def write_trading_inputs():
    """Sessions, sites, a tariff and imbalance prices, beside the files of `write_inputs`."""
    days = [dt.date(2024, 10, day) for day in range(1, 29)]
    write_table("many.csv", [stay(day, place) for day in days for place in range(60)])
    rows = [stay(day, place) for day in days for place in range(12)]
    # One stay spans two nights, and one cannot be filled.
    rows = changed(rows, "s1023-7", departure=f"{FRI}T07:00", charger="guest1", energy_kwh=40)
    rows = changed(rows, "s1023-2", energy_kwh=70)
    write_table("sessions.csv", rows)
    write_table("left_early.csv", changed(rows, "s1023-8", departure=f"{THU}T02:40"))
    Path("sites.csv").write_text(SITES)
    Path("tariff.yaml").write_text(TARIFF)
    Path("tiny.yaml").write_text(
        "market: {lot_kw: 1, deviation_kw: 0.5, max_blocks_per_group: 6}\n"
    )
    _, *lines = Path("p.csv").read_text().splitlines()
    prices = (line.split(",") for line in lines)
    moved = [
        f"{t},DK1,{float(price) + n * 29 % 41 - 20:.2f}" for n, (t, price) in enumerate(prices)
    ]
    Path("balancing.csv").write_text("\n".join(["TimeUTC,PriceArea,ImbalancePriceEUR", *moved]))
