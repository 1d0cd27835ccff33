# What do the lot size and the number of orders cost a fleet of 1,000 vehicles?
#   flexagg sweep --config configs/sweep-market.yaml
# With --backtest --prices FILE, further orders can also follow the days' different prices.

fleet:
  size: 1000

sweep:
  vary:
    lot_kw: [10, 30, 100, 300, 1000]
    max_orders: [1, 2, 5]
  algo: [dp, lp, dtf]
  seeds: 20
