# How much of the saving is left when a growing fleet moves the price?
#   flexagg sweep --config configs/sweep-impact.yaml

sweep:
  vary:
    size: [5000, 10000, 20000, 40000, 80000]
    impact: [0, 0.6, 2.4] # EUR/MWh for each 100 MW
  algo: [dp, forecast, group]
  seeds: 3
