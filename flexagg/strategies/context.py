"""What a strategy is given beside the offers and the market's rules."""

import datetime as dt
from dataclasses import dataclass, field

from flexagg.compat.names import keeps_released_names
from flexagg.errors import InputError
from flexagg.forecast.prices import PriceScenarios
from flexagg.model.settings import StrategySettings


@keeps_released_names
@dataclass(frozen=True, eq=False)
class Context:
    """The bidder's settings, and the prices that are known when the auction closes."""

    settings: StrategySettings = field(default_factory=StrategySettings)
    known_prices: PriceScenarios | None = None
    day: dt.date | None = None
    """The day of slot 0, if the bid is for a date."""
    known_a_day_later: PriceScenarios | None = None
    """What the second of two auctions will know. A strategy is never given it."""

    @property
    def history(self) -> PriceScenarios:
        """The past prices, as scenarios for each slot of the offers' horizon."""
        if self.known_prices is None:
            raise InputError("This strategy reads past prices: register it with uses_prices=True.")
        return self.known_prices
