"""Run any strategy on any market, in one auction or two, and keep its bid within the limits.

There are three entry points, and each runs the strategy through `auction`:

- `whole_bid.make_bid` makes a study's bid, through `two_auctions` if each auction covers one day.
- `day_bid.bid_for_cohorts` makes one delivery day's bid for an announced fleet.
- `rolling_bid.rolling_bid` makes one delivery day's bid for forecast and open sessions.
"""
