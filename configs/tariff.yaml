# A made-up tariff in the Danish shape, to copy: flexagg replay --tariff configs/tariff.yaml
# docs/tariffs.md explains the keys. Every moment needs one price, and no more than one.
unit: DKK/kWh
periods:
  - months: oct-mar
    weekdays: mon-fri
    hours: {0-6: 0.10, 6-17: 0.30, 17-21: 0.90, 21-24: 0.30}
  - months: oct-mar
    weekdays: sat-sun
    hours: {0-6: 0.10, 6-24: 0.30}
  - months: apr-sep
    valid_from: 2000-01-01 # valid_to would be the first day on which it no longer holds.
    hours: {0-6: 0.10, 6-17: 0.15, 17-21: 0.39, 21-24: 0.15}
