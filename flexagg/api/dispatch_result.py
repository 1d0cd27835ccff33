"""The result of a dispatch."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from flexagg.api.results import Result
from flexagg.formats.schedules import Runs, schedule_frame
from flexagg.market.settlement import PARTS, Position
from flexagg.model.arrays import Floats
from flexagg.model.market_data import SlotPrices
from flexagg.report.figures import day_figure


@dataclass(frozen=True, repr=False)
class DispatchResult(Result):
    """A delivery day's schedules and costs. Its `record` is the content of `summary.json`."""

    record: dict[str, Any]
    slots: pd.DataFrame
    """The prices, the purchase and the load, by each slot's start."""
    paths: list[Path]
    _runs: list[Runs]

    def schedule(self) -> pd.DataFrame:
        """Return the runs at constant power."""
        return schedule_frame(self._runs)

    def plot(self) -> Figure:
        """Draw the day's load against its prices and its purchase."""
        now, caption = self.record.get("now"), f"Zone {self.record['zone']}."
        if self.record["preliminary"]:
            caption += " The auction's results are preliminary."
        if now:
            caption += " The load is of those who have arrived; the purchase is for later ones too."
        if self.record["tariff"]:
            caption += f" The tariff is {self.record['tariff']}."
        return day_figure(self.slots, self._headline(), caption, pd.Timestamp(now) if now else None)

    def _headline(self) -> str:
        return f"Dispatch for {self.record['date']}"

    def _overview(self) -> pd.DataFrame:
        return pd.DataFrame([self.record])[[*PARTS, "cost_eur", "peak_kw", "unserved_kwh"]]


def slot_table(
    position: Position, load_kw: Floats, prices: SlotPrices, timezone: str
) -> pd.DataFrame:
    columns = {
        "spot_eur_mwh": prices.spot_eur_mwh,
        "tariff_eur_mwh": prices.tariff_eur_mwh + np.zeros(len(load_kw)),
        "bought_kw": position.day_ahead_kw + position.intraday_kw,
        "load_kw": load_kw,
    }
    return pd.DataFrame(columns, position.grid.local_starts(timezone))
