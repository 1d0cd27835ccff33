"""Format numbers, dates and amounts of money for sentences, in the currency that the reader chose."""

import math
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from flexagg.errors import InputError
from flexagg.formats.tabular.currencies import DKK_PER_EUR, find_unit

_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_PRICE = re.compile(
    rf"((?:=\s*{_NUMBER}\s*,[^=]{{3,20}})*=\s*{_NUMBER}|(?:\d+,)*{_NUMBER})\s* EUR/MWh"
)
"""A price in a sentence: one number, or bands of clock hours from their first equals sign on."""


@dataclass(frozen=True)
class Currency:
    """The currency in which amounts are shown. All calculations are in EUR."""

    code: str = "EUR"
    per_eur: float = 1.0
    """The price of one euro."""

    @classmethod
    def of(cls, code: str, rate: float | None) -> "Currency":
        """Check a currency's code and rate. Only the Danish krone, which is pegged, needs no rate."""
        code = code.strip().upper()
        if not re.fullmatch("[A-Z]{3}", code) or find_unit(code)[0] != code:
            raise InputError(
                f"`currency={code}` is no currency code. Write one such as DKK or NOK."
            )
        if code == "EUR":
            if rate is not None:
                raise InputError(
                    "`currency_rate=` is the price of a euro. Name its `currency=` too."
                )
            return cls()
        if rate is None and code != "DKK":
            raise InputError(
                f"{code} has no fixed exchange rate here. Give `currency_rate=` with the price of one "
                f"euro in {code}."
            )
        return cls(code, rate or DKK_PER_EUR)

    @property
    def note(self) -> str:
        """A sentence that states the exchange rate. It is empty for EUR."""
        if self.code == "EUR":
            return ""
        peg = ", the krone's peg" * ((self.code, self.per_eur) == ("DKK", DKK_PER_EUR))
        return (
            f"Amounts are converted at {self.per_eur:,.10g} {self.code} per euro{peg}. The CSV and "
            "JSON files are in euros."
        )

    def figure(self, eur: float) -> str:
        """Convert an amount, and format it in whole units, or with two decimals if it is below ten.

        >>> Currency().figure(1234.56), Currency().figure(4.321), Currency("DKK", 7.46).figure(10)
        ('1,235', '4.32', '75')
        """
        value = eur * self.per_eur
        return number(value, 2 if 0.005 <= abs(value) < 9.995 else 0)

    def amount(self, eur: float) -> str:
        """Return `figure` followed by the currency's code."""
        return f"{self.figure(eur)} {self.code}"

    def span(self, first_eur: float, second_eur: float) -> str:
        """Format the two ends of an interval, the lower first."""
        return " to ".join(map(self.figure, sorted((first_eur, second_eur))))

    def with_prices_converted(self, sentence: str) -> str:
        """Convert the prices that a sentence gives in EUR/MWh.

        >>> Currency("DKK", 7.46).with_prices_converted("17-21=100,21-17=10 EUR/MWh, or 1 EUR/MWh")
        '17-21=746,21-17=74.6 DKK/MWh, or 7.46 DKK/MWh'
        """

        def rounded(value: float) -> str:
            return f"{value:.4g}" if abs(value) < 1000 else f"{value:.0f}"

        def converted(price: re.Match[str]) -> str:
            values = re.sub(
                rf"(^|=\s*)({_NUMBER})",
                lambda found: found[1] + rounded(float(found[2]) * self.per_eur),
                price[1] if "=" in price[1] else price[1].replace(",", ""),
            )
            return f"{values} {self.code}/MWh"

        return sentence if self.code == "EUR" else _PRICE.sub(converted, sentence)


def number(value: float, decimals: int = 0) -> str:
    """Format a number with thousands separators, or NaN as a dash."""
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if math.isfinite(value) else "-"


def share(pct: float) -> str:
    """Format a percentage so that only zero reads as zero.

    >>> share(0), share(0.01), share(5.46)
    ('0%', 'under 0.1%', '5.5%')
    """
    return "0%" if pct == 0 else "under 0.1%" if 0 < pct < 0.05 else f"{number(pct, 1)}%"


def counted(count: float, noun: str) -> str:
    """Format a count with its noun, such as "1 day" or "1,200 days"."""
    return f"{count:,.0f} {noun}{'s' * (round(count) != 1)}"


def day(date: Any, weekday: bool = False) -> str:
    """Format a date as "25 Oct 2024", optionally after its weekday."""
    moment = pd.Timestamp(date)
    return f"{moment:%a} " * weekday + f"{moment.day} {moment:%b %Y}"
