"""Put a measured table into a page, between two markers with its name."""

import re
from pathlib import Path

import pandas as pd

from flexagg.formats.atomic import write_files
from flexagg.report.tables import table_text

ROOT = Path(__file__).parent.parent


def publish(page: str, name: str, table: pd.DataFrame) -> None:
    """Print the table, and replace that of the page at this path in the checkout."""
    print(table_text(table), end="\n\n", flush=True)
    text, count = re.subn(
        rf"(?s)(<!-- {name} -->\n).*?(<!-- end -->)",
        lambda match: f"{match[1]}{table_text(table, 'pipe')}\n{match[2]}",
        (ROOT / page).read_text(encoding="utf-8"),
    )
    if count != 1:
        raise SystemExit(f"{page} needs one pair of markers: <!-- {name} --> and <!-- end -->")
    write_files({ROOT / page: text.encode()})
