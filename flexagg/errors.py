"""The errors that flexagg raises on purpose."""

import re
from collections.abc import Sequence

MAX_FAULTS_SHOWN = 20
ARGUMENT = re.compile(r"`(\w+)=([^`]*)`")
"""How a message names an argument of a public function, with or without a value."""


class InputError(ValueError):
    """A file, setting or argument cannot be used. The message says why, and how to fix it."""

    @classmethod
    def listing(
        cls, source: object, faults: Sequence[str], total: int | None = None
    ) -> "InputError":
        """Return one error that lists several faults, up to `MAX_FAULTS_SHOWN`.

        Parameters
        ----------
        source : object
            The file or setting that has the faults.
        faults : sequence of str
            A line for each fault.
        total : int, optional
            The number of faults found, if `faults` holds only some of them.

        Returns
        -------
        InputError
        """
        total = len(faults) if total is None else total
        if total == 1:
            return cls(f"{source}: {faults[0]}")
        shown = list(faults[:MAX_FAULTS_SHOWN])
        if total > len(shown):
            shown.append(f"and {total - len(shown):,} more")
        return cls("\n  ".join([f"{source} has {total:,} faults:", *shown]))


class WriteError(Exception):
    """A file cannot be written. Earlier results are intact."""


class WorkerError(Exception):
    """A worker process died, or a cluster cannot run the tasks."""


class SolverError(Exception):
    """A solver gave up on a problem that has a solution."""


class InvalidBidError(Exception):
    """A bid breaks the market's rules, or does not charge its vehicles as they require."""


def without_options(error: InputError, names: str, hint: str) -> InputError:
    """Return the error with a hint added, if it asks for an argument that cannot help here.

    `names` is a regular expression that matches the names of those arguments.
    """
    unhelpful = any(re.fullmatch(names, name) for name, _ in ARGUMENT.findall(str(error)))
    return type(error)(f"{error} {hint}.") if unhelpful else error
