"""Typed input stays typed, and the order of day and month is never guessed silently."""

import numpy as np
import pandas as pd
import pytest

from flexagg import InputError
from flexagg.formats.tabular import typed
from flexagg.formats.tabular.numbers import numbers
from flexagg.formats.tabular.sheets import Document, read_document
from flexagg.formats.tabular.table import find_table
from flexagg.formats.tabular.times import stamps


def table_in(document):
    return find_table(document, lambda keys: "time" in keys)


def table_of(**columns):
    return table_in(Document.of_frame(pd.DataFrame(columns), "the frame"))


def clock_times(*cells, **options):
    (written,) = stamps(table_of(time=cells), [[0]], **options)
    return [str(time) for time in written.clock_s.astype("datetime64[s]").astype("datetime64[m]")]


@pytest.mark.parametrize("as_parquet", [False, True])
def test_numbers_and_timestamps_are_not_read_through_text(tmp_path, monkeypatch, as_parquet):
    times = pd.date_range("2024-10-27 02:00+02:00", periods=3, freq="h").tz_convert("Europe/Oslo")
    frame = pd.DataFrame({"time": times, "kwh": [1.234, np.nan, 0.1 + 0.2]})
    frame.to_parquet(tmp_path / "t")
    table = table_in(read_document(tmp_path / "t") if as_parquet else Document.of_frame(frame, "f"))
    assert table.texts_or_blanks("timezone").tolist() == ["Europe/Oslo"] * 3
    monkeypatch.delattr(typed, "as_texts")
    np.testing.assert_array_equal(numbers(table, 1, decimal=",", missing="allowed"), frame["kwh"])
    assert stamps(table, [[0]])[0].utc("UTC").tolist() == [time.timestamp() for time in times]
    table.check()


def test_a_typed_table_drops_blank_and_summary_rows_and_quotes_a_fault():
    table = table_of(time=["a", None, "b", "Total"], kw=[1, None, np.inf, 1])
    assert table.lines.tolist() == [1, 3]
    numbers(table, 1)
    with pytest.raises(InputError, match="row 3: kw is 'inf': write a number"):
        table.check()


def test_a_frame_may_have_its_header_below_a_title():
    table = table_of(Export=["time", "2024-01-01"], of_today=["kw", "2,5"])
    assert numbers(table, 1).tolist() == [2.5]


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("14.05.25 18.30", "2025-05-14T18:30"),
        ("5/14/99", "2099-05-14T00:00"),
        ("Wed, 14-May-25 6:30 pm", "2025-05-14T18:30"),
        ("September 3, 2025", "2025-09-03T00:00"),
        ("2025. 05. 14. 24:00", "2025-05-15T00:00"),
        ("202505141830", "2025-05-14T18:30"),
        ("45791,75", "2025-05-14T18:00"),
        ("2025-13-05", "NaT"),
        ("31 Feb 2025", "NaT"),
        ("14 May 0025", "NaT"),
    ],
)
def test_forms_of_dates(cell, time):
    assert clock_times(cell) == [time]


def test_the_column_proves_the_order_of_day_and_month():
    assert clock_times("01/02/2025", "13/02/2025")[0] == "2025-02-01T00:00"
    assert clock_times("01/02/2025", "01/13/2025")[0] == "2025-01-02T00:00"
    assert clock_times("01/02/2025", "02/02/2025", consecutive=True)[0] == "2025-02-01T00:00"
    with pytest.raises(InputError, match="either way round"):
        clock_times("01/02/2025", "02/02/2025")
    with pytest.raises(InputError, match="the month comes first here, but the day does in row 1"):
        clock_times("13/02/2025", "02/13/2025")
