"""Which prices a command uses: those that a bid may know, and those that it is settled at."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np

from flexagg.errors import InputError
from flexagg.forecast.scenarios import PriceScenarios, history_before
from flexagg.market.rules import MarketRules
from flexagg.model.arrays import Floats
from flexagg.model.prices import Period, PriceSeries, built_in_period
from flexagg.model.settings import StrategySettings
from flexagg.model.tariff import Tariff
from flexagg.model.time_grid import midnight_utc


@dataclass(frozen=True, eq=False)
class MarketData:
    """Without a `series` the built-in day stands in. A `day` of `None` means the average day."""

    series: PriceSeries | None = None
    tariff: Tariff | None = None
    balancing: tuple[PriceSeries, PriceSeries] | None = None
    """The prices of a shortage and of a surplus."""

    def period(self, day: dt.date | None, rules: MarketRules) -> Period:
        """The prices at which a bid is cleared and settled."""
        if self.series is None:
            if day is not None:
                raise InputError(
                    "The built-in prices are an average day. For a date, give --prices (in Python, `prices`)."
                )
            period = built_in_period(rules.slot_minutes)
        elif day is None:
            period = self.series.average_period(rules.slot_minutes, rules.timezone)
        else:
            period = self.series.period(day, rules.slot_minutes, rules.timezone)
        if self.balancing and day:
            up, down = (
                side.period(day, rules.slot_minutes, rules.timezone) for side in self.balancing
            )
            period = replace(period, balancing_eur_mwh=(up.spot_eur_mwh, down.spot_eur_mwh))
        if self.tariff:
            period = replace(
                period, span=f"{period.span}, plus the tariff {self.tariff.description}"
            )
        return replace(period, tariff_eur_mwh=self._tariff(day, rules))

    def history(
        self,
        day: dt.date | None,
        rules: MarketRules,
        settings: StrategySettings,
        days_later: int = 0,
    ) -> PriceScenarios:
        """What a bid for `day` may know. For the average day, that is every period alike."""
        if self.series is None:
            return PriceScenarios.of(self.period(day, rules))
        if day is not None:
            history = history_before(
                self.series, day, rules.slot_minutes, rules.timezone, settings, days_later
            )
        elif days := self.series.period_days(rules.timezone)[0]:
            spot_eur_mwh = self.series.periods(days, rules.slot_minutes, rules.timezone)
            words = f"{self.series.source}, zone {self.series.zone}, all {len(days)} periods alike"
            history = PriceScenarios(spot_eur_mwh, np.full(len(days), 1 / len(days)), words)
        else:
            history = PriceScenarios.of(self.period(None, rules))
        return replace(history, tariff_eur_mwh=self._tariff(day, rules))

    def _tariff(self, day: dt.date | None, rules: MarketRules) -> Floats | float:
        if self.tariff is None:
            return 0.0
        if day is None:
            return self.tariff.in_period(rules.slot_minutes)
        return self.tariff.in_period(
            rules.slot_minutes, midnight_utc(day, rules.timezone), rules.timezone
        )
