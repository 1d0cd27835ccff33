"""The paper's claims, each with the test that our value must pass and its kind of evidence.

A claim's key is a measure and a strategy, as in `participation_pct.dp`. With `40k` in it, it is
about the fleets of 40,000 vehicles only.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

Kind = Literal["example", "fitted", "target", "independent"]
"""How much a match with a claim proves.

- `example`: it is worked out in the paper's text, or holds by construction.
- `fitted`: a setting was fitted to this number.
- `target`: the paper's pseudo-code is ambiguous, and we chose the reading that matches this number
  or those from which it follows.
- `independent`: nothing was chosen to match it.
"""

HEURISTICS = ("lp", "dp", "dtf")
MAX_RELATIVE_TOLERANCE = 0.1
"""No tolerance is wider than this share of the paper's value. It was chosen by judgement."""


@dataclass(frozen=True)
class Claim:
    """A claim holds if our value lies from `lowest` to `highest`."""

    paper: str
    """What the paper says."""
    test: str
    """The accepted range, in words."""
    lowest: float = -math.inf
    highest: float = math.inf
    value: float | None = None
    """The paper's number, if it gives one."""
    kind: Kind = "independent"

    def holds(self, ours: float) -> bool:
        """Return whether our value passes the test."""
        return self.lowest <= ours <= self.highest


@dataclass(frozen=True)
class Rank:
    """A claim that one strategy has the highest or the lowest value of a measure."""

    paper: str
    measure: str
    strategy: str
    sign: Literal[1, -1]
    """1 for the highest value, and -1 for the lowest."""
    among: tuple[str, ...] = HEURISTICS
    in_every_fleet: bool = False
    """Whether the paper says "in all the cases". If not, the rank need only hold for the means."""

    @property
    def claim(self) -> Claim:
        """The claim that the strategy's lead over the best of the others is above zero."""
        test = "a lead in every fleet" if self.in_every_fleet else "a lead in the mean"
        return Claim(self.paper, test, lowest=1e-9)


def _near(value: float, tolerance: float) -> Claim:
    tolerance = min(tolerance, MAX_RELATIVE_TOLERANCE * abs(value))
    test = f"within {tolerance:g}" if tolerance else "equal"
    return Claim(f"{value:g}", test, value - tolerance - 1e-9, value + tolerance + 1e-9, value)


def _above(bound: float) -> Claim:
    return Claim(f"above {bound:g}", f"above {bound:g}", lowest=bound + 1e-9)


def _below(bound: float, paper: str) -> Claim:
    return Claim(paper, f"below {bound:g}", highest=bound - 1e-9)


def _each(measure: str, tolerance: float, **values: float) -> dict[str, Claim]:
    return {f"{measure}.{name}": _near(value, tolerance) for name, value in values.items()}


def _of_kind(kind: Kind, claims: dict[str, Claim]) -> dict[str, Claim]:
    return {metric: replace(claim, kind=kind) for metric, claim in claims.items()}


RANKS = {
    "cost_reduction_lead_pct.dp": Rank("DP saves most", "cost_reduction_pct", "dp", 1),
    "cost_reduction_lag_pct.lp": Rank("LP saves least", "cost_reduction_pct", "lp", -1),
    "participation_lead_pct.lp": Rank(
        "LP's is highest", "participation_pct", "lp", 1, in_every_fleet=True
    ),
    "participation_lag_pct.dp": Rank("DP's is lowest", "participation_pct", "dp", -1),
    "traded_energy_lead_pct.lp": Rank(
        "LP trades most", "traded_energy_pct", "lp", 1, in_every_fleet=True
    ),
    "traded_energy_lag_pct.dp": Rank("DP trades least", "traded_energy_pct", "dp", -1),
    "traded_energy_lag_pct.sag": Rank(
        "SAG trades least of all five", "traded_energy_pct", "sag", -1, ("sa", "sag", *HEURISTICS)
    ),
    "profile_length_lead_h.dp": Rank("DP's are shortest", "profile_length_h", "dp", -1),
    "profile_length_lag_h.lp": Rank("LP's are longest", "profile_length_h", "lp", 1),
    "time_flexibility_lead_h.dtf": Rank("DTF's are most flexible", "time_flexibility_h", "dtf", 1),
    "time_flexibility_lag_h.lp": Rank("LP's are least flexible", "time_flexibility_h", "lp", -1),
}
TIMING_RANKS = {"processing_time_lead_s.lp": Rank("LP is fastest", "processing_time_s", "lp", -1)}
"""Timings change from run to run, so this rank is reported apart from all other claims."""

