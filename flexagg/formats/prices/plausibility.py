"""Warn of day-ahead prices that cannot be right."""

import logging
import re

import numpy as np

from flexagg.formats.tabular.table import Table
from flexagg.model.prices import (
    CAP_EUR_MWH,
    FLOOR_EUR_MWH,
    OUTSIDE,
    PriceSeries,
    days_text,
    doubtful_days,
)
from flexagg.model.time_grid import DANISH_TIME, time_text

_LOW_EUR_MWH, _LOW_IF_ASSUMED_EUR_MWH = 1, 5
"""If nearly every price is closer to zero than this, they are probably per kWh."""
_OTHER_AUCTION = re.compile(r"(?i)exaa|intra.?day|(?<![a-z])ida ?[123]")

log = logging.getLogger(__name__)


def warn_if_implausible(
    series: PriceSeries, unit: str, *, is_assumed: bool, is_given: bool
) -> None:
    """Warn of doubtful days, and of prices that are far too low for their unit."""
    for cause, days in doubtful_days(series).items():
        example = ""
        if cause == OUTSIDE:
            row = np.argmax((series.eur_mwh < FLOOR_EUR_MWH) | (series.eur_mwh > CAP_EUR_MWH))
            when = time_text(int(series.start_utc[row]), DANISH_TIME)
            example = f" The first is {series.eur_mwh[row]:g}, at {when}."
        log.warning(
            "%s: %s prices are %s on %s.%s If they are missing, empty those cells.",
            *(series.source, series.zone, cause, days_text(days), example),
        )
    high = np.quantile(np.abs(series.eur_mwh), 0.95)
    if 0 < high < (_LOW_IF_ASSUMED_EUR_MWH if is_assumed else _LOW_EUR_MWH):
        log.warning(
            "%s: read as %s, its prices average %.3g EUR/MWh, which may be a thousand times too small. %s",
            *(series.source, unit, series.eur_mwh.mean()),
            "Check the unit." if is_given else "If they are per kWh, give --unit, such as EUR/kWh.",
        )


def warn_of_other_auction(table: Table, column: int) -> None:
    """Warn if a column's heading or the table's title names another auction than the day-ahead."""
    labels = [table.header[column], *(cell for row in table.above for cell in row)]
    if label := next((text for text in labels if _OTHER_AUCTION.search(text[:200])), None):
        log.warning(
            "%s: %r is not the main day-ahead auction, and its prices differ.",
            table.source,
            label[:80],
        )
