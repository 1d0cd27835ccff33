"""Open a run's trading state, and choose the policy that a command's arguments ask for."""

import contextlib
import datetime as dt
from pathlib import Path

from flexagg.api.arguments import File
from flexagg.api.options import SessionReading
from flexagg.compat.migration import migrate
from flexagg.errors import InputError
from flexagg.model.time_grid import ONE_DAY
from flexagg.store.trading_state import TradingState, trading_state
from flexagg.trading.follow_bid_policy import FollowBidPolicy
from flexagg.trading.policy import Policy
from flexagg.trading.rolling_policy import RollingPolicy

SESSION_OPTIONS = (
    *SessionReading.__annotations__,
    *("margin", "charging", "intraday", "intraday_lead_minutes"),
    *("drivers", "ready_by", "shortfall_cost"),
    *("sites", "site_limit", "portfolio_limit"),
)
"""These options of `bid` and `dispatch` mean nothing for a run's fleet."""
NEEDS_SESSIONS = "goes with `sessions=`. Give that too."


def open_state(run: File) -> contextlib.AbstractContextManager[TradingState]:
    """Lock a run, and open its trading state in whichever format it is stored."""
    return trading_state(Path(run), migrate)


def policy_for(state: TradingState, day: dt.date, *, has_sessions: bool) -> Policy:
    """Return the policy for a command about a day. A night cannot be shared between the two."""
    rolling, follow_bid = RollingPolicy(), FollowBidPolicy()
    if {day, day - ONE_DAY} & {*state.bid_days(follow_bid if has_sessions else rolling)}:
        advice = (
            "the run's fleet, and not on `sessions=`. Keep the two apart, with another `run=`"
            if has_sessions
            else "sessions. Give `sessions=`, or another `run=`"
        )
        raise InputError(f"{state.run.folder} trades {day} on {advice}.")
    return rolling if has_sessions else follow_bid
