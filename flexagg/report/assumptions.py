"""What every output of a trading command says about the assumptions behind its figures."""

from collections.abc import Iterator, Mapping

import numpy as np

from flexagg.market.rules import MarketRules
from flexagg.model.sessions import Sessions
from flexagg.model.settings import DispatchSettings
from flexagg.model.statements import are_known
from flexagg.model.tariff import Tariff

NO_DRIVERS = (
    "These sessions name no vehicle or charger, so only the whole fleet's habits can be learned. "
    "Each driver's own would save more."
)


def peak_fee_assumptions(tariff: Tariff | None, slot_minutes: int, sites: int) -> Iterator[str]:
    """Yield how a peak fee was charged on so many sites, if the tariff has one."""
    if tariff is None or not tariff.has_peak_fee:
        return
    whose = "the fleet's, as one site" if sites == 1 else f"that of each of {sites:,} sites"
    yield (
        f"The peak fee is charged on the highest mean load over {slot_minutes} minutes in each month: "
        f"{whose}. Part of a month is charged by its days. The site's other consumption is not counted."
    )
    yield (
        "No plan allows for the peak fee. So `optimal`, which pays it too, is no bound, and no share of "
        "its saving is given. A site limit can lower the fee."
    )


def driver_assumptions(
    sessions: Sessions, settings: DispatchSettings, *, is_live: bool = False
) -> Iterator[str]:
    """Yield what dispatch believes of these sessions' departures and needs."""
    learned = (
        "learned from past sessions, and missing energy weighs "
        f"{settings.shortfall_cost_eur_mwh:g} EUR/MWh against the price"
    )
    if settings.drivers == "learned":
        yield f"Departures and needs are {learned}."
        if len(sessions) and not sessions.names_drivers:
            yield NO_DRIVERS
    elif is_live:
        yield f"Drivers are assumed to be known from what they state. What they leave blank is {learned}."
    elif are_known(sessions, settings):
        yield (
            "Drivers are assumed to be known: each true departure and need is told at plug-in. Real "
            "drivers are not, and save less; `drivers=learned` changes that."
        )
        return
    else:
        stated_utc, stated_kwh = sessions.statements()
        is_known = np.isnan(stated_kwh) | (np.isnan(stated_utc) & (settings.ready_by is None))
        yield "Dispatch trusts what drivers state."
        if is_known.any():
            yield (
                f"In {100 * is_known.mean():.3g}% of the sessions, a departure or a need is not stated. "
                "There, drivers are assumed to be known: what happened stands for the statement."
            )
    if settings.ready_by:
        yield f"A driver who states no departure is taken to leave at {settings.ready_by}."


def charging_assumptions(
    sessions: Sessions, settings: DispatchSettings, charging: Mapping[str, str]
) -> Iterator[str]:
    """Yield the rules for vehicles that pause, given each strategy's value of `charging`."""
    if not sessions.pausing(settings.charging).any():
        return
    chargers = settings.chargers
    one_kw, three_kw = chargers.min_kw(np.array([1, 3]))
    usual = (
        f"Its number of phases is {chargers.phases}"
        if chargers.phases
        else "which it has above 7.4 kW"
    )
    stated = (
        "unless the column `phases` says otherwise"
        if sessions.phases is None
        else "where `phases` is empty"
    )
    yield (
        f"A vehicle that may pause has at most {settings.possible_runs} runs, each of at least "
        f"{settings.min_run_minutes:g} minutes. It draws nothing or at least 6 A: {one_kw:.2f} kW, or "
        f"{three_kw:.2f} kW on three phases{'.' if chargers.phases else ','} {usual} {stated}."
    )
    if unbroken := [name for name, mode in charging.items() if mode == "all_unbroken"]:
        yield f"These strategies need unbroken profiles, and keep them: {', '.join(unbroken)}."


def impact_assumptions(impact: float | str) -> list[str]:
    """Return the sentence on the market's setting `impact`, if there is one."""
    slope = impact if isinstance(impact, str) else f"{impact:g}"
    sentence = (
        f"The fleet is assumed to raise a slot's price by {slope} EUR/MWh for each 100 MW. The given "
        "prices are taken as those without it."
    )
    return [sentence] if impact else []


def intraday_assumptions(
    settings: DispatchSettings, rules: MarketRules, source: str | None = None
) -> list[str]:
    """Return the sentences on intraday trades, if there are any. `source` is a file of their prices."""
    if (spread := settings.intraday_spread_eur_mwh) is None:
        return []
    decided = f"Intraday trades are decided at spot and {spread:g} EUR/MWh against the buyer"
    settled = (
        f"and settled at {source}" if source else "and settled so unless a real price is given"
    )
    loses = (
        f"It is above the imbalance spread of {rules.imbalance_spread_eur_mwh:g}, at which a trade "
        "that closes a forecast error lowers the risk but costs money."
    )
    return [
        f"{decided}, {settled}. That spread is an assumption, not a market price.",
        *[loses] * (spread > rules.imbalance_spread_eur_mwh),
    ]
