import numpy as np
import pytest

from flexagg.model.schedule import Schedule
from flexagg.scheduling import PlanningOrder, SlotCosts, schedule_sessions
from tests.scheduling.cases import DAY, PAUSING, UNBROKEN, each_site, needs_of, steps


def planned(rows, by_hour_eur_mwh, limit_kw, settings=PAUSING, is_forecast=False):
    """Plan the sessions in their order, all at midnight."""
    needs, prices = needs_of(*rows, settings=settings), np.resize(np.repeat(by_hour_eur_mwh, 4), 96)
    order = PlanningOrder(
        np.arange(len(rows)), np.full(len(rows), DAY.start_utc), are_arrivals=True
    )
    costs = SlotCosts.at_prices(DAY, prices.astype(float))
    return schedule_sessions(
        needs, Schedule.none(), order, costs, each_site(limit_kw), settings, is_forecast
    )[0]


@pytest.mark.parametrize("settings", [UNBROKEN, PAUSING], ids=["unbroken", "pausing"])
def test_a_flexible_session_gives_way_to_an_urgent_one(settings):
    plans = planned([(0, 6, 10, 10), (0, 1, 10, 10)], [10, 50, 50, 20, 50, 50], 10, settings)
    assert steps(plans) == [(0, 3, 4, 10), (1, 0, 1, 10)]


def test_a_full_site_draws_its_limit_in_the_cheapest_hours():
    plans = planned([(0, 8, 20, 10)] * 6, [50, 10, 60, 20, 70, 30, 80, 90], 40)
    assert plans.by_session_kwh(6) == pytest.approx(20, abs=0.01)
    by_hour_kw = plans.load_kw(DAY)[:32].reshape(8, 4).mean(axis=1)
    assert by_hour_kw == pytest.approx([0, 40, 0, 40, 0, 40, 0, 0], abs=0.1)


def test_in_a_shortage_each_gets_about_the_same_share_of_its_need():
    plans = planned([(0, 4, 40, 10), (0, 4, 24, 10), (0, 4, 16, 10)], [10], 10)
    assert plans.by_session_kwh(3) == pytest.approx([20, 12, 8], abs=1)


def test_a_forecast_session_never_takes_what_a_real_one_needs():
    plans = planned([(0, 2, 20, 10)] * 2, [10], 10, is_forecast=np.array([True, False]))
    assert plans.by_session_kwh(2) == pytest.approx([0, 20], abs=0.01)


@pytest.mark.parametrize("settings", [UNBROKEN, PAUSING], ids=["unbroken", "pausing"])
@pytest.mark.parametrize(("reserve_pct", "early_kwh"), [(0, 0), (50, 40)])
def test_charging_is_put_off_only_as_far_as_a_larger_forecast_would_fit(
    settings, reserve_pct, early_kwh
):
    """The four cheap hours hold 160 kWh. The real sessions need 80, and the forecast ones 80 or 120."""
    rows = [(2, 6 + 1 / 6, 10, 10)] * 8 + [(0, 6 + 1 / 6, 10, 10)] * 8
    is_forecast, settings = np.arange(16) < 8, settings.changed(reserve_pct=reserve_pct)
    plans = planned(rows, [50, 50, 10, 10, 10, 10, 90], 40, settings, is_forecast)
    drawn_kwh = plans.of_sessions(~is_forecast).load_kw(DAY)[:8].sum() / 4
    assert early_kwh - 1 <= drawn_kwh <= 1.5 * early_kwh + 1


def test_room_is_kept_for_vehicles_that_are_overdue():
    """The cheap hours hold 16 vans. Eight have come and six are expected, but four more are overdue."""
    rows = [(0, 6, 10, 10)] * 20 + [(2, 6, 10, 10)] * 6
    needs, is_forecast = (
        needs_of(*rows, settings=PAUSING),
        np.isin(np.arange(26), range(12, 20), invert=True),
    )
    order = PlanningOrder(
        np.append(~np.arange(12), np.arange(25, 11, -1)), np.full(26, DAY.start_utc)
    )
    costs = SlotCosts.at_prices(DAY, np.where(np.arange(96) < 8, 50.0, 10.0))
    plans, _ = schedule_sessions(
        needs,
        Schedule.none(),
        order,
        costs,
        each_site(40),
        PAUSING,
        is_forecast,
        max_reserve_share=0.0,
    )
    assert plans.of_sessions(~is_forecast).load_kw(DAY)[:8].sum() / 4 > 35


def test_unbroken_runs_fill_the_cheap_hours_end_to_end():
    """Four can charge at once, and their runs add up to four times the six cheap hours."""
    rows = [(0, 12, 10 * hours, 10) for hours in (1, 1, 2, 2, 2, 2, 3, 3, 4, 4)]
    plans = planned(rows, [50] * 4 + [10] * 6 + [50] * 2, 45, UNBROKEN.changed(reserve_pct=0))
    assert plans.load_kw(DAY)[16:40] == pytest.approx(40)


def test_a_site_avoids_the_hour_in_which_the_other_sessions_raise_the_price():
    needs, prices = needs_of(*[(0, 4, 10, 10)] * 11, settings=PAUSING), np.full(96, 20.0)
    costs = SlotCosts.at_prices(DAY, prices - 5 * (np.arange(96) < 4), 0.01)
    costs.load_kw[:4] = 400
    order = PlanningOrder(np.arange(11), DAY.start_utc + np.arange(11), are_arrivals=True)
    plans, _ = schedule_sessions(needs, Schedule.none(), order, costs, each_site(40), PAUSING)
    assert not plans.load_kw(DAY)[:4].any()
    assert plans.by_session_kwh(11) == pytest.approx(10, abs=0.01)
