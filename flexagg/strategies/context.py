"""What a strategy is given, and what every strategy asks of it."""

import datetime as dt
from dataclasses import dataclass, field

from flexagg.errors import InputError
from flexagg.forecast.outlook import MarketData
from flexagg.forecast.scenarios import PriceScenarios
from flexagg.market.rules import MarketRules
from flexagg.model.settings import StrategySettings


@dataclass(frozen=True, eq=False)
class Context:
    """What a strategy may use beside the offers and the market's rules."""

    settings: StrategySettings = field(default_factory=StrategySettings)
    known_prices: PriceScenarios | None = None
    day: dt.date | None = None
    """The period's first day, if the bid is for a date."""
    known_a_day_later: PriceScenarios | None = None
    """For the second of two auctions. A strategy is never given it."""

    @classmethod
    def at(
        cls,
        outlook: MarketData,
        day: dt.date | None,
        rules: MarketRules,
        settings: StrategySettings,
    ) -> "Context":
        """What is known at the gate closures of the period that begins on `day`."""
        later = outlook.history(day, rules, settings, 1) if rules.one_day_orders and day else None
        return cls(settings, outlook.history(day, rules, settings), day, later)

    @property
    def history(self) -> PriceScenarios:
        """The prices known at gate closure, on the market's grid."""
        if self.known_prices is None:
            raise InputError("This strategy reads past prices: register it with uses_prices=True.")
        return self.known_prices
