"""A finished sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from flexagg.studies.sweep import statistics
from flexagg.studies.sweep.plan import Setting


@dataclass(frozen=True, eq=False)
class Sweep:
    """The runs of every setting, and their statistics."""

    settings: Sequence[Setting]
    runs: pd.DataFrame
    """A row for each setting, seed and strategy, in that order."""
    against: str
    """The strategy that the others are compared with."""

    @property
    def keys(self) -> list[str]:
        """The columns that tell the settings apart."""
        return list(self.settings[0].labels)

    @property
    def baselines(self) -> list[str]:
        """The strategies whose orders were not held to the flatness rule."""
        return list(self.runs.loc[self.runs["flatness_waived"], "strategy"].unique())

    @cached_property
    def means(self) -> pd.DataFrame:
        return statistics.means(self.runs, self.keys)

    @cached_property
    def differences(self) -> pd.DataFrame:
        return statistics.paired_differences(self.runs, self.keys, self.against)
