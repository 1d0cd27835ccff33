"""What the verifier found."""

from dataclasses import dataclass

from flexagg.errors import InvalidBidError
from flexagg.market.orders import Bid


@dataclass(frozen=True)
class Fault:
    """One broken rule: a short name for it, and what breaks it where."""

    rule: str
    detail: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.detail}"


@dataclass(frozen=True)
class Verdict:
    """What the verifier found. `str()` explains it."""

    faults: tuple[Fault, ...]
    flatness_waived: bool = False

    @classmethod
    def passed(cls, bid: Bid) -> "Verdict":
        """That on a bid without faults."""
        return cls((), flatness_waived=not bid.flat and bool(bid.orders))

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
        """Raise unless the bid of this name passed."""
        if self.faults:
            raise InvalidBidError(f"The bid {name} does not pass the verifier: {self}")
