from .api.generate import generate_fleet as generate_fleet
from .api.library import aggregate as aggregate
from .api.library import backtest as backtest
from .api.library import evaluate as evaluate
from .api.paper import run_paper as run_paper
from .config import Config as Config
from .errors import InputError as InputError
from .errors import InvalidBidError as InvalidBidError
from .formats.config_yaml import read_config as read_config
from .formats.fleet_csv import read_fleet as read_fleet
from .formats.prices import read_prices as read_prices
from .market.orders import Bid as Bid
from .market.orders import ExclusiveGroup as ExclusiveGroup
from .market.orders import FlexibleOrder as FlexibleOrder
from .market.rules import MARKETS as MARKETS
from .market.rules import MarketRules as MarketRules
from .model.fleet import Fleet as Fleet
from .model.fleet_settings import FleetSettings as FleetSettings
from .model.offers import Offers as Offers
from .model.offers import make_offers as make_offers
from .model.prices import PriceSeries as PriceSeries
from .model.settings import StrategySettings as StrategySettings
from .strategies.context import Context as Context
from .strategies.paper.own_phases import heuristic as heuristic
from .strategies.registry import register_strategy as register_strategy
from .verify import verify_bid as verify_bid

__version__: str
