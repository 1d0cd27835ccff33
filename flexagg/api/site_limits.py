"""The sites' limits and tariffs that a trading command is given, and whether they fit its sessions."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from flexagg.api.arguments import Limit, TableLike
from flexagg.errors import InputError
from flexagg.forecast.sessions import SessionHistory
from flexagg.formats.frames import table_source
from flexagg.formats.sites import read_limit, read_site_limits, read_site_tariffs
from flexagg.formats.tabular.sheets import Source
from flexagg.model.arrays import Texts
from flexagg.model.market_data import MarketData
from flexagg.model.settings import DispatchSettings
from flexagg.model.sites import Sites, site_keys
from flexagg.model.tariff import Tariff, with_site_tariffs
from flexagg.scheduling import Needs

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SiteLimits:
    """`--sites`, and the options that go with it. A limit is kW, or bands of clock hours."""

    sites: TableLike | None = None
    site_limit: Limit | None = None
    """The limit of each site that the file does not list."""
    portfolio_limit: Limit | None = None

    def __bool__(self) -> bool:
        """Say whether any of the options was given."""
        return any(option is not None for option in vars(self).values())

    @property
    def _table(self) -> Source | None:
        is_none = self.sites is None or (
            isinstance(self.sites, Path | str) and str(self.sites) == "none"
        )
        return None if self.sites is None or is_none else table_source(self.sites, "sites")

    def with_tariffs(
        self,
        market_data: MarketData,
        records: SessionHistory,
        exchange_rate: float | None,
        kept: Tariff | None = None,
    ) -> MarketData:
        """Add the sites' own tariffs. Those of the tariff that is `kept` stand if no table is given."""
        own = kept.sites if kept and self.sites is None else {}
        if self._table and (own := read_site_tariffs(self._table, exchange_rate)):
            _check_tariff_sites(records, own)
        return replace(market_data, tariff=with_site_tariffs(market_data.tariff, own))

    def read(self, records: SessionHistory, kept: Sites, *, are_all: bool = True) -> Sites:
        """Return the limits for these records. Those that are `kept` stand where no option is given.

        Unless the records `are_all`, a listed site may well have none.
        """
        keys, own_kw, other_kw, portfolio_kw = (
            kept.keys,
            kept.own_kw,
            kept.other_kw,
            kept.portfolio_kw,
        )
        if self.site_limit is not None:
            other_kw = read_limit(str(self.site_limit), "--site-limit")
        if self.portfolio_limit is not None:
            portfolio_kw = read_limit(str(self.portfolio_limit), "--portfolio-limit")
        names = None
        if self.sites is not None:
            names, own_kw = (
                read_site_limits(self._table) if self._table else (np.empty(0, object), own_kw[:0])
            )
            in_order = np.argsort(keys := site_keys(names))
            keys, own_kw = keys[in_order], own_kw[in_order]
        sites = Sites(
            keys,
            own_kw,
            other_kw,
            portfolio_kw,
            kept.timezone if kept else records.sessions.timezone,
        )
        if len(keys) and len(records.sessions):
            _check_names(records, sites, names if are_all else None)
        if sites:
            _warn_of_too_low_limits(records, sites)
        return sites


def _check_tariff_sites(records: SessionHistory, tariffs: Mapping[int, Tariff]) -> None:
    if unused := len(np.setdiff1d(list(tariffs), records.sessions.keys_of_sites())):
        if unused == len(tariffs):
            raise InputError(
                f"No session of {records.source} is at a site that has a tariff in --sites. Use the "
                "same names in both columns `site`."
            )
        log.warning("no session is at %d of the sites that have a tariff in --sites.", unused)


def _warn_of_too_low_limits(records: SessionHistory, sites: Sites) -> None:
    needs = Needs.of(records.sessions, DispatchSettings())
    if len(rows := np.flatnonzero(needs.min_power_kw > sites.highest_kw(needs.site_keys))):
        log.warning(
            "%s sessions cannot charge, since their limit is never as high as the least that they "
            "can draw (6 A). One is %r, which needs %g kW.",
            *(f"{len(rows):,}", str(records.sessions.ids[rows[0]]), needs.min_power_kw[rows[0]]),
        )


def _check_names(records: SessionHistory, sites: Sites, listed: Texts | None) -> None:
    """Refuse limits that can apply to no session, and warn of names that may be misspelt."""
    if records.sessions.sites is None:
        raise InputError(
            f"{records.source} has no column `site`, so the limits of --sites apply to nothing. Add "
            "it, or give one limit for all with --site-limit."
        )
    used = pd.unique(records.sessions.sites)
    unlisted = used[~np.isin(site_keys(used), sites.keys)]
    if listed is not None and len(unused := pd.Index(listed).difference(pd.Index(used))):
        if len(unused) == len(listed):
            raise InputError(
                f"No session of {records.source} is at a site of --sites. That lists "
                f"{_some(listed)}, and the sessions name {_some(used)}. Use the same names."
            )
        log.warning("no session is at %s, which --sites lists.", _some(np.asarray(unused)))
    if len(unlisted) and np.isinf(sites.other_kw).all():
        log.warning(
            "--sites has no limit for %s. --site-limit gives the others one.", _some(unlisted)
        )


def _some(names: Texts) -> str:
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(map(repr, names[:3])) + more
