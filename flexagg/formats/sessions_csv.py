"""Write `sessions.csv`, and read it back quickly.

Its columns are `id,arrival,departure,energy_kwh,power_kw`, with ISO times and their offsets.
It has `stated_departure`, `stated_energy_kwh`, `vehicle`, `charger`, `site`, `transaction_id`, `phases`,
`charging` and `connector` where they are known, and the site's `timezone`. `origin` says if the sessions
were `drawn`, `drawn for N cars`, or `moved N days` from their real dates.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from flexagg.formats.records.charging import CONNECTOR_CODES, MAX_KWH
from flexagg.formats.records.power import DC_KW
from flexagg.formats.writing import csv_bytes, unguarded
from flexagg.model.arrays import Floats, Ints, Texts
from flexagg.model.generation import MAX_SESSIONS
from flexagg.model.sessions import CHARGING, PHASES, UNSTATED, Sessions
from flexagg.model.time_grid import HOUR_S, is_timezone, to_clock

COLUMNS = ("id", "arrival", "departure", "energy_kwh", "power_kw")
STATED = ("stated_departure", "stated_energy_kwh")
NAMES = {
    "vehicle": "vehicles",
    "charger": "chargers",
    "site": "sites",
    "transaction_id": "transactions",
}
CODED = {
    "phases": ("phases", PHASES),
    "charging": ("can_pause", CHARGING),
    "connector": ("connectors", CONNECTOR_CODES),
}
BATCH = 100_000
_HEADER = re.compile(
    ",".join(COLUMNS).encode()
    + rb"(,stated_departure,stated_energy_kwh)?"
    + "".join(f"(,{name})?" for name in (*NAMES, *CODED)).encode()
    + rb",timezone(,origin)?\n"
)


def sessions_bytes(parts: Iterable[Sessions]) -> Iterator[bytes]:
    """Yield the content of one file for all `parts`, a batch of rows at a time."""
    has_header = False
    for part in parts:
        for first in range(0, len(part), BATCH):
            content = csv_bytes(_columns(part.take(slice(first, first + BATCH)), iso_times))
            yield content.partition(b"\n")[2] if has_header else content
            has_header = True


def sessions_frame(sessions: Sessions) -> pd.DataFrame:
    """Return the sessions with the columns of their file, and with timestamps in their time zone."""
    return pd.DataFrame(_columns(sessions, pandas_times))


def pandas_times(moments_utc: Floats | Ints, timezone: str) -> pd.DatetimeIndex:
    """Convert Unix seconds to timestamps in a time zone."""
    return pd.to_datetime(moments_utc.astype(np.int64), unit="s", utc=True).tz_convert(timezone)


def iso_times(moments_utc: Floats | Ints, timezone: str) -> Texts:
    """Format Unix seconds as local times with their offset, such as 2024-10-27T02:30:00+01:00."""
    clock_s = to_clock(moments_utc, timezone).astype(np.int64)
    offsets_min, codes = np.unique(
        (clock_s - moments_utc).astype(np.int64) // 60, return_inverse=True
    )
    offsets = [
        f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in offsets_min.tolist()
    ]
    clocks = pc.replace_substring(pa.array(clock_s, pa.timestamp("s")).cast(pa.string()), " ", "T")
    texts = pc.binary_join_element_wise(clocks, pa.array(offsets, pa.string()).take(codes), "")
    return np.asarray(texts.to_numpy(zero_copy_only=False))


def read_as_written(source: Path | pd.DataFrame) -> Sessions | None:
    """Read sessions in flexagg's own layout, quickly and in little memory.

    Parameters
    ----------
    source : Path or pandas.DataFrame
        A file as `sessions_bytes` writes it, or a DataFrame as `sessions_frame` returns it.

    Returns
    -------
    Sessions or None
        `None` for any other layout, and if `read_records` would repair or leave out a row. Only
        randomly drawn sessions may need no energy, or more than their stay allows.
    """
    try:
        columns = _read_columns(_batches(source))
        (timezone,), (origin,) = columns.pop("timezone"), columns.pop("origin", {""})
    except (OSError, ValueError, KeyError, pa.ArrowException):
        return None
    optional: dict[str, Any] = {name: columns.get(column) for column, name in NAMES.items()}
    optional |= {name: columns.get(column) for column, (name, _) in CODED.items()}
    sessions = Sessions(
        columns["id"],
        columns["arrival"],
        columns["departure"],
        columns["energy_kwh"],
        columns["power_kw"],
        timezone,
        origin=origin,
        stated_departure_utc=columns.get("stated_departure"),
        stated_energy_kwh=columns.get("stated_energy_kwh"),
        **optional,
    )
    stay_h = (sessions.departure_utc - sessions.arrival_utc) / HOUR_S
    valid = (stay_h >= 0) & (sessions.energy_kwh >= 0) & (sessions.power_kw > 0)
    valid &= (sessions.energy_kwh < 1e7) & (sessions.power_kw <= 1e5)
    if not sessions.is_drawn:
        valid &= (
            (sessions.energy_kwh > 0)
            & (sessions.power_kw <= DC_KW)
            & (sessions.energy_kwh <= sessions.power_kw * stay_h + 1e-6)
        )
        if sessions.stated_energy_kwh is not None:
            stated_utc, stated_kwh = sessions.statements()
            valid &= ~((stated_kwh <= 0) | (stated_kwh > MAX_KWH))
            valid &= ~(stated_utc <= sessions.arrival_utc)
    return sessions if valid.all() and is_timezone(timezone) else None


def _columns(sessions: Sessions, times: Callable[[Floats, str], Any]) -> dict[str, Any]:
    columns = {
        "id": sessions.ids.astype(object),
        "arrival": times(np.floor(sessions.arrival_utc), sessions.timezone),
        "departure": times(np.ceil(sessions.departure_utc), sessions.timezone),
        "energy_kwh": sessions.energy_kwh,
        "power_kw": sessions.power_kw,
    }
    if sessions.stated_departure_utc is not None:
        stated_utc, stated_kwh = sessions.statements()
        is_silent = np.isnan(stated_utc)
        written = pd.Series(
            times(np.ceil(np.where(is_silent, sessions.arrival_utc, stated_utc)), sessions.timezone)
        )
        written = written.mask(is_silent, "" if times is iso_times else None)
        columns |= dict(zip(STATED, (written.array, stated_kwh), strict=True))
    named = {column: getattr(sessions, name) for column, name in NAMES.items()}
    columns |= {column: names for column, names in named.items() if names is not None}
    for column, (name, codes) in CODED.items():
        if (values := getattr(sessions, name)) is not None:
            words = pd.Series(values).map({code: word for word, code in codes.items()})
            columns[column] = words.astype(object).where(values != UNSTATED, "").to_numpy()
    shared = {"timezone": sessions.timezone, "origin": sessions.origin}
    return columns | {
        name: np.full(len(sessions), text, object) for name, text in shared.items() if text
    }


def _batches(source: Path | pd.DataFrame) -> Iterator[pa.RecordBatch]:
    """Yield the rows in batches, or raise a `ValueError` if the columns are not flexagg's own."""
    if isinstance(source, Path):
        with source.open("rb") as file:
            header = file.readline(300)
    else:
        header = f"{','.join(map(str, source.columns))}\n".encode()
    if not _HEADER.fullmatch(header):
        raise ValueError("other columns")
    few_texts, moment = pa.dictionary(pa.int32(), pa.string()), pa.timestamp("s", "UTC")
    kinds = dict.fromkeys(header.decode().strip().split(","), few_texts)
    kinds |= {"id": pa.string(), "arrival": moment, "departure": moment}
    kinds |= dict.fromkeys(("energy_kwh", "power_kw"), pa.float64())
    if STATED[0] in kinds:
        kinds |= dict(zip(STATED, (moment, pa.float64()), strict=True))
    if isinstance(source, Path):
        reading = pyarrow.csv.ReadOptions(use_threads=False, block_size=1 << 23)
        converting = pyarrow.csv.ConvertOptions(column_types=kinds, null_values=[""])
        with pyarrow.csv.open_csv(source, reading, convert_options=converting) as batches:
            yield from batches
        return
    times = [name for name, kind in kinds.items() if kind == moment]
    has_zones = all(isinstance(source[name].dtype, pd.DatetimeTZDtype) for name in times)
    has_blanks = source.drop(columns=list(STATED), errors="ignore").isna().to_numpy().any()
    if not has_zones or has_blanks or not source["id"].is_unique:
        raise ValueError("the table reader has to look at it")
    yield from pa.Table.from_pandas(source, pa.schema(kinds), preserve_index=False).to_batches()


