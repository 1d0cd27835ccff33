"""Does a smaller lot help the paper's heuristic? Run it with `python examples/researcher.py`."""

import flexagg

# One fleet, in memory. It is a DataFrame, so it can be changed like any other.
fleet = flexagg.generate(size=3000, seed=1).fleet
assert fleet is not None
fleet["power_kw"] = 7.4
bids = flexagg.aggregate(fleet, ["dp", "fit"])
print(flexagg.evaluate(fleet, bids))

# Many fleets, with intervals and a paired test.
lots = flexagg.sweep({"lot_kw": [25, 100]}, ["dp", "fit"], size=3000, seeds=3, jobs=1)
print(lots)
lots.plot().savefig("lots.png")
