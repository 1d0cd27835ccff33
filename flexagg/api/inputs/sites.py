"""Read the limits and tariffs of sites, and check that they fit the sessions."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.api.inputs.prices import tariff_options
from flexagg.api.options import BidOptions, ReplayOptions, SiteOptions, SweepOptions
from flexagg.config import Config
from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.formats.frames import table_source
from flexagg.formats.sites import read_site_limits, read_site_tariffs
from flexagg.formats.tabular.sheets import Source
from flexagg.model.arrays import Texts
from flexagg.model.market_data import MarketData
from flexagg.model.names import with_one_spelling
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites, site_keys
from flexagg.model.tariff import Tariff, with_site_tariffs
from flexagg.scheduling import limit_weights
from flexagg.trading.portfolio import Portfolio

log = logging.getLogger(__name__)


def read_sites(
    options: SiteOptions,
    config: Config,
    records: SessionHistory,
    portfolio: Portfolio | None = None,
    *,
    are_all: bool = True,
) -> Sites:
    """Return the limits for these records.

    Parameters
    ----------
    options : SiteOptions
        The table of sites.
    config : Config
        The limits of the other sites and of the portfolio, and the chargers' settings.
    records : SessionHistory
        The sessions, against whose sites the table's names are checked.
    portfolio : Portfolio, optional
        That of a live run. Each of its limits remains in force unless the table or a setting replaces it.
    are_all : bool
        Whether the records are complete, so that a listed site without sessions is suspicious.
    """
    kept, limits = portfolio.sites if portfolio else Sites(), config.limits
    sites = replace(kept, timezone=kept.timezone if kept else records.sessions.timezone)
    sites = sites.at_voltage(config.dispatch.chargers.voltage)
    sites = sites.with_limits(limits.site_limit, limits.portfolio_limit)
    names = None
    if table := _table(options):
        names, listed, is_in_amperes = read_site_limits(table)
        names = with_one_spelling(names, "site", _site_names(records, portfolio))
        sites = sites.with_listed(names, listed, is_in_amperes)
    elif options.get("sites") is not None:
        sites = sites.with_listed(sites.names[:0], sites.per_site_kw[:0], np.empty(0, bool))
    if len(sites.keys) and len(records.sessions):
        _check_names(records, sites, names if are_all else None)
    if sites:
        _warn_of_too_low_limits(records, sites, config.dispatch)
    return sites


def add_site_tariffs(
    options: BidOptions | ReplayOptions | SweepOptions,
    market_data: MarketData,
    records: SessionHistory,
    exchange_rate: float | None,
    kept: Tariff | None = None,
    portfolio: Portfolio | None = None,
) -> MarketData:
    """Return the market data with each site's tariff: from the table, or else from `kept`."""
    tariffs = kept.sites if kept and options.get("sites") is None else {}
    reading = tariff_options(exchange_rate, options)
    if (table := _table(options)) and (
        tariffs := read_site_tariffs(table, reading, _site_names(records, portfolio))
    ):
        _check_tariff_sites(records, tariffs)
    return replace(market_data, tariff=with_site_tariffs(market_data.tariff, tariffs))


def _site_names(records: SessionHistory, portfolio: Portfolio | None) -> list[str]:
    """Return the spellings of sites that a table's names must follow."""
    recorded = [] if records.sessions.sites is None else pd.unique(records.sessions.sites).tolist()
    return [*(portfolio.site_names() if portfolio else ()), *recorded]


def _table(options: SiteOptions) -> Source | None:
    """Return the table of sites. The word `none` removes an earlier one."""
    given = options.get("sites")
    if given is None or (isinstance(given, Path | str) and str(given) == "none"):
        return None
    return table_source(given, "sites")


def _check_tariff_sites(records: SessionHistory, tariffs: Mapping[int, Tariff]) -> None:
    """Refuse tariffs that apply to no session, and warn if only some do."""
    if unused := len(np.setdiff1d(list(tariffs), records.sessions.keys_of_sites())):
        if unused == len(tariffs):
            raise InputError(
                f"No session of {records.source} is at a site that has a tariff in `sites=`. Use the "
                "same names in both columns `site`."
            )
        log.warning("no session is at %d of the sites that have a tariff in `sites=`.", unused)


def _warn_of_too_low_limits(
    records: SessionHistory, sites: Sites, settings: DispatchSettings
) -> None:
    """Warn of sessions whose lowest charging power is above their site's limit."""
    keys = records.sessions.keys_of_sites()
    phases = records.sessions.phase_counts(settings.chargers.phases)
    lowest_kw = settings.chargers.min_kw(phases)
    weights = limit_weights(phases, lowest_kw, sites.are_per_phase(keys), settings.chargers)
    if len(rows := np.flatnonzero(weights * lowest_kw > sites.highest_kw(keys) + 1e-9)):
        log.warning(
            "%s sessions cannot charge, since their limit is never as high as the least that they "
            "can draw (6 A). One is %r, which needs %g kW.",
            *(f"{len(rows):,}", str(records.sessions.ids[rows[0]]), lowest_kw[rows[0]]),
        )


def _check_names(records: SessionHistory, sites: Sites, listed: Texts | None) -> None:
    """Refuse limits that can apply to no session, and warn of names that may be misspelt."""
    if records.sessions.sites is None:
        raise InputError(
            f"{records.source} has no column `site`, so the limits of `sites=` apply to nothing. Add "
            "it, or give one limit for all with `site_limit=`."
        )
    used = pd.unique(records.sessions.sites)
    unlisted = used[~np.isin(site_keys(used), sites.keys)]
    if listed is not None and len(unused := pd.Index(listed).difference(pd.Index(used))):
        if len(unused) == len(listed):
            raise InputError(
                f"No session of {records.source} is at a site of `sites=`. That lists "
                f"{_first_few(listed)}, and the sessions name {_first_few(used)}. Use the same names."
            )
        log.warning("no session is at %s, which `sites=` lists.", _first_few(np.asarray(unused)))
    if len(unlisted) and np.isinf(sites.default_kw).all():
        log.warning(
            "`sites=` has no limit for %s. `site_limit=` gives the others one.",
            _first_few(unlisted),
        )


def _first_few(names: Texts) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(map(repr, names[:3])) + more
