"""An account of every record of a file: why it is left out, or how it was repaired."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexagg.model.arrays import Ints, Mask, Texts


@dataclass(eq=False)
class Audit:
    """Each array has one entry for each row of the file."""

    reasons: Texts
    """Why the row is left out. It is empty for a usable one."""
    repairs: dict[str, Mask] = field(default_factory=dict)
    """For each kind of repair, the rows that had it."""
    details: dict[int, str] = field(default_factory=dict)
    """For the first few rows that cannot be read, the cell and what to write instead."""

    @classmethod
    def of(cls, rows: int) -> "Audit":
        return cls(np.full(rows, "", dtype=object))

    @property
    def usable(self) -> Mask:
        return np.asarray(self.reasons == "")

    def leave_out(self, rows: Mask | Ints, reason: str) -> None:
        """Leave these rows out. A row keeps the first reason that it gets."""
        self.reasons[rows] = np.where(self.usable[rows], reason, self.reasons[rows])

    def counts(self, chosen: Ints, later_repairs: Mapping[str, Mask]) -> dict[str, Any]:
        """Count the rows that were used, repaired and left out.

        `chosen` numbers the usable rows that were used, perhaps more than once, and each of the
        `later_repairs` has one entry for each of those.
        """
        used, first = np.unique(chosen, return_index=True)
        repairs = {name: rows[self.usable][used] for name, rows in self.repairs.items()}
        repairs |= {name: rows[first] for name, rows in later_repairs.items()}
        return {
            "rows": len(self.reasons),
            "used": len(used),
            "repaired": int(np.any([np.zeros(len(used), bool), *repairs.values()], axis=0).sum()),
            "not_chosen": int(self.usable.sum()) - len(used),
            "left_out": int((~self.usable).sum()),
            "repairs": {name: int(rows.sum()) for name, rows in repairs.items() if rows.any()},
            "reasons": dict(Counter(self.reasons[~self.usable]).most_common()),
        }
