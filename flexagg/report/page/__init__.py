"""`report.html`: one page about a replay, for a reader who knows nothing of flexagg.

It needs no network and no script. The template escapes all that it is given.
"""

import base64
import functools
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import jinja2

from flexagg.report import style
from flexagg.report.findings import AVERAGE_CO2, Findings
from flexagg.report.page.filters import FILTERS, typeset
from flexagg.report.page.week import week_figure
from flexagg.studies.replay.results import SHORT_KWH, Overview
from flexagg.studies.savings import higher_saving
from flexagg.version import __version__

WORST_DAYS, MAX_SHORT, MAX_SITES = 5, 20, 20
"""The most rows in the tables of the worst days, the short sessions and the sites."""
_PAPER_METHOD = (
    "A published method that aggregates similar cars into orders which the auction can shift."
)
STRATEGIES = {
    "plug_in": "Each car charges on arrival. All savings are measured against this.",
    "timer": "Centres each charge on 03:30, and needs no price forecast.",
    "forecast": "Buys the hours that are forecast to be cheapest, and charges in them.",
    "spot": "Buys the hours that are forecast to be cheapest, but charges in those that really are.",
    "group": "Bids several alternative charging plans, and the auction accepts the cheapest.",
    "fit": "Fits cars into flexible orders, which the auction can shift, guided by past prices.",
    "max_energy": "Puts as much energy as possible into flexible orders, which the auction can shift.",
    **dict.fromkeys(("sa", "sag", "lp", "dp", "dtf"), _PAPER_METHOD),
    "optimal": "Knows all prices and sessions in advance. It is a benchmark, and cannot be traded.",
}
DRIVERS = {
    "known": "Departures and needs are assumed to be known",
    "stated": "Departures and needs are stated by drivers",
    "learned": "Departures and needs are learned",
}
DRIVER_MEANINGS = {
    "known": "The true values are available at plug-in. No real fleet has this information.",
    "stated": "The plans rely on what drivers enter, which may be wrong.",
    "learned": "The plans estimate them from past sessions, and charge early where that is safer.",
}


def page_html(overview: Overview, record: Mapping[str, Any], paths: Sequence[str]) -> str:
    """Return the HTML page about a replay.

    Parameters
    ----------
    overview : Overview
        The strategy that the page is about, with its results by month, day and hour.
    record : mapping
        The replay's JSON record.
    paths : sequence of str
        The paths that the record may mention. The page shows only their file names.
    """
    name, week = overview.strategy, overview.typical_week()
    higher = higher_saving(overview.replay.daily, name, overview.replay.last_day)
    findings = Findings(record, name, asdict(higher) if higher else None)
    currency = findings.currency
    sites = sorted(record["sites"], key=lambda site: -site.get(f"{name}_unserved_kwh", 0))
    return _template().render(
        paths=paths,
        record=record,
        name=name,
        chosen=record["strategies"][name],
        plug_in=record["strategies"]["plug_in"],
        findings=findings,
        currency=currency,
        money=lambda eur: typeset(currency.figure(eur)),
        average_co2=AVERAGE_CO2,
        meanings=STRATEGIES,
        driver_meanings=DRIVER_MEANINGS,
        short_kwh=SHORT_KWH,
        months=overview.months().reset_index().to_dict("records"),
        worst_days=overview.worst_days(WORST_DAYS).reset_index().to_dict("records"),
        week_starts=week.index[0],
        week_images={
            width: base64.b64encode(
                style.rendered(week_figure(week, currency, narrow=width == "narrow"), "svg")
            ).decode()
            for width in ("wide", "narrow")
        },
        short=record["short_sessions"][name][:MAX_SHORT],
        sites=sites[:MAX_SITES],
        timezone=overview.replay.site_timezone,
        version=__version__,
    )


@functools.cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= FILTERS
    return environment.get_template("report.html.j2")
