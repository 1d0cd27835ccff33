"""What every public function's result can do in a terminal or a notebook."""

import html
from typing import Any

import pandas as pd

from flexagg.report.tables import table_text

MAX_ROWS_SHOWN = 12


class Result:
    """The base of all results. A result prints as a headline and a short table."""

    record: dict[str, Any]
    """What the command prints as JSON."""

    def _headline(self) -> str:
        raise NotImplementedError

    def _overview(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self._headline(), self._table("simple")]))

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._headline())}</p>{self._table('html')}"

    def _table(self, dialect: Any) -> str:
        shown = self._overview().head(MAX_ROWS_SHOWN)
        return table_text(shown, dialect) if len(shown) else ""
