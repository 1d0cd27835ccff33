# What do wrong statements of the departure cost the paper's fleet, and does learning help?
#   flexagg sweep --config configs/sweep-drivers.yaml
# Without --prices, every day has the built-in average day's prices.
# `flexagg paper` draws its figure from this file.

fleet:
  size: 2000

sweep:
  replay: true
  first_day: 2017-03-06
  last_day: 2017-03-07
  vary:
    stated_error_minutes: [0, 60, 120, 240] # the standard deviation
    drivers: [stated, learned]
  algo: [group]
  seeds: 3