def _read_columns(batches: Iterable[pa.RecordBatch]) -> dict[str, Any]:
    """Return each column as an array, except `timezone` and `origin`, which become sets of values."""
    parts: dict[str, list[Any]] = {}
    rows = 0
    for batch in batches:
        if (rows := rows + len(batch)) > MAX_SESSIONS:
            raise ValueError("too many rows")
        for name in batch.schema.names:
            parts.setdefault(name, []).append(_values(name, batch[name]))
    shared = {
        name: set[str]().union(*parts.pop(name)) for name in ("timezone", "origin") if name in parts
    }
    return {name: np.concatenate(parts.pop(name)) for name in list(parts)} | shared


def _values(name: str, cells: pa.Array) -> Any:
    if name in ("timezone", "origin"):
        return set(cells.dictionary.to_pylist())
    if name in NAMES:
        return unguarded(cells.dictionary.to_numpy(zero_copy_only=False))[cells.indices.to_numpy()]
    if name in CODED:
        codes = [
            CODED[name][1][text] if text else UNSTATED for text in cells.dictionary.to_pylist()
        ]
        return np.array(codes, dtype=np.int64)[cells.indices.to_numpy()]
    if name == "id":  # As Python objects, a year's ids would take more memory than all the rest.
        return unguarded(cells.to_numpy(zero_copy_only=False)).astype(np.dtypes.StringDType())
    if name in STATED:  # Only these may be blank, which becomes NaN.
        numbers = cells.cast(pa.int64()) if name == STATED[0] else cells
        return numbers.to_numpy(zero_copy_only=False).astype(np.float64)
    return cells.to_numpy().astype(np.float64)
