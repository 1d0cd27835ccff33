-- The trading state of a run folder, format version 3.
--
-- A day is ISO text, a moment is Unix seconds, and an ARRAY is a BLOB in NumPy's .npy format.
-- A run has one portfolio for each policy that it has traded with: `rolling` or `follow_bid`.
-- A change to this file needs a new version, and a migration in flexagg/compat.

PRAGMA user_version = 3;

-- The token of the last command's staged files. They count as written once it is here.
CREATE TABLE last_commit (
    token TEXT NOT NULL
);

CREATE TABLE portfolios (
    policy                  TEXT PRIMARY KEY,
    next_number             INTEGER NOT NULL,
    last_dispatch_utc       INTEGER NOT NULL,
    first_day               TEXT,
    result_day              TEXT,
    plans_are_current       INTEGER NOT NULL,
    traded_until_utc        INTEGER NOT NULL,
    intraday_spread_eur_mwh REAL,
    limits_since_utc        INTEGER NOT NULL,
    limits_id               INTEGER NOT NULL REFERENCES limits,
    outdated_limits_day     TEXT,
    -- The chargers' settings that were last given, and those that the plans behind the limits keep to.
    chargers_json           TEXT NOT NULL,
    planned_chargers_json   TEXT,
    -- The outlook, once a result has been taken.
    prices_id               INTEGER REFERENCES prices,
    max_underforecast       REAL,
    -- The load of all plans on the outlook's grid, once they have been planned on it.
    replanned_utc           INTEGER,
    load_kw                 ARRAY,
    smoothing_kw            REAL
);

-- How the run has read each kind of export, so that a later command needs no options for it.
CREATE TABLE record_readings (
    -- The names of the export's columns of arrival and energy, by which it is recognised.
    names_json   TEXT PRIMARY KEY,
    options_json TEXT NOT NULL
);

-- The finished sessions from which a rolling portfolio learns its drivers, as of its last bid.
-- Each ARRAY has one entry for each session. The part `by_driver` is sorted by driver, and `fleet` by time of day.
CREATE TABLE driver_history (
    policy             TEXT NOT NULL,
    part               TEXT NOT NULL CHECK (part IN ('by_driver', 'fleet')),
    known_utc          INTEGER NOT NULL,
    holidays           TEXT,
    holidays_moved_days INTEGER NOT NULL,
    driver_key         ARRAY NOT NULL,
    weight             ARRAY NOT NULL,
    clock_h            ARRAY NOT NULL,
    weekday            ARRAY NOT NULL,
    stay_h             ARRAY NOT NULL,
    energy_kwh         ARRAY NOT NULL,
    stated_stay_h      ARRAY NOT NULL,
    stated_kwh         ARRAY NOT NULL,
    PRIMARY KEY (policy, part)
);

-- Each limit has a value for every quarter of an hour of the clock.
CREATE TABLE limits (
    id           INTEGER PRIMARY KEY,
    timezone     TEXT NOT NULL,
    site_keys    ARRAY NOT NULL,
    per_site_kw  ARRAY NOT NULL,
    default_kw   ARRAY NOT NULL,
    portfolio_kw ARRAY NOT NULL,
    -- A limit in amperes is held as the power of three phases at this voltage.
    per_phase_keys       ARRAY NOT NULL,
    is_default_per_phase INTEGER NOT NULL,
    voltage              REAL NOT NULL,
    site_names_json      TEXT NOT NULL
);

-- The sockets that a rolling portfolio has seen. Each ARRAY or JSON list has one entry for each.
CREATE TABLE sockets (
    policy        TEXT PRIMARY KEY,
    chargers_json TEXT NOT NULL,
    connectors    ARRAY NOT NULL,
    sites_json    TEXT NOT NULL,
    phases        ARRAY NOT NULL,
    power_kw      ARRAY NOT NULL,
    last_used_utc ARRAY NOT NULL
);

