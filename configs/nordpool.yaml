# The preset `nordpool`, with every rule at its value. Copy this file, keep what you change, and
# pass it with --market or --config. Check the rules marked "unconfirmed" with the exchange.

market:
  preset: nordpool
  slot_minutes: 15
  lot_kw: 100
  one_day_orders: true # each auction delivers one local day
  plan_in_lots: true # curve orders are in whole lots too
  flexible_as_groups: true # the Auction API has no flexible order
  zero_periods: false # no source allows a period of zero volume inside a block
  max_groups: 10 # second-hand; 5 in September 2025
  max_blocks_per_group: 24 # second-hand
  max_blocks: 100 # second-hand; that the groups' blocks count is unconfirmed
  max_order_mw: 900 # second-hand
  price_floor_eur_mwh: -600 # second-hand; -500 before delivery day 29 May 2026
  price_cap_eur_mwh: 4000 # second-hand
  price_tick_eur_mwh: 0.01
  timezone: Europe/Copenhagen
  impact: 0 # EUR/MWh for each 100 MW of the fleet; an assumption, and no rule
  # These five are the paper's, and not rules of today's exchange.
  max_orders: 5
  max_duration_h: 23
  min_flexibility_h: 1
  deviation_kw: 5
  imbalance_spread_eur_mwh: 7.4
