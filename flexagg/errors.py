"""The errors that flexagg raises on purpose."""

from collections.abc import Sequence

MAX_FAULTS_SHOWN = 20


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message says why, and how to mend it."""

    @classmethod
    def listing(
        cls, source: object, faults: Sequence[str], total: int | None = None
    ) -> "InputError":
        """One error for all the faults of `source`; `total` counts those not spelled out too."""
        total = len(faults) if total is None else total
        if total == 1:
            return cls(f"{source}: {faults[0]}")
        shown = list(faults[:MAX_FAULTS_SHOWN])
        if total > len(shown):
            shown.append(f"and {total - len(shown):,} more")
        return cls("\n  ".join([f"{source} has {total:,} faults:", *shown]))


class WriteError(Exception):
    """A file cannot be written. Earlier results are whole."""


class WorkerError(Exception):
    """A worker process died."""


class SolverError(Exception):
    """A solver gave up on a problem that has a solution."""


class InvalidBidError(Exception):
    """A bid breaks the market's rules, or fails its vehicles."""
