"""Open a run's SQLite database, and move rows and arrays in and out of it.

The tables are in `schema.sql`. This module knows nothing of what they mean.
"""

import contextlib
import io
import sqlite3
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from flexagg.errors import InputError, WriteError

FORMAT_VERSION = 3
PATH = Path("trading/state.sqlite")
"""Where the database lies in a run folder."""
RESTORE = "Restore it from a backup, or start again in another `run=`."
BATCH = 50_000
"""This many rows are held as Python objects at once."""

Row = dict[str, Any]
Columns = dict[str, NDArray[Any]]


class Database:
    """One connection. Nothing that it writes counts before `commit`."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection

    def rows(self, query: str, *parameters: object) -> list[Row]:
        """Return the rows of a query by column name, with each BLOB as the array that it holds."""
        cursor = self.connection.execute(query, parameters)
        names = [column[0] for column in cursor.description]
        return [dict(zip(names, map(_from_sql, row), strict=True)) for row in cursor]

    def insert(self, table: str, row: Mapping[str, Any]) -> int:
        """Write one row, in place of any with the same key, and return its id."""
        query = f"INSERT OR REPLACE INTO {table} ({', '.join(row)}) VALUES ({_marks(len(row))})"
        return self.connection.execute(query, list(map(to_sql, row.values()))).lastrowid or 0

    def columns(self, table: str, types: Mapping[str, DTypeLike], cohort_id: int) -> Columns:
        """Return columns of one cohort's rows as arrays, in the order of the table's key."""
        query = f"SELECT {', '.join(types)} FROM {table} WHERE cohort_id = ? ORDER BY position"
        records = np.fromiter(self.connection.execute(query, [cohort_id]), list(types.items()))
        return {name: np.ascontiguousarray(records[name]) for name in types}

    def insert_columns(self, table: str, columns: Columns, cohort_id: int) -> None:
        """Write one cohort's rows from arrays."""
        query = (
            f"INSERT INTO {table} (cohort_id, {', '.join(columns)}) "
            f"VALUES ({cohort_id:d}, {_marks(len(columns))})"
        )
        for first in range(0, len(columns["position"]), BATCH):
            batch = (values[first : first + BATCH].tolist() for values in columns.values())
            self.connection.executemany(query, zip(*batch, strict=True))

    def execute(self, statement: str, *parameters: object) -> None:
        self.connection.execute(statement, parameters)

    def commit(self, token: str) -> None:
        """End the transaction, together with the token of the files that belong to it."""
        self.execute("DELETE FROM last_commit")
        self.insert("last_commit", {"token": token})
        self.connection.commit()


@contextlib.contextmanager
def opened(path: Path, *, create: bool = False) -> Iterator[Database]:
    """Open a database, and roll back what is not committed by the end. Errors name the file."""
    try:
        with contextlib.closing(sqlite3.connect(path)) as connection:
            # By default SQLite does not sync the removal of its journal, which is the commit. A
            # power cut could then roll the database back after its files had been replaced.
            connection.execute("PRAGMA synchronous = EXTRA")
            if create:
                schema = files(__package__).joinpath("schema.sql").read_text("utf-8")
                connection.executescript(f"BEGIN; {schema}\nCOMMIT;")
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this flexagg reads up to "
                    f"{FORMAT_VERSION}. Upgrade flexagg."
                )
            if version < FORMAT_VERSION:
                raise InputError(f"{path} is empty, or was not written by flexagg. {RESTORE}")
            yield Database(connection)
    except sqlite3.DatabaseError as error:
        cause = getattr(error, "sqlite_errorcode", 0) & 0xFF  # Without the extended code.
        if cause in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise WriteError(
                f"another program has locked {path}. Close it, and run the command again."
            ) from error
        if cause in _CANNOT_WRITE:
            raise WriteError(
                f"cannot write {path}: {error}. Earlier results are whole; free some space, or "
                "allow the file and its folder to be written."
            ) from error
        raise InputError(f"{path} was cut short or edited ({error}). {RESTORE}") from error


def last_token(run: Path) -> str | None:
    """Return the token of a run's last transaction. Opening rolls back one that was cut off."""
    if not (run / PATH).exists():
        return None
    with opened(run / PATH) as database:
        token = next((row["token"] for row in database.rows("SELECT token FROM last_commit")), "")
        if (run / f"{PATH}-journal").exists():
            database.commit(token)  # A journal that had nothing to roll back stays until a write.
        return str(token)


def to_sql(value: Any) -> Any:
    """Return a value as SQLite takes it."""
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, np.ascontiguousarray(value), allow_pickle=False)
        return buffer.getvalue()
    return value.item() if isinstance(value, np.generic) else value


def _from_sql(value: Any) -> Any:
    if not isinstance(value, bytes):
        return value
    try:
        return np.load(io.BytesIO(value), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise sqlite3.DatabaseError("an array is damaged") from error


def _marks(count: int) -> str:
    return ", ".join("?" * count)


_CANNOT_WRITE = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_IOERR,
)
