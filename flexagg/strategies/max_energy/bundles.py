"""Sum like offers into bundles that move as one, so that the search hardly grows with the fleet."""

from dataclasses import replace

import numpy as np

from flexagg.model.arrays import Ints, ranges
from flexagg.model.classes import distinct, summed
from flexagg.model.offers import Offers

MIN_BUNDLES = 100
"""A bundle holds at most one in this many of the offers that the orders can take. It was chosen by
judgement, and trades running time against how finely an order can be flattened."""


def bundle_offers(offers: Offers, bound_kwh: float) -> tuple[Offers, Ints]:
    """Return one summed offer for each bundle, longest and largest first, and each offer's bundle.

    Offers are alike if they have one length, and their start windows begin and end in the same
    hours. Each such class is split into bundles of 1, 1, 2, 4, 8 ... offers, up to a maximum size.
    The large ones carry the energy, and the small ones can even out a slot. A bundle may take the
    starts that all its offers can.
    """
    # A window under two hours must match exactly, or a bundle might have no start left.
    slots_per_hour = 60 // offers.slot_minutes
    step = np.where(offers.flexibility >= 2 * slots_per_hour, slots_per_hour, 1)
    first, last = (slots - slots % step for slots in (offers.earliest, offers.latest))
    class_of, _ = distinct(offers.lengths, first, last)

    class_sizes, rank_in_class = np.bincount(class_of), np.empty_like(class_of)
    by_class = np.argsort(class_of, kind="stable")
    rank_in_class[by_class] = ranges(np.zeros_like(class_sizes), class_sizes)
    max_size = max(int(bound_kwh / offers.energy_kwh.mean() / MIN_BUNDLES), 1)
    _, binary_digits = np.frexp(np.minimum(rank_in_class, max_size))
    bundle_in_class = binary_digits + rank_in_class // max_size
    bundle_of, example = distinct(-offers.lengths, -bundle_in_class, class_of)

    bundles = summed(offers, np.arange(len(offers)), bundle_of, example)
    earliest, latest = bundles.earliest.copy(), bundles.latest.copy()
    np.maximum.at(earliest, bundle_of, offers.earliest)
    np.minimum.at(latest, bundle_of, offers.latest)
    return replace(bundles, earliest=earliest, latest=latest), bundle_of
