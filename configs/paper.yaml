# Every setting, at its default: the paper's. Copy this file, keep what you change, and pass it
# with --config. Times are hours after the first midnight: 31 is 07:00 on the next morning.

fleet: # Table 1 of the paper
  size: 40000
  seed: 0
  # Each quantity below is one number, or one of:
  #   {distribution: uniform, min: A, max: B}
  #   {distribution: truncated_gaussian, mean: M, sd: S, min: A, max: B}
  #   {distribution: choice, values: [3.7, 7.4, 11], weights: [2, 1, 1]}
  battery_kwh: {distribution: uniform, min: 16, max: 30}
  arrival_h: {distribution: truncated_gaussian, mean: 19, sd: 2, min: 16, max: 25}
  departure_h: {distribution: truncated_gaussian, mean: 31, sd: 2, min: 29, max: 36}
  initial_charge_pct: {distribution: truncated_gaussian, mean: 75, sd: 25, min: 20, max: 85}
  target_charge_pct: 90
  power_kw: {distribution: uniform, min: 3.7, max: 11} # the paper gives only the range
  efficiency: 0.96 # not in the paper; chosen to fit its plug-in cost
  records: null # a file of charging records to draw from instead; or {file: F, days: weekdays}
  populations: {} # a mix, each with a weight and any of the settings above; see sweep-workplace.yaml
  round_stays: null # nearest or outward
  round_to_minutes: 60
  # Dated sessions get statements if either of these distributions is given; see drivers.yaml.
  stated_departure_error_h: null # how much later than the real departure a driver says
  stated_energy_factor: null # the stated need, as a multiple of the real one
  absent: 0 # the share that stays away on each day that a backtest, a replay or a sweep scores

market:
  preset: paper # the rules that the keys below change; see also nordpool.yaml
  slot_minutes: 60 # 60, 30 or 15
  lot_kw: 100
  deviation_kw: 5 # the paper's e
  max_orders: 5
  max_duration_h: 23
  min_flexibility_h: 1
  max_groups: 1 # exclusive groups, which the paper names but does not use
  max_blocks_per_group: 24
  max_blocks: null # in one auction; null is no limit
  flexible_as_groups: false
  zero_periods: true # a block may buy nothing in a slot between its first and its last
  max_order_mw: null
  one_day_orders: false # the paper lets an order cross midnight
  plan_in_lots: false
  price_floor_eur_mwh: -500
  price_cap_eur_mwh: 4000
  price_tick_eur_mwh: null
  imbalance_spread_eur_mwh: 7.4 # the paper's 0.46 EUR for 62 kWh
  timezone: Europe/Copenhagen
  impact: 0 # EUR/MWh for each 100 MW of the fleet, or bands such as "17-21=2.4,21-17=0.6"

strategy:
  price_limit_eur_mwh: null # null is the market's cap
  remainder: null # plug_in, timer or forecast, for the vehicles in no order; null is the strategy's own
  reading: # or a name: default, printed
    overshoot_guard: true
    fences_from_whole_fleet: true
    offers_in_file_order: false
  futile_phases_per_length: 1 # the stopping rule of lp, dp and dtf
  max_phases: null
  history_days: 180 # how far back fit and group look
  half_life_days: 20 # a scenario's weight halves in this time
  like_day_weight: 8 # factor on the weight of scenarios with the same pattern of weekend days
  like_evenings: true # on nordpool, weigh mornings more that followed an evening like the known one

dispatch: # for `replay` and `sweep --replay`, and for `bid` and `dispatch` with --sessions
  margin_minutes: 0 # end each charge this long before the departure
  following_eur_mwh: 100 # avoid a MWh of imbalance as if it cost this much
  replan_every_h: 3
  min_gain_eur_mwh: 5 # change a session's plan only for this gain
  charging: unbroken # or pausing; all_unbroken overrules the records' column
  min_run_minutes: 15 # the least time between a start and the next pause
  max_runs: 5 # the most starts in a session
  reserve_pct: 40 # a full site puts charging off only while it could serve this much more than it expects
  intraday_spread_eur_mwh: null # trade again once prices are out, at this assumed spread
  intraday_lead_minutes: 15 # leave out the contracts that close sooner than this
  drivers: stated # trust statements; or learned, or known
  ready_by: null # the departure of a driver who states none, such as "07:00"
  shortfall_cost_eur_mwh: 220 # what missing energy weighs against the price, where drivers are learned
  chargers: # plans keep to these; a live run remembers each that is not at its default
    ocpp_unit: W # or A, for tenths of an ampere on each phase
    voltage: 230 # of one phase
    phases: null # of a session that states none; by default 3 above 7.4 kW, else 1
    ocpp_max_periods: 24 # the most periods in a profile
    ocpp_stack_level: 0
    ocpp_profile_id: null # the first on each charger; by default the stack level + 1

limits: # for `replay`, `sweep --replay` and `bid --sessions`: kW, or bands such as "17-21=100,21-17=250"
  site_limit: null # of each site that --sites does not list; sessions without a site share one; may be amperes, as 63A
  portfolio_limit: null # of all sites together

study: # for `flexagg paper`, which takes its sizes and seeds from here, not from `fleet`
  sizes: [5000, 10000, 15000, 20000, 25000, 30000, 35000, 40000]
  fleets_per_size: 5
  seed: 0

sweep: # for `flexagg sweep`; the files sweep-*.yaml are examples
  vary: {} # such as {lot_kw: [50, 100], arrival_h.mean: [18, 19]}
  cases: {} # named changes, such as {small lots: {lot_kw: 10, deviation_kw: 1}}
  algo: []
  seeds: 10 # fleets for each setting
  against: null # the strategy that the others are compared with; null is the first
  date: null # null is the average day
  backtest: false
  replay: false
  first_day: null # of the arrivals in a replay or a backtest
  last_day: null