-- The profiles that a rolling portfolio's chargers hold. Their periods and stays are stored end to end.
CREATE TABLE profiles (
    policy             TEXT PRIMARY KEY,
    chargers_json      TEXT NOT NULL,
    connectors         ARRAY NOT NULL,
    profile_ids        ARRAY NOT NULL,
    stack_levels       ARRAY NOT NULL,
    is_for_transaction ARRAY NOT NULL,
    transactions_json  TEXT NOT NULL,
    is_in_amperes      ARRAY NOT NULL,
    from_utc           ARRAY NOT NULL,
    until_utc          ARRAY NOT NULL,
    period_counts      ARRAY NOT NULL,
    stay_counts        ARRAY NOT NULL,
    period_starts_utc  ARRAY NOT NULL,
    period_limits      ARRAY NOT NULL,
    period_phases      ARRAY NOT NULL,
    stay_ids_json      TEXT NOT NULL,
    stay_arrival_days  ARRAY NOT NULL
);

-- Prices by slot, as a portfolio plans on them or as a rolling bid expected them.
CREATE TABLE prices (
    id                  INTEGER PRIMARY KEY,
    start_utc           INTEGER NOT NULL,
    slot_minutes        INTEGER NOT NULL,
    timezone            TEXT NOT NULL,
    price_eur_mwh       ARRAY NOT NULL,
    surcharge_site_keys ARRAY NOT NULL,
    surcharge_rows      ARRAY NOT NULL,
    surcharge_eur_mwh   ARRAY NOT NULL,
    tariff_eur_mwh      ARRAY,
    response            ARRAY
);

CREATE TABLE days (
    policy               TEXT NOT NULL,
    day                  TEXT NOT NULL,
    max_underforecast    REAL NOT NULL,
    was_dispatched       INTEGER NOT NULL,
    is_dispatch_outdated INTEGER NOT NULL,
    -- Dispatch went on without the day's prices. Unless there are trades, the outcome is only expected.
    awaits_prices        INTEGER NOT NULL,
    -- The auction's outcome, once it is known.
    accepted_json        TEXT,
    slot_minutes         INTEGER,
    day_ahead_kw         ARRAY,
    paid_eur             REAL,
    is_preliminary       INTEGER,
    -- The exchange's trades, if the outcome rests on them.
    trades_source        TEXT,
    trades_purchase      TEXT,
    trades_accepted_json TEXT,
    trades_orders_json   TEXT,
    trades_are_assumed   INTEGER,
    PRIMARY KEY (policy, day)
);

-- A day's last bid is the one that holds. The earlier ones are kept, since they may have been traded.
CREATE TABLE bids (
    id              INTEGER PRIMARY KEY,
    policy          TEXT NOT NULL,
    day             TEXT NOT NULL,
    digest          TEXT NOT NULL,
    strategy        TEXT NOT NULL,
    settings_json   TEXT NOT NULL,
    tariff_json     TEXT,
    site_timezone   TEXT NOT NULL,
    auction_json    TEXT NOT NULL,
    flatness_waived INTEGER NOT NULL,
    curve_kw        ARRAY NOT NULL,
    handover        TEXT,
    previous_handover TEXT,
    prices_id       INTEGER REFERENCES prices,
    limits_id       INTEGER REFERENCES limits
);
CREATE INDEX bids_by_day ON bids (policy, day);

-- The orders as the exchange sees them.
CREATE TABLE orders (
    bid_id              INTEGER NOT NULL REFERENCES bids,
    position            INTEGER NOT NULL,
    name                TEXT NOT NULL,
    price_limit_eur_mwh REAL NOT NULL,
    blocks_kw           ARRAY NOT NULL,
    PRIMARY KEY (bid_id, position)
);

-- What a bid for an announced fleet plans for one cohort. Its arrays count the cohort's rows.
CREATE TABLE cohort_bids (
    bid_id      INTEGER NOT NULL REFERENCES bids,
    arrival_day TEXT NOT NULL,
    is_flat     INTEGER NOT NULL,
    notes_json  TEXT NOT NULL,
    start_slots ARRAY NOT NULL,
    PRIMARY KEY (bid_id, arrival_day)
);

