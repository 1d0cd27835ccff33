"""The sentences that state a result. The terminal and `report.html` both take them from here."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from flexagg.model.prices import SYNTHETIC
from flexagg.report.formatting import Currency, counted, day, number, share
from flexagg.studies.replay.results import SHORT_KWH

PER_CAR = "_per_vehicle_year"
WHOLE_YEAR_DAYS = 330
"""A yearly figure from fewer days is labelled as an extrapolation. Chosen by judgement."""
AVERAGE_CO2 = (
    "CO2 figures use the grid's average emissions in each hour, not the marginal emissions, so they do "
    "not show how much the power system's emissions change."
)

_DRIVERS = {
    "known": "These figures assume that each departure time and energy need is known.",
    "stated": "The plans were based on what drivers stated.",
    "learned": "The departure times and energy needs were learned from past sessions.",
}


@dataclass(frozen=True)
class Findings:
    """What a replay, a reconciliation or a backtest found for one strategy.

    Attributes
    ----------
    record : mapping
        The content of its `summary.json`. A backtest has no keys on cars, drivers or short sessions.
    name : str
        The strategy.
    higher_saving : mapping or None
        The fields of the `HigherSaving` over that strategy, if another one saved more.
    """

    record: Mapping[str, Any]
    name: str
    higher_saving: Mapping[str, Any] | None

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "Findings":
        """Return the findings for the strategy that a record reports."""
        return cls(record, record["reported_strategy"], record["higher_saving"])

    @property
    def currency(self) -> Currency:
        return Currency(**self.record["currency"])

    @property
    def totals(self) -> Mapping[str, Any]:
        totals: Mapping[str, Any] = self.record["strategies"][self.name]
        return totals

    @property
    def suffix(self) -> str:
        """The ending of the keys that the sentences quote: per car and year, where that is known."""
        return PER_CAR if math.isfinite(self.totals.get(f"saving_eur{PER_CAR}", math.nan)) else ""

    @property
    def basis(self) -> str:
        """What the amounts in the sentences refer to."""
        return "per car and year" if self.suffix else "in total"

    @property
    def days(self) -> int:
        """The number of days from the first arrival day to the last."""
        first, last = (dt.date.fromisoformat(self.record[end]) for end in ("from", "to"))
        return (last - first).days + 1

    @property
    def period(self) -> str:
        first, last = day(self.record["from"]), day(self.record["to"])
        return f"on {first}" if first == last else f"from {first} to {last}"

    @property
    def has_peak_fee(self) -> bool:
        return any(row["peak_fee_eur"] for row in self.record["strategies"].values())

    @property
    def assumes_known_drivers(self) -> bool:
        """Whether the plans were told a true departure or need that no driver had stated."""
        return self.record.get("drivers") == "known" or bool(self.record.get("assumed_known_pct"))

    @property
    def learned(self) -> Mapping[str, Any] | None:
        """The totals with learned drivers, if the result assumes known ones and both were replayed."""
        is_compared = self.assumes_known_drivers and self.name == self.record["reported_strategy"]
        return self.record["by_drivers"].get("learned") if is_compared else None

    def value_eur(self, part: str) -> float:
        """Return a part of the saving, such as `supplier_saving`, on the sentences' `basis`."""
        return float(self.totals[f"{part}_eur{self.suffix}"])

    def interval(self, part: str, sign: float = 1) -> str:
        """Return the 95% interval of `value_eur`, or nothing if there are too few days."""
        low, high = (sign * self.value_eur(f"{part}_{end}") for end in ("low", "high"))
        return "" if math.isnan(low) else self.currency.span(low, high)

    def headline(self) -> str:
        """Return who saved how much, the gain over a timer, and the sessions that were left short."""
        would_have = "" if self.record.get("really_traded") else "would have "
        when = "" if self.suffix else f" {self.period}"
        saved = (
            f"With the {self.name} strategy, smart charging {would_have}{self._savings(self.totals)}"
            f"{when}, compared with charging at plug-in."
        )
        return " ".join(filter(None, [saved, self._gain_over_timer(), self._short_sessions()]))

    def _savings(self, totals: Mapping[str, Any]) -> str:
        """Return words such as "saved the supplier 43 EUR and the driver 56 EUR per car and year"."""
        parties = {"supplier": "the supplier"}
        if self.record["tariff"]:
            parties["driver"] = "the driver" if self.suffix else "the drivers"
        clauses, last_verb = [], ""
        for key, party in parties.items():
            saving_eur = totals[f"{key}_saving_eur{self.suffix}"]
            verb = "cost" if self.currency.figure(saving_eur).startswith("-") else "saved"
            amount = self.currency.amount(abs(saving_eur))
            clauses.append(f"{verb} " * (verb != last_verb) + f"{party} {amount}")
            last_verb = verb
        return " and ".join(clauses) + f" {self.basis}" * bool(self.suffix)

    def _gain_over_timer(self) -> str:
        gain_eur = self.value_eur("gain_over_timer")
        if math.isnan(gain_eur) or self.name == "timer":
            return ""
        subject = "Their combined saving is" if self.record["tariff"] else "That is"
        if self.currency.figure(gain_eur) == "0":
            return f"{subject} the same as with a night timer."
        interval = self.interval("gain_over_timer", math.copysign(1, gain_eur))
        return (
            f"{subject} {self.currency.amount(abs(gain_eur))} {'more' if gain_eur > 0 else 'less'} "
            f"than with a night timer{f' (95% interval: {interval})' * bool(interval)}."
        )

    def _short_sessions(self) -> str:
        if (short_pct := self.totals.get("short_sessions_pct")) is None:
            return ""
        sessions = self.record["sessions"]["count"]
        text = f"No car got over {SHORT_KWH} kWh less than at plug-in"
        if short_pct:
            text = (
                f"{short_pct * sessions / 100:,.0f} of {counted(sessions, 'session')} "
                f"({share(short_pct)}) got over {SHORT_KWH} kWh less than at plug-in"
            )
        return f"{text}. {self._drivers()}"

    def _drivers(self) -> str:
        """Return what the plans knew of each departure and need."""
        text = _DRIVERS[drivers := self.record["drivers"]]
        if drivers == "stated" and self.record.get("really_traded"):
            return (
                "The plans were based on what drivers stated, and otherwise on their past sessions."
            )
        if drivers == "stated" and (known_pct := self.record.get("assumed_known_pct")):
            return (
                f"For {share(known_pct)} of the sessions, these figures assume that a departure time or "
                "energy need is known although the driver did not state it."
            )
        return text

    def comparison(self) -> str:
        """Return how much more another strategy saved and at what risk, or nothing if none did."""
        if not (higher := self.higher_saving):
            return ""
        money, other = self.currency, self.record["strategies"][higher["strategy"]]
        years = self.record["sessions"]["vehicle_years"] if self.suffix else 1
        lead, low, high = (higher[f"lead{end}_eur"] / years for end in ("", "_low", "_high"))
        if money.figure(lead) == "0":
            return ""
        interval = "" if math.isnan(low) else f" (95% interval: {money.span(low, high)})"
        verb, more = ("saved", "more") if other["saving_eur"] >= 0 else ("lost", "less")
        sentences = [
            f"The {higher['strategy']} strategy {verb} {money.amount(lead)} {more} than {self.name} "
            f"{self.basis}{interval}.",
            f"Its imbalance was {share(other['imbalance_pct'])} of the energy, against "
            f"{share(self.totals['imbalance_pct'])}, and the fleet's saving on its worst day was "
            f"{money.amount(other['worst_day_saving_eur'])}, against "
            f"{money.amount(self.totals['worst_day_saving_eur'])}.",
        ]
        if other.get("short_sessions_pct") or self.totals.get("short_sessions_pct"):
            sentences.append(
                f"It left {share(other['short_sessions_pct'])} of the sessions short, against "
                f"{share(self.totals['short_sessions_pct'])}."
            )
        if math.isfinite(break_even := higher["break_even_imbalance_eur_mwh"]):
            sentences.append(
                f"It would lose its lead if imbalance cost {money.amount(break_even)}/MWh more."
            )
            if not self.record["imbalance_prices"]:
                sentences.append(
                    "Real imbalance prices vary more than the fixed spread assumed here."
                )
        return " ".join(sentences)

    def emissions(self) -> str:
        """Return the change in emissions against plug-in, or nothing if no intensity was given."""
        if not self.record["co2"]:
            return ""
        saved_kg, pct = (
            self.totals[key]
            for key in (f"average_co2_saving_kg{self.suffix}", "average_co2_reduction_pct")
        )
        return (
            f"Charging emitted {number(abs(saved_kg), 1)} kg CO2 {'less' if saved_kg >= 0 else 'more'} "
            f"{self.basis} ({share(abs(pct))}) than at plug-in, by the grid's average emissions, not "
            "the marginal ones."
        )

    def cautions(self) -> Iterator[str]:
        """Yield what a reader must know before quoting the headline."""
        record, money, strategies = self.record, self.currency, self.record["strategies"]
        if record["prices"]["zone"] == SYNTHETIC:
            yield "The prices are synthetic, so the figures say nothing about a real market."
        if learned := self.learned:
            yield (
                "If departures and needs must be learned from past sessions, as in a real fleet, the "
                f"{self.name} strategy would have {self._savings(learned)}, and left "
                f"{share(learned['short_sessions_pct'])} of the sessions short."
            )
        elif self.assumes_known_drivers:
            yield (
                "A real fleet must estimate departures and needs, and can expect a lower saving and "
                "some short sessions."
            )
        if self.suffix and self.days < WHOLE_YEAR_DAYS:
            yield (
                f"The yearly figures are extrapolated from {counted(self.days, 'day')}; other seasons "
                "differ."
            )
        if self.has_peak_fee:
            yield (
                f"The drivers' part includes a fee on the monthly peak: "
                f"{money.amount(self.totals['peak_fee_eur'])} in total, against "
                f"{money.amount(strategies['plug_in']['peak_fee_eur'])} at plug-in. No strategy plans "
                "for this fee, not even the optimum, so no share of the optimal saving is given."
            )
        if record.get("load_is_estimated"):
            yield (
                "This is an estimate: where meter readings are missing, the load is derived from the "
                "charging plans and the session records."
            )
        if days := record.get("preliminary_days"):
            yield f"The auction results of {counted(len(days), 'day')} are preliminary."
        less_kwh = self.totals["unserved_kwh"] - strategies["plug_in"]["unserved_kwh"]
        if less_kwh > 0.05:
            yield (
                f"Smart charging delivered {number(less_kwh, 1)} kWh less than charging at plug-in. "
                "Energy that was not delivered does not count as a saving."
            )
        windfalls = [
            f"{money.amount(-row['imbalance_beyond_spot_eur'])} for {name}"
            for name, row in strategies.items()
            if row["imbalance_beyond_spot_eur"] <= -0.005
        ]
        if windfalls:
            yield (
                "Part of the total saving is a windfall, from imbalance that happened to be settled at "
                f"better prices than spot: {', '.join(windfalls)}."
            )
