"""Turn a fleet of electric vehicles into valid day-ahead orders, and see what that saves.

The names in `__all__` are the public API; see docs/api.md. Each is imported on first use, so
that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from flexagg.version import __version__ as __version__

if TYPE_CHECKING:
    from flexagg.api import aggregate as aggregate
    from flexagg.api import backtest as backtest
    from flexagg.api import evaluate as evaluate
    from flexagg.config import Config as Config
    from flexagg.errors import InputError as InputError
    from flexagg.errors import InvalidBidError as InvalidBidError
    from flexagg.fleet import Fleet as Fleet
    from flexagg.formats.config_yaml import read_config as read_config
    from flexagg.formats.fleet_csv import read_fleet as read_fleet
    from flexagg.formats.prices import read_prices as read_prices
    from flexagg.generation import generate_fleet as generate_fleet
    from flexagg.jobs.paper import run_paper as run_paper
    from flexagg.market.orders import Bid as Bid
    from flexagg.market.orders import ExclusiveGroup as ExclusiveGroup
    from flexagg.market.orders import FlexibleOrder as FlexibleOrder
    from flexagg.market.rules import MARKETS as MARKETS
    from flexagg.market.rules import MarketRules as MarketRules
    from flexagg.offers import Offers as Offers
    from flexagg.offers import make_offers as make_offers
    from flexagg.prices import PriceSeries as PriceSeries
    from flexagg.settings import FleetSettings as FleetSettings
    from flexagg.settings import StrategySettings as StrategySettings
    from flexagg.strategies.context import Context as Context
    from flexagg.strategies.registry import register_strategy as register_strategy
    from flexagg.verify import verify_bid as verify_bid

_HOMES = {
    "aggregate": "api",
    "backtest": "api",
    "evaluate": "api",
    "Config": "config",
    "MARKETS": "market.rules",
    "make_offers": "offers",
    "PriceSeries": "prices",
    "InputError": "errors",
    "InvalidBidError": "errors",
    "Fleet": "fleet",
    "read_config": "formats.config_yaml",
    "read_fleet": "formats.fleet_csv",
    "read_prices": "formats.prices",
    "generate_fleet": "generation",
    "Bid": "market.orders",
    "ExclusiveGroup": "market.orders",
    "FlexibleOrder": "market.orders",
    "MarketRules": "market.rules",
    "Offers": "offers",
    "FleetSettings": "settings",
    "StrategySettings": "settings",
    "Context": "strategies.context",
    "register_strategy": "strategies.registry",
    "run_paper": "jobs.paper",
    "verify_bid": "verify",
}

if not TYPE_CHECKING:
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'flexagg' has no attribute {name!r}")
        return getattr(import_module(f"flexagg.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
