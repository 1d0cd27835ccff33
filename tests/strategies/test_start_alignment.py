from flexagg import Context, MarketRules, Offers
from flexagg.strategies.paper.start_alignment import start_alignment, start_alignment_grouped


def terms(bid):
    return [(o.volume_kw, o.duration_slots, o.earliest_slot, o.latest_slot) for o in bid.orders]


def test_sa_orders_its_highest_slice_throughout_in_whole_lots():
    offers = Offers.of([(1, 5, [60, 60]), (2, 4, [70]), (4, 9, [10]), (3, 3, [500])])
    bid = start_alignment(offers, MarketRules(), Context())
    assert (terms(bid), bid.remainder.tolist(), bid.flat) == ([(200, 4, 1, 3)], [3], False)


def test_sa_keeps_the_23_hours_with_most_energy():
    bid = start_alignment(Offers.of([(0, 2, [100]), (30, 32, [200])]), MarketRules(), Context())
    assert terms(bid) == [(200, 1, 30, 32)]


def test_sag_trades_the_largest_groups():
    offers = Offers.of([(1, 3, [100]), (1, 4, [150]), (1, 4, [50, 50]), (2, 4, [120]), (5, 7, [1])])
    bid = start_alignment_grouped(offers, MarketRules(max_orders=2), Context())
    assert (terms(bid), bid.aggregates) == ([(200, 2, 1, 4), (200, 1, 2, 4)], 4)
