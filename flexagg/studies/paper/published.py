"""The paper's numbers, each with the test that ours must pass to count as reproducing it."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Claim:
    paper: str
    """What the paper says."""
    test: str
    lowest: float = -math.inf
    highest: float = math.inf

    def holds(self, ours: float) -> bool:
        return self.lowest <= ours <= self.highest


def _near(value: float, tolerance: float) -> Claim:
    test = f"within {tolerance:g}" if tolerance else "equal"
    return Claim(f"{value:g}", test, value - tolerance - 1e-9, value + tolerance + 1e-9)


def _above(bound: float, paper: str = "") -> Claim:
    return Claim(paper or f"above {bound:g}", f"above {bound:g}", lowest=bound + 1e-9)


def _below(bound: float, paper: str) -> Claim:
    return Claim(paper, f"below {bound:g}", highest=bound - 1e-9)


def _each(measure: str, tolerance: float, **values: float) -> dict[str, Claim]:
    return {f"{measure}.{name}": _near(value, tolerance) for name, value in values.items()}


AVERAGE_DAY = {
    **_each("cost_reduction_pct", 2, lp=19.1, dp=24.4, dtf=20.2, optimal=27.4, sag=1.1),
    "cost_reduction_pct.sa": _below(0, "negative"),
    "cost_reduction_lead_pct.dp": _above(0, "DP saves most"),
    **_each("participation_pct", 5, lp=98.6, dp=94.2, dtf=94.4, sa=100),
    "participation_pct.sag": _below(30, "very low"),
    **_each("traded_energy_pct", 7, lp=97.5, dp=88.8, dtf=91.7, sag=69.7),
    "traded_energy_pct.sa": _near(250, 25),
    "aggregates.sa": _near(1, 0),
    "aggregates.sag": _above(100),
    "most_aggregates.lp": Claim("5 or fewer", "at most 5", highest=5),
    "most_aggregates.dp": Claim("5 or fewer", "at most 5", highest=5),
    "fleets_with_over_5_aggregates_pct.dtf": _near(75, 15),
    "time_flexibility_h.dtf": _above(4),
    "profile_length_lead_h.dp": _above(0, "DP's are shortest"),
    "time_flexibility_lag_h.lp": _above(0, "LP's are least flexible"),
    "members_share_of_optimal_pct.dp": _near(98.3, 2),
    "cost_40k_eur.plug_in": _near(8612, 172),
    "peak_40k_mw.optimal": _near(180, 9),
    "members_40k.lp": _near(39_584, 2000),
    "imbalance_40k_kwh.lp": _near(62, 31),
    "imbalance_loss_40k_eur.lp": _near(0.46, 0.23),
    "remainder_40k_eur.lp": _near(126, 63),
    "cost_40k_eur.lp": _near(6796, 172),
    "break_even_absent_pct.dp": _near(23, 3),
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
}

YEAR = {
    "periods": _near(364, 0),
    "mean_daily_reduction_pct.dp": _near(28, 2),
    "highest_daily_reduction_pct.dp": _above(800),
    **_each("periods_won_pct", 10, dp=66, dtf=34),
}

TARGETS = {
    metric: AVERAGE_DAY[metric]
    for metric in (
        *(
            f"{measure}.{name}"
            for measure in ("participation_pct", "traded_energy_pct", "cost_reduction_pct")
            for name in ("lp", "dp", "dtf")
        ),
        "cost_reduction_pct.optimal",
    )
}
"""The ten numbers by which a reading is chosen."""
