"""The context that a strategy is given beside the offers and the market's rules."""

import datetime as dt
from dataclasses import dataclass, field

from flexagg.compat.names import keeps_released_names
from flexagg.errors import InputError
from flexagg.forecast.prices import PriceScenarios
from flexagg.model.settings import StrategySettings


@keeps_released_names
@dataclass(frozen=True, eq=False)
class Context:
    """The bidder's settings, and the prices that are known when the auction closes.

    Parameters
    ----------
    settings : StrategySettings, optional
        The settings of the strategies.
    known_prices : PriceScenarios, optional
        Past prices as weighted scenarios, in EUR/MWh. Strategies read them through `history`.
    day : datetime.date, optional
        The local date of slot 0. It is `None` in a bid for the average day.
    known_a_day_later : PriceScenarios, optional
        The scenarios of the next day's auction, in EUR/MWh, if the period spans two auctions.
        It is always `None` in the context that a strategy receives.
    """

    settings: StrategySettings = field(default_factory=StrategySettings)
    known_prices: PriceScenarios | None = None
    day: dt.date | None = None
    known_a_day_later: PriceScenarios | None = None

    @property
    def history(self) -> PriceScenarios:
        """The past prices as weighted scenarios, in EUR/MWh for each slot of the offers' horizon.

        Raises
        ------
        InputError
            If the context has no prices, as for a strategy registered without `uses_prices=True`.
        """
        if self.known_prices is None:
            raise InputError("This strategy reads past prices: register it with uses_prices=True.")
        return self.known_prices
