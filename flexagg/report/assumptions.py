"""What every output of a trading command says about the assumptions behind its figures.

Write a price as "7.4 EUR/MWh", so that a report in another currency can convert it.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.carbon import CarbonIntensity
from flexagg.model.prices import gaps_text
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.statements import are_known
from flexagg.model.tariff import Tariff

NO_DRIVERS = (
    "The sessions name no vehicle or charger, so departures and needs can be learned only for the fleet "
    "as a whole. Learning them for each driver would save more."
)


def peak_fee_assumptions(tariff: Tariff | None, slot_minutes: int, sites: int) -> Iterator[str]:
    """Yield how a peak fee was charged on this number of sites, if the tariff has one."""
    if tariff is None or not tariff.has_peak_fee:
        return
    whose = (
        "the fleet counts as one site"
        if sites == 1
        else f"each of the {sites:,} sites pays its own"
    )
    yield (
        f"The peak fee is charged on each month's highest {slot_minutes}-minute mean load, and {whose}. "
        "A partial month is charged pro rata. The site's other consumption is not included."
    )
    yield (
        "No strategy plans for the peak fee. `optimal` pays it too and is therefore not an upper bound, "
        "so no share of the optimal saving is given. A site limit can lower the fee."
    )


def power_assumptions(assumed_kw: float | None, assumed_pct: float) -> list[str]:
    """Return the sentence on the charging power that was assumed for a share of the records, if any."""
    if assumed_kw is None:
        return []
    which = "The records" if assumed_pct == 100 else f"{assumed_pct:.3g}% of the records"
    return [
        f"{which} state no charging power, so {assumed_kw:g} kW is assumed, or more where a session's "
        "energy requires it."
    ]


def co2_assumptions(
    co2: CarbonIntensity | None, span_utc: tuple[int, int], timezone: str
) -> Iterator[str]:
    """Yield the source of the carbon intensity, and the gaps that were filled within a span of time."""
    if co2 is None:
        return
    yield (
        f"Emissions are the load times the average, not the marginal, CO2 intensity in "
        f"{co2.series.source}. The strategies minimise cost, and do not plan for emissions."
    )
    if gaps := co2.interpolated_between(*span_utc):
        yield (
            f"The CO2 intensity is missing {gaps_text(gaps, timezone)}. The mean of the values before "
            "and after each gap is used."
        )


def assumed_known_pct(sessions: Sessions, settings: DispatchSettings) -> float:
    """Return the percentage of sessions whose true departure or need a replay is told at plug-in."""
    if settings.drivers != "stated" or len(sessions) == 0:
        return 100.0 * (settings.drivers == "known")
    stated_utc, stated_kwh = sessions.statements()
    is_known = np.isnan(stated_kwh) | (np.isnan(stated_utc) & (settings.ready_by is None))
    return float(100 * is_known.mean())


def driver_assumptions(
    sessions: Sessions, settings: DispatchSettings, *, is_live: bool = False
) -> Iterator[str]:
    """Yield what dispatch assumes about these sessions' departures and needs."""
    learned = (
        "learned from past sessions, and the plans count energy that is missing at departure as a cost "
        f"of {settings.shortfall_cost_eur_mwh:g} EUR/MWh"
    )
    if settings.drivers == "learned":
        yield f"Departure times and energy needs are {learned}."
        if len(sessions) and not sessions.names_drivers:
            yield NO_DRIVERS
    elif is_live:
        yield (
            "Departure times and energy needs are assumed to be known from what drivers state. Values "
            f"that they leave blank are {learned}."
        )
    elif are_known(sessions, settings):
        yield (
            "Each session's true departure time and energy need are assumed to be known at plug-in. A "
            "real fleet must estimate them, and saves less; `drivers=learned` changes that."
        )
        return
    else:
        yield "Charging is planned for the departure time and energy need that each driver states."
        if known_pct := assumed_known_pct(sessions, settings):
            yield (
                f"In {known_pct:.3g}% of the sessions, the departure or the need is not "
                "stated. There, the true value is assumed to be known at plug-in."
            )
    if settings.ready_by:
        yield f"A driver who states no departure time is assumed to leave at {settings.ready_by}."


def charging_assumptions(
    sessions: Sessions, settings: DispatchSettings, charging: Mapping[str, str]
) -> Iterator[str]:
    """Yield the rules for vehicles that pause, given each strategy's value of `charging`."""
    if not sessions.pausing(settings.charging).any():
        return
    chargers = settings.chargers
    one_kw, three_kw = chargers.min_kw(np.array([1, 3]))
    usual = (
        f"The number of phases is assumed to be {chargers.phases}"
        if chargers.phases
        else "Three phases are assumed above 7.4 kW"
    )
    stated = (
        "unless the column `phases` says otherwise"
        if sessions.phases is None
        else "where the column `phases` is empty"
    )
    yield (
        f"A vehicle that may pause charges in at most {settings.possible_runs} periods, each of at least "
        f"{settings.min_run_minutes:g} minutes. While charging it draws at least 6 A: {one_kw:.2f} kW on "
        f"one phase, or {three_kw:.2f} kW on three. {usual}, {stated}."
    )
    if unbroken := [name for name, mode in charging.items() if mode == "all_unbroken"]:
        yield f"These strategies need uninterrupted charging, so they never pause: {', '.join(unbroken)}."


def impact_assumptions(impact: float | str) -> list[str]:
    """Return the sentence on the market's setting `impact`, if there is one."""
    slope = impact if isinstance(impact, str) else f"{impact:g}"
    sentence = (
        f"The fleet is assumed to raise the price by {slope} EUR/MWh for each 100 MW of load. The given "
        "prices are treated as the prices without the fleet."
    )
    return [sentence] if impact else []


def intraday_assumptions(
    settings: DispatchSettings, rules: MarketRules, source: str | None = None
) -> list[str]:
    """Return the sentences on intraday trades, if there are any. `source` is a file of their prices."""
    if (spread := settings.intraday_spread_eur_mwh) is None:
        return []
    decided = (
        f"Intraday trades are decided as if a purchase cost {spread:g} EUR/MWh more than spot, and a "
        "sale earned that much less."
    )
    settled = (
        f"They are settled at the prices in {source}."
        if source
        else "They are settled that way too, unless a real price is given."
    )
    loses = (
        f"The intraday spread is above the imbalance spread of {rules.imbalance_spread_eur_mwh:g} "
        "EUR/MWh. At those spreads, a trade that corrects a forecast error lowers the risk but costs money."
    )
    return [
        f"{decided} {settled} The spread is an assumption, not a market price.",
        *[loses] * (spread > rules.imbalance_spread_eur_mwh),
    ]
