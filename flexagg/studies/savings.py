"""A cost against the two references: charging at plug-in, and the optimum."""

import math

REFERENCES = ("plug_in", "optimal")


def savings(cost_eur: float, plug_in_eur: float, optimal_eur: float) -> dict[str, float]:
    """Return the saving and its percentages. There are none where plug-in does not cost money.

    >>> savings(85, plug_in_eur=100, optimal_eur=80)
    {'cost_eur': 85, 'saving_eur': 15, 'reduction_pct': 15.0, 'share_of_optimal_pct': 75.0}
    """
    saving_eur = plug_in_eur - cost_eur
    share_pct = percent(saving_eur, plug_in_eur - optimal_eur) if plug_in_eur > 0 else math.nan
    return {
        "cost_eur": cost_eur,
        "saving_eur": saving_eur,
        "reduction_pct": percent(saving_eur, plug_in_eur),
        "share_of_optimal_pct": share_pct,
    }


def percent(part: float, whole: float) -> float:
    """Return the part as a percentage, or NaN unless the whole is positive beyond round-off."""
    return 100 * part / whole if whole > 1e-9 else math.nan
