import csv
import io

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from flexagg.formats import writing


@given(st.lists(st.text('ab,"\n =-é', max_size=4), max_size=7))
def test_any_text_comes_back_from_csv_as_it_was(texts):
    content = writing.csv_bytes({"id": np.array(texts, dtype=object), "n": np.arange(len(texts))})
    header, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    assert header == ["id", "n"]
    assert [int(number) for _, number in rows] == list(range(len(texts)))
    cells = np.array([cell for cell, _ in rows], dtype=object)
    assert writing.unguarded(cells).tolist() == texts
    assert not any(cell.startswith(("=", "-")) for cell in cells)
