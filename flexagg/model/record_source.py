"""Where charging records came from, and what was assumed when they were read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Provenance:
    """The provenance of a set of sessions.

    Attributes
    ----------
    file : str
        The name of the file that held the records, without its folder.
    credit : str or None
        The title, publisher and licence, if the file was recognised as a public data set.
    assumed_power_kw : float or None
        The charging power used for the records that state none, if there are any. [kW]
    assumed_power_pct : float
        The share of the records that state no power. [%]
    raised_power_pct : float
        The share of the records whose power was raised, since they prove a higher one. [%]
    """

    file: str
    credit: str | None = None
    assumed_power_kw: float | None = None
    assumed_power_pct: float = 0.0
    raised_power_pct: float = 0.0
