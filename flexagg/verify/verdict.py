"""What the verifier found."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flexagg.errors import InvalidBidError
from flexagg.market.orders import Bid
from flexagg.model.arrays import Texts


@dataclass(frozen=True)
class Fault:
    """One broken rule: a short name for it, and what breaks it where."""

    rule: str
    detail: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.detail}"


def named_fault(rule: str, ids: Texts, cause: str) -> Iterator[Fault]:
    """Yield a fault that names the first few of these vehicles, if there are any."""
    if len(ids):
        more = f" and {len(ids) - 3:,} more" if len(ids) > 3 else ""
        yield Fault(rule, f"{', '.join(ids[:3])}{more}: {cause}")


@dataclass(frozen=True)
class Verdict:
    """What the verifier found. `str()` explains it."""

    faults: tuple[Fault, ...]
    flatness_waived: bool = False

    @classmethod
    def passed(cls, bid: Bid) -> "Verdict":
        """Return the verdict on a bid that has no faults."""
        return cls((), flatness_waived=bid.flatness_waived)

    @property
    def ok(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        if self.faults:
            return "\n  ".join(["FAILED", *map(str, self.faults)])
        return (
            "valid, but a baseline that breaks the flatness rule"
            if self.flatness_waived
            else "valid"
        )

    def require(self, name: str) -> None:
        """Raise an `InvalidBidError` unless the bid of this name passed."""
        require_no_faults(f"The bid {name}", self.faults)


def require_no_faults(what: str, faults: Iterable[Fault]) -> None:
    """Raise an `InvalidBidError` that lists the faults of what is named, if it has any."""
    if found := tuple(faults):
        raise InvalidBidError(f"{what} does not pass the verifier: {Verdict(found)}")
