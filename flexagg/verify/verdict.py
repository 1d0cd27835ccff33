"""The result of a verification: the faults that were found, and the error that reports them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from flexagg.errors import InvalidBidError
from flexagg.market.orders import Bid
from flexagg.model.arrays import Texts


@dataclass(frozen=True)
class Fault:
    """One violation of a rule.

    Attributes
    ----------
    rule : str
        A short name for the rule, such as "flatness" or "stay".
    detail : str
        Which order or vehicles violate it, and how.
    """

    rule: str
    detail: str

    def __str__(self) -> str:
        return f"{self.rule}: {self.detail}"


@dataclass(frozen=True)
class Verdict:
    """The result of `verify_bid`. `str(verdict)` explains it.

    Attributes
    ----------
    faults : tuple of Fault
        The violations that were found.
    flatness_waived : bool
        Whether the bid passed as a baseline, whose orders need not be flat.
    """

    faults: tuple[Fault, ...]
    flatness_waived: bool = False

    @classmethod
    def passed(cls, bid: Bid) -> "Verdict":
        """Return the verdict on a bid that has no faults."""
        return cls((), flatness_waived=bid.flatness_waived)

    @property
    def ok(self) -> bool:
        """Whether no fault was found."""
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
        """Raise an `InvalidBidError` if there is a fault. `name` names the bid in its message."""
        require_no_faults(f"The bid {name}", self.faults)


def named_fault(rule: str, ids: Texts, cause: str) -> Iterator[Fault]:
    """Yield one fault that names the first three of these ids, or nothing if there are none."""
    if len(ids):
        more = f" and {len(ids) - 3:,} more" if len(ids) > 3 else ""
        yield Fault(rule, f"{', '.join(ids[:3])}{more}: {cause}")


def require_no_faults(what: str, faults: Iterable[Fault]) -> None:
    """Raise an `InvalidBidError` that lists the faults, if any. `what` names what was checked."""
    if found := tuple(faults):
        raise InvalidBidError(f"{what} does not pass the verifier: {Verdict(found)}")
