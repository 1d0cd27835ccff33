"""The steps before and after a strategy, for Python users who write their own."""

from flexagg import verify
from flexagg.api.arguments import FleetLike, OneBid, Rules, command
from flexagg.api.inputs.fleets import fleet_of
from flexagg.api.options import MakeOffersArguments, VerifyBidArguments
from flexagg.model import offers
from flexagg.verify.verdict import Verdict


@command(MakeOffersArguments)
def make_offers(fleet: FleetLike, slot_minutes: int = 60) -> offers.Offers:
    """Turn each vehicle of a fleet into a flex-offer: a window of starts and a profile, in slots.

    This is the model of the paper's section 2.1. A vehicle whose charge does not fit in the whole
    slots of its stay has no flexibility. A load with a fixed profile keeps it, averaged over each slot.

    Returns
    -------
    Offers
        One offer per vehicle, in the fleet's order.
    """
    return offers.make_offers(fleet_of(fleet), slot_minutes)


@command(VerifyBidArguments)
def verify_bid(fleet: FleetLike, bid: OneBid, rules: Rules) -> Verdict:
    """Check that the market accepts a bid, and that the fleet can follow any result of it.

    A bid with `flat=False` is exempt from the flatness rule, and its verdict says so.

    Returns
    -------
    Verdict
        Its `ok` is true if the bid is valid, and its `faults` list the broken rules.
    """
    return verify.verify_bid(fleet_of(fleet), bid, rules)
