"""`report.html`: one page about a replay, for a reader who knows nothing of flexagg.

It needs no network and no script. The template escapes all that it is given.
"""

import base64
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from flexagg.report import style
from flexagg.report.figures import week_figure
from flexagg.report.page import wording
from flexagg.studies.replay.results import SHORT_KWH, Overview
from flexagg.version import __version__

WORST_DAYS, MAX_SHORT, MAX_SITES = 5, 20, 20
"""The most rows in the tables of the worst days, the short sessions and the sites."""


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
    sites = sorted(record["sites"], key=lambda site: -site.get(f"{name}_unserved_kwh", 0))
    return _template().render(
        paths=paths,
        record=record,
        name=name,
        chosen=record["strategies"][name],
        plug_in=record["strategies"]["plug_in"],
        headline=wording.headline(record, name),
        meanings=wording.STRATEGIES,
        drivers=wording.DRIVERS,
        driver_meanings=wording.DRIVER_MEANINGS,
        short_kwh=SHORT_KWH,
        months=overview.months().reset_index().to_dict("records"),
        worst_days=overview.worst_days(WORST_DAYS).reset_index().to_dict("records"),
        week_starts=week.index[0],
        week_images={
            width: base64.b64encode(
                style.rendered(week_figure(week, narrow=width == "narrow"), "svg")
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
    environment.filters |= wording.FILTERS
    return environment.get_template("report.html.j2")
