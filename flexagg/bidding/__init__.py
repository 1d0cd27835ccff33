"""Run any strategy on any market, in one auction or two, and keep its bid within the limits.

`whole_bid.make_bid` is the entry point. It calls `two_auctions` if each auction covers one day,
and `auction` runs the strategy for a single auction.
"""
