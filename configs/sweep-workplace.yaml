# Does the paper's heuristic still pay as workplace charging joins the home fleet, and how much of
# the answer is due to the vehicles that it leaves out of its orders?
#   flexagg sweep --config configs/sweep-workplace.yaml

fleet:
  size: 5000
  populations:
    home: {weight: 1} # the paper's vehicles
    work: # these hours are made up; `records: FILE` would draw real stays
      weight: 0
      arrival_h: {distribution: truncated_gaussian, mean: 8, sd: 1, min: 6, max: 11}
      departure_h: {distribution: truncated_gaussian, mean: 16.5, sd: 1, min: 13, max: 19}

sweep:
  vary:
    populations.work.weight: [0, 0.25, 0.5, 1, 2]
    remainder: [plug_in, forecast]
  algo: [forecast, dp, dtf]
  against: forecast
  seeds: 10
