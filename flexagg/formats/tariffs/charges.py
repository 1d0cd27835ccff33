"""Work out which charges of a price list follow each other, and to which of them a rebate belongs.

The list does not say either. Both are inferred from each record's company, dates, sign, note and code.
"""

import datetime as dt
import itertools
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexagg.model.arrays import Floats

_FILLER = re.compile(
    r"\ba/s\b|rabat\w*|\b(rebate|discount|midlertidig\w*|temporary|på|af|til|for|on|of)\b"
)
"""These words of a note do not say which charge it is about."""
_DISTINCTIONS = (r"[abc]\d?", "lav|høj", r"\w+tarif")
"""Words for the class of customer, the voltage and the kind of tariff, in which related notes agree."""
_REBATE_SUFFIX = r"[\W_]+R[A-Z]*"


@dataclass(frozen=True, eq=False)
class Record:
    """A charge's 24 hourly prices from `first_day` until before `end_day`, and its row in the list."""

    row: int
    first_day: dt.date
    end_day: dt.date
    prices: Floats
    note: str


@dataclass(frozen=True, eq=False)
class Charge:
    """All records of one company's code, by their first days. `name` is unique in the list."""

    name: str
    code: str
    company: str
    records: list[Record]

    @property
    def first_day(self) -> dt.date:
        return self.records[0].first_day

    @cached_property
    def is_rebate(self) -> bool:
        return all((record.prices <= 0).all() for record in self.records)

    @cached_property
    def varies_by_hour(self) -> bool:
        return any(np.ptp(record.prices) for record in self.records)

    @cached_property
    def words(self) -> set[str]:
        """The words by which its notes describe it."""
        return _words(" ".join(record.note for record in self.records))

    @cached_property
    def spans(self) -> dict[Record, tuple[dt.date, dt.date]]:
        """The days of each record. One that is open-ended lasts until the next begins."""
        spans = {}
        for record in self.records:
            later = (each.first_day for each in self.records if each.first_day > record.first_day)
            end_day = record.end_day
            spans[record] = (
                record.first_day,
                next(later, end_day) if end_day == dt.date.max else end_day,
            )
        return spans

    def holds_during(self, first_day: dt.date, end_day: dt.date) -> bool:
        return any(first < end_day and first_day < end for first, end in self.spans.values())

    def overlaps(self, other: "Charge") -> bool:
        return any(self.holds_during(*span) for span in other.spans.values())

    def adjoins(self, other: "Charge") -> bool:
        """Return whether one of the two starts on the day on which the other ends."""
        pairs = itertools.product(self.spans.values(), other.spans.values())
        return any(one[0] == two[1] or one[1] == two[0] for one, two in pairs)


def successions(charges: list[Charge]) -> list[list[Charge]]:
    """Group charges into chains whose members follow each other in time, and never overlap.

    A flat charge never follows another company's, since national charges are in the same list.
    """
    chains: list[list[Charge]] = []
    for charge in sorted(charges, key=lambda charge: charge.first_day):
        for chain in chains:
            are_hourly = charge.varies_by_hour and chain[-1].varies_by_hour
            is_related = are_hourly or charge.company == chain[-1].company
            if is_related and not any(map(charge.overlaps, chain)):
                chain.append(charge)
                break
        else:
            chains.append([charge])
    return chains


def main_charges(charges: list[Charge]) -> list[Charge]:
    """Return the codes under which one company's tariff has run, in order; or none if that is unclear.

    They are those that vary by the hour, and any flat one that alone comes right before or after them.
    """
    chain = [charge for charge in charges if charge.varies_by_hour] or charges
    if len(successions(chain)) != 1 or len({charge.company for charge in chain}) > 1:
        return []
    while True:
        candidates = [charge for charge in charges if _continues(charge, chain)]
        alone = [charge for charge in candidates if sum(map(charge.overlaps, candidates)) == 1]
        if not alone:
            return sorted(chain, key=lambda charge: charge.first_day)
        chain = chain + alone


def _continues(charge: Charge, chain: list[Charge]) -> bool:
    return not any(map(charge.overlaps, chain)) and any(
        charge.company == other.company
        and charge.adjoins(other)
        and not _contradict(charge.words, other.words)
        and not _are_unrelated(charge.words, other.words)
        for other in chain
    )


def owners(rebate: Charge, record: Record, charges: list[Charge]) -> set[Charge]:
    """Return the charges that a rebate's record reduces: one, or several that follow each other.

    The candidates are the company's charges on those dates, unless their notes contradict the record's.
    The best has a matching note, then a matching code, and then the most words in common. If nothing
    tells between charges that hold at the same time, the rebate belongs to none.
    """
    words, ranks = _words(record.note), {}
    for charge in charges:
        if charge.company != rebate.company or not charge.holds_during(*rebate.spans[record]):
            continue
        shared = words & charge.words
        note_matches = bool(shared) and shared in (words, charge.words)
        code_matches = _is_code_of_rebate(rebate.code, charge.code)
        points_elsewhere = _are_unrelated(words, charge.words) or re.fullmatch(
            f".+{_REBATE_SUFFIX}", rebate.code.upper()
        )
        if not _contradict(words, charge.words) and (
            note_matches or code_matches or not points_elsewhere
        ):
            ranks[charge] = note_matches, code_matches, len(shared)
    best = [charge for charge, rank in ranks.items() if rank == max(ranks.values())]
    return {*best} if len(successions(best)) == 1 else set()


def _is_code_of_rebate(rebate: str, charge: str) -> bool:
    """Tell whether a code is a charge's with a suffix, or with an R for one or two of its characters.

    >>> [_is_code_of_rebate(code, "10TR_C") for code in ("10TR_C R", "10RE_C", "10RE_B", "10TR_C2 R")]
    [True, True, False, False]
    """
    rebate, charge = rebate.upper(), charge.upper()
    if re.fullmatch(rf"{re.escape(charge)}([\W_]+[^\W_]+|R[A-Z]*)", rebate):
        return True
    return any(
        rebate[:at] + rebate[at + width :] == charge[:at] + charge[at + width :]
        for at in range(len(rebate))
        for width in (1, 2)
        if rebate[at] == "R" and len(rebate) == len(charge) > width
    )


def _words(note: str) -> set[str]:
    return {*re.findall(r"\w+", _FILLER.sub(" ", note.casefold()))}


def _contradict(words: set[str], others: set[str]) -> bool:
    """Tell whether two notes name different classes of customer, voltages or kinds of tariff."""
    return any(
        _are_unrelated(*({*filter(re.compile(kind).fullmatch, note)} for note in (words, others)))
        for kind in _DISTINCTIONS
    )


def _are_unrelated(words: set[str], others: set[str]) -> bool:
    return bool(words and others and not words & others)
