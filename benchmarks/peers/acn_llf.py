"""Run acnportal's least-laxity-first scheduler. It needs an environment of its own.

Standard input is JSON with `limit_kw`, `power_kw`, `period_minutes`, and `sessions` as rows of the
arrival's period, the departure's period and the kWh. Standard output is JSON with the load in each
period and the simulation's seconds. The chargers take any current, which favours this scheduler.
"""

import datetime as dt
import json
import sys
import time

from acnportal import acnsim, algorithms

VOLTS = 230


def main() -> None:
    given = json.load(sys.stdin)
    power_kw, events = given["power_kw"], []
    free_from: list[int] = []
    for number, (arrival, departure, energy_kwh) in enumerate(given["sessions"]):
        charger = next((n for n, free in enumerate(free_from) if free < arrival), len(free_from))
        free_from[charger : charger + 1] = [departure]
        battery = acnsim.Battery(energy_kwh, 0, power_kw)
        vehicle = acnsim.EV(arrival, departure, energy_kwh, str(charger), str(number), battery)
        events.append(acnsim.PluginEvent(arrival, vehicle))
    network, chargers = acnsim.ChargingNetwork(), list(map(str, range(len(free_from))))
    for name in chargers:
        network.register_evse(acnsim.EVSE(name, max_rate=1000 * power_kw / VOLTS), VOLTS, 0)
    network.add_constraint(acnsim.Current(chargers), 1000 * given["limit_kw"] / VOLTS)
    simulation = acnsim.Simulator(
        network,
        algorithms.SortedSchedulingAlgo(algorithms.least_laxity_first),
        acnsim.EventQueue(events),
        dt.datetime(2000, 1, 1, tzinfo=dt.UTC),
        period=given["period_minutes"],
        verbose=False,
    )
    start = time.process_time()
    simulation.run()
    seconds = time.process_time() - start
    json.dump(
        {"load_kw": acnsim.aggregate_power(simulation).tolist(), "seconds": seconds}, sys.stdout
    )


if __name__ == "__main__":
    main()
