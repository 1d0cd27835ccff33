"""A dispatched day's account: it is verified, settled, and names who is short."""

from dataclasses import replace

import numpy as np
import pytest

from flexagg.errors import InvalidBidError
from flexagg.trading.accounts import DayAccount
from flexagg.trading.rolling_policy import RollingPolicy
from tests.trading.scenes import DAY, bought, plugged_in


@pytest.fixture
def portfolio():
    """5 kW are bought from 20:00 to 22:00. One car takes 10 kW then, and one has too short a stay."""
    position_kw = np.where(np.isin(np.arange(96) // 4, [20, 21]), 5.0, 0)
    return plugged_in(bought(position_kw=position_kw), 17, ("a", 17, 23, 20), ("b", 17, 18, 14))


def test_an_account_sets_the_plans_against_the_position(portfolio):
    account = DayAccount.of(portfolio, RollingPolicy(), DAY, None)
    summary = account.summary()
    energies = ("bought_kwh", "planned_kwh", "shortage_kwh", "surplus_kwh", "unserved_kwh")
    assert [summary[name] for name in energies] == pytest.approx([10, 30, 20, 0, 4])
    assert (account.short["id"].tolist(), account.waiting_sessions) == (["b"], 1)
    assert np.isnan(summary["cost_eur"])  # No prices were given.


def test_a_plan_outside_its_stay_gets_no_account(portfolio):
    plans = portfolio.table.plans
    late = replace(plans, start_utc=plans.start_utc + 7200, end_utc=plans.end_utc + 7200)
    portfolio = replace(portfolio, table=replace(portfolio.table, plans=late))
    with pytest.raises(InvalidBidError):
        DayAccount.of(portfolio, RollingPolicy(), DAY, None)