TARGETS = _of_kind(
    "target",
    {
        **_each("participation_pct", 5, lp=98.6, dp=94.2, dtf=94.4),
        **_each("traded_energy_pct", 7, lp=97.5, dp=88.8, dtf=91.7),
        **_each("cost_reduction_pct", 2, lp=19.1, dp=24.4, dtf=20.2, optimal=27.4),
    },
)
"""The ten numbers by which the reading of the pseudo-code was chosen."""

_FOLLOWING_FROM_TARGETS = {
    # Two points of cost reduction are seven points of the optimal 27.4.
    **_each("share_of_optimal_pct", 7, lp=69.8, dp=88.9, dtf=73.7),
    "cost_reduction_lead_pct.dp": RANKS["cost_reduction_lead_pct.dp"].claim,
    "cost_reduction_lag_pct.lp": RANKS["cost_reduction_lag_pct.lp"].claim,
    "members_40k.lp": _near(39_584, 2000),
    "cost_40k_eur.lp": _near(6796, 172),
}

_FITTED = {
    "cost_40k_eur.plug_in": _near(8612, 172),  # The efficiency was fitted to it.
    "peak_40k_mw.optimal": _near(180, 9),  # The charging power was fitted to it.
    "imbalance_loss_40k_eur.lp": _near(0.46, 0.23),  # The imbalance spread was fitted to it.
}

_INDEPENDENT = {
    **{key: rank.claim for key, rank in RANKS.items() if key not in _FOLLOWING_FROM_TARGETS},
    "cost_reduction_pct.sa": _below(0, "negative"),
    "cost_reduction_pct.sag": _near(1.1, 2),
    "participation_pct.sag": _below(30, "very low"),
    "traded_energy_pct.sa": _near(250, 25),
    "traded_energy_pct.sag": _near(69.7, 7),
    "aggregates.sag": _above(100),
    "most_aggregates.lp": Claim("5 or fewer", "at most 5", highest=5),
    "most_aggregates.dp": Claim("5 or fewer", "at most 5", highest=5),
    "fleets_with_over_5_aggregates_pct.dtf": _near(75, 15),
    "time_flexibility_h.dtf": _above(4),
    "members_share_of_optimal_pct.dp": _near(98.3, 2),
    "imbalance_40k_kwh.lp": _near(62, 31),
    "remainder_40k_eur.lp": _near(126, 63),
    "break_even_absent_pct.dp": _near(23, 3),
}

WORKED = {
    "example.offer_edge_kw": _near(2.4, 0.05),
    "example.offer_latest_start_h": _near(4, 0),
    "example.f1_activated_eur": _near(0.37, 0),
    "example.f1_at_plug_in_eur": _near(0.4292, 0),
    "example.f123_slices": _near(4, 0),
    "example.f12_slices": _near(2, 0),
    "example.alignments": _near(20, 0),
    "example.f12_rmse": _near(1, 0),
    "example.f123_rmse": _near(1.8, 0.05),
    "example.f12_cv": _near(0, 0),
    "example.f123_cv": _near(0.4, 0.05),
    "example.partitions": _near(6.5738e67, 5e62),
    "example.fig3_upper_fence": _near(4, 0),
    "example.fig3_dp_leaves_out": _near(1, 0),
    "example.fig3_dp_starts_from": _near(6, 0),
    "example.fig3_lower_fence": _near(6, 0),
    "example.fig3_dtf_leaves_out": _near(3, 0),
    "example.fig3_dtf_starts_from": _near(1, 0),
}
"""These depend on no fleet, market or prices, so every run judges them."""

_BY_CONSTRUCTION = {"participation_pct.sa": _near(100, 5), "aggregates.sa": _near(1, 0)}

AVERAGE_DAY = {
    **_INDEPENDENT,
    **TARGETS,
    **_of_kind("target", _FOLLOWING_FROM_TARGETS),
    **_of_kind("fitted", _FITTED),
    **_of_kind("example", WORKED | _BY_CONSTRUCTION),
}

YEAR = {
    **_of_kind("example", {"periods": _near(364, 0)}),
    "mean_daily_reduction_pct.dp": _near(28, 2),
    "highest_daily_reduction_pct.dp": _above(800),
    **_each("periods_won_pct", 10, dp=66, dtf=34),
}

CLAIMS = AVERAGE_DAY | YEAR


def paper_value(metric: str) -> float:
    """Return the paper's number, or NaN if it gives none."""
    value = CLAIMS[metric].value if metric in CLAIMS else None
    return math.nan if value is None else value
