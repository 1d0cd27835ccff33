import numpy as np
import pytest
from scipy import optimize

from flexagg import Context, MarketRules, Offers
from flexagg.errors import SolverError
from flexagg.forecast.prices import PriceScenarios
from flexagg.strategies.fit import fit


def volumes_kw():
    """Bid for 250 kW in one slot. That is two and a half lots, so `fit` tries to round up."""
    spot_eur_mwh = np.where(np.arange(48) == 24, 10.0, 50)[None]
    context = Context(known_prices=PriceScenarios(spot_eur_mwh, np.ones(1)))
    bid = fit(Offers.of([(18, 30, [5])] * 50), MarketRules(max_orders=1), context)
    return [order.volume_kw for order in bid.orders]


def watch_solver(monkeypatch, failing_call=None, status=None):
    """Return a list that collects the solver's statuses. One call can be made to fail."""
    milp, statuses = optimize.milp, []

    def solver(*args, **kwargs):
        result = milp(*args, **kwargs)
        if len(statuses) == failing_call:
            result.update(x=None, status=status, success=False, message="It went wrong.")
        statuses.append(result.status)
        return result

    monkeypatch.setattr(optimize, "milp", solver)
    return statuses


@pytest.mark.parametrize(("call", "status"), [(0, 1), (0, 2), (0, 3), (0, 4), (1, 1), (1, 4)])
def test_a_failure_of_the_solver_is_an_error(monkeypatch, call, status):
    watch_solver(monkeypatch, call, status)
    with pytest.raises(SolverError, match=rf"status {status}: It went wrong.*`group`"):
        volumes_kw()


def test_too_few_vehicles_to_round_up_is_no_failure(monkeypatch):
    statuses = watch_solver(monkeypatch)
    assert volumes_kw() == [200]
    assert statuses == [0, 2]
