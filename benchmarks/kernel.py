"""The compiled heuristics against the plain-Python transcription, on 40,000 vehicles.

Run from the checkout: python -m benchmarks.kernel
"""

import statistics
import timeit
from functools import partial
from importlib import import_module

import pandas as pd

from benchmarks.docs import publish
from flexagg import Context, MarketRules, generate_fleet
from flexagg.model.offers import make_offers
from flexagg.strategies.registry import STRATEGIES


def main() -> None:
    # Imported by name so that mypy does not follow it: tests carry no type annotations.
    hmama = import_module("tests.strategies.transcription").hmama
    offers = make_offers(generate_fleet(40_000, seed=0))
    plain = [
        (int(offers.earliest[i]), int(offers.latest[i]), offers.profile_kw(i).tolist())
        for i in range(len(offers))
    ]
    rows = []
    for name in ("lp", "dp", "dtf"):
        compiled = partial(STRATEGIES[name].function, offers, MarketRules(), Context())
        orders = compiled().orders
        compiled_s = statistics.median(timeit.repeat(compiled, number=1, repeat=7))
        began = timeit.default_timer()
        aggregates, _ = hmama(plain, name, guard=True, whole_fleet=True, file_order=False)
        plain_s = timeit.default_timer() - began
        if [set(order.members.tolist()) for order in orders] != [
            set(aggregate.members()) for aggregate, _ in aggregates
        ]:
            raise SystemExit(f"{name}: the two give different aggregates")
        speed_up = round(plain_s / compiled_s)
        rows.append(
            {"strategy": name, "compiled_s": compiled_s, "plain_s": plain_s, "times": speed_up}
        )
    publish("results/performance.md", "kernel", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
