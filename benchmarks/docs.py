"""Put a measured table into a page of the manual, between two markers with its name."""

import re
from pathlib import Path

import pandas as pd

from flexagg.formats.atomic import write_files
from flexagg.report.tables import table_text

DOCS = Path(__file__).parent.parent / "docs"


def publish(page: str, name: str, table: pd.DataFrame) -> None:
    """Print the table, and replace the page's."""
    print(table_text(table), end="\n\n", flush=True)
    text, count = re.subn(
        rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}{table_text(table, 'pipe')}\n{match[2]}",
        (DOCS / page).read_text(encoding="utf-8"),
    )
    if count != 1:
        raise SystemExit(f"docs/{page} needs one pair of markers: <!-- {name} --> and <!-- end -->")
    write_files({DOCS / page: text.encode()})
