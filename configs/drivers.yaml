# The paper's fleet, with drivers whose statements err about as much as those in ACN-Data.
#   flexagg generate --config configs/drivers.yaml --from 2024-01-01 --to 2024-03-31
#   flexagg replay --prices 2024.csv --drivers learned --charging pausing

fleet:
  size: 1000
  stated_departure_error_h: {distribution: truncated_gaussian, mean: 0, sd: 2, min: -8, max: 8}
  stated_energy_factor: {distribution: uniform, min: 0.9, max: 2.7}
