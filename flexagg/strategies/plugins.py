"""These names have moved to `registry`."""

from flexagg.strategies.registry import StrategyFunction as StrategyFunction
from flexagg.strategies.registry import period_slots as period_slots
