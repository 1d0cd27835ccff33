"""The trading engine: one portfolio, the events that change it, and the steps that decide.

    events -> portfolio -> policy.bid      -> orders -> auction
                        -> policy.dispatch -> plans  -> chargers

A `Portfolio` is immutable, and `Portfolio.apply` is the only way to a changed one. A step reads a
portfolio and returns its decisions as further events. A command loads the portfolio, applies events,
takes a step and commits; `TradingLoop` takes the same steps in memory. See docs/architecture.md.

| Module | Job |
|---|---|
| `events` | What can become known, and what the engine decides |
| `portfolio`, `session_table` | The state, and what each event does to it |
| `policy` | The two steps, and which policy and settings a strategy trades with |
| `rolling_policy`, `follow_bid_policy` | The steps for unannounced sessions, and for a known fleet |
| `learned_sessions` | Beliefs about departures and needs, as schedulers and accounts take them |
| `simulated_chargers`, `exports`, `announced_fleet` | The three sources of events about sessions |
| `record_matching` | Which record of an export is which known session |
| `auction_results`, `intraday` | The sources of events about the market |
| `loop` | Many days of steps, for `replay` and `backtest` |
| `accounts`, `site_table` | What a dispatched day costs, and how near its sites come to their limits |
| `charger_profiles`, `profile_periods`, `fallback` | The profile that each socket should hold |
| `profile_update` | Which of those a dispatch must send |
"""
