# How much of the saving is left when a growing fleet moves the price?
#   flexagg sweep --config configs/sweep-impact.yaml
# The impact depends on the slope times the fleet's size, so this fleet at the slope 40 stands in
# for a million vehicles at 1.6. `flexagg paper` draws its figure from this file.

fleet:
  size: 40000

sweep:
  vary:
    impact: [0.2, 0.6, 1.6, 3, 5, 9, 15, 25, 40] # EUR/MWh for each 100 MW
  algo: [lp, dp, dtf, group]
  seeds: 5
