"""The result of `aggregate` for several strategies, which `evaluate` takes."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from flexagg.api.results import Result
from flexagg.errors import InputError
from flexagg.market.orders import Bid
from flexagg.market.rules import MarketRules
from flexagg.model.fleet import Fleet
from flexagg.model.offers import make_offers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Bids(Result, dict[str, Bid]):
    """Each strategy's bid, by its name.

    Attributes
    ----------
    fleet : Fleet
        The sessions that the bids are for.
    rules : MarketRules
        The rules under which they were made.
    record : dict
        The fleet's size and need in kWh, and each strategy's orders.
    """

    def __init__(
        self, bids: dict[str, Bid], fleet: Fleet, rules: MarketRules, record: dict[str, Any]
    ) -> None:
        super().__init__(bids)
        self.fleet, self.rules, self.record = fleet, rules, record

    def plot(self, strategy: str | None = None) -> "Figure":
        """Draw the load in kW of the sessions inside one strategy's orders.

        Parameters
        ----------
        strategy : str, optional
            The strategy's name. By default it is the first.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from flexagg.report.figures import order_figure
        from flexagg.studies.inspection import order_loads

        name = strategy or next(iter(self))
        if not (name in self and self[name].orders):
            raise InputError(f"There are no orders of {name} to draw. Name another strategy.")
        offers = make_offers(self.fleet, self.rules.slot_minutes)
        return order_figure(order_loads(self[name].orders, offers), self.rules, self._headline())

    def _headline(self) -> str:
        return f"Bids for {len(self.fleet):,} sessions"

    def _overview(self) -> pd.DataFrame:
        rows = [(name, len(bid.orders), len(bid.members)) for name, bid in self.items()]
        return pd.DataFrame(rows, columns=["strategy", "orders", "sessions_in_orders"])