CREATE TABLE cohort_orders (
    bid_id              INTEGER NOT NULL REFERENCES bids,
    arrival_day         TEXT NOT NULL,
    position            INTEGER NOT NULL,
    name                TEXT NOT NULL,
    price_limit_eur_mwh REAL NOT NULL,
    members             ARRAY NOT NULL,
    -- A flexible order has these.
    volume_kw           REAL,
    duration_slots      INTEGER,
    earliest_slot       INTEGER,
    latest_slot         INTEGER,
    offsets             ARRAY,
    -- An exclusive group has these.
    volumes_kw          ARRAY,
    classes             ARRAY,
    class_starts        ARRAY,
    PRIMARY KEY (bid_id, arrival_day, position)
);

-- The sessions of one kind that arrive on one day. They are read and written together.
CREATE TABLE cohorts (
    id           INTEGER PRIMARY KEY,
    policy       TEXT NOT NULL,
    arrival_day  TEXT NOT NULL,
    kind         TEXT NOT NULL CHECK (kind IN ('FORECAST', 'ANNOUNCED', 'ARRIVED')),
    timezone     TEXT NOT NULL,
    slot_minutes INTEGER NOT NULL,
    has_open     INTEGER NOT NULL,
    UNIQUE (policy, arrival_day, kind)
);

CREATE TABLE sessions (
    cohort_id     INTEGER NOT NULL REFERENCES cohorts,
    position      INTEGER NOT NULL,
    number        INTEGER NOT NULL,
    id            TEXT NOT NULL,
    vehicle       TEXT,
    charger       TEXT,
    site          TEXT,
    connector     INTEGER,
    transaction_id TEXT,
    arrival_utc   REAL NOT NULL,
    departure_utc REAL NOT NULL,
    energy_kwh    REAL NOT NULL,
    power_kw      REAL NOT NULL,
    -- A load with a fixed profile has these.
    profile_json  TEXT,
    slice_h       REAL,
    -- A plan that follows a bid is unbroken, so its start slot gives all its runs.
    start_slot    INTEGER,
    -- A rolling portfolio's sessions have all of these. `rank` orders them across the cohorts.
    rank          INTEGER,
    site_key      INTEGER,
    phases        INTEGER,
    can_pause     INTEGER,
    is_open       INTEGER,
    is_unreserved INTEGER,
    known_utc     INTEGER,
    deadline_utc  INTEGER,
    duration_s    INTEGER,
    metered_kwh   REAL,
    metered_utc   INTEGER,
    plans_sent    INTEGER,
    may_be_short  INTEGER,
    min_run_s     INTEGER,
    max_runs      INTEGER,
    min_power_kw  REAL,
    learns_departure INTEGER,
    learns_need   INTEGER,
    -- What a fallback profile allowed before the session was reported, or NULL if none held it.
    fallback_kwh  REAL,
    -- It is NULL until the session's plug-out is reported.
    drawn_kwh     REAL,
    -- These are NULL where the driver has stated nothing.
    stated_departure_utc REAL,
    stated_energy_kwh    REAL,
    -- A forecast session with statements has these.
    driver_key    INTEGER,
    weight        REAL,
    PRIMARY KEY (cohort_id, position)
) WITHOUT ROWID;

-- The plans of a rolling portfolio, as runs at constant power.
CREATE TABLE runs (
    cohort_id INTEGER NOT NULL REFERENCES cohorts,
    position  INTEGER NOT NULL,
    start_utc INTEGER NOT NULL,
    end_utc   INTEGER NOT NULL,
    power_kw  REAL NOT NULL,
    PRIMARY KEY (cohort_id, position, start_utc)
) WITHOUT ROWID;

CREATE TABLE intraday_trades (
    policy        TEXT NOT NULL,
    position      INTEGER NOT NULL,
    id            TEXT NOT NULL,
    start_utc     INTEGER NOT NULL,
    power_kw      REAL NOT NULL,
    price_eur_mwh REAL,
    PRIMARY KEY (policy, position)
);
