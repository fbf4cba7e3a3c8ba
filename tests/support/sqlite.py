"""An SQLite file, behind the interface of the database servers."""

import contextlib
import sqlite3

from support.process import DEADLINE_S
from support.tables import SqlDatabase

CONSTRAINT = ", CONSTRAINT forbidden "


class SqliteDatabase(SqlDatabase):
    """It has no server."""

    PARAMETER = "?"
    TYPES = {"bytes": "BLOB", "blind": "TEXT COLLATE NOCASE"}

    def __init__(self, path):
        super().__init__("sqlite", None, path.stem)
        self.path = path

    def url(self):
        return f"sqlite:{self.path}"

    def connect(self):
        return sqlite3.connect(self.path, timeout=DEADLINE_S, isolation_level=None)

    def _script(self, *statements):
        with contextlib.closing(self.connect()) as connection:
            connection.executescript(";".join(["BEGIN IMMEDIATE", *statements, "COMMIT"]))

    def _constrain(self, table, constraint):
        """SQLite changes a constraint only by making the table anew."""
        (row,) = self.sql("SELECT sql FROM sqlite_schema WHERE name = ?", table)
        columns = row["sql"].removesuffix(")").partition("(")[2].partition(CONSTRAINT)[0]
        self._script(
            f"CREATE TABLE anew ({columns}{constraint})",
            f"INSERT INTO anew SELECT * FROM {table}",
            f"DROP TABLE {table}",
            f"ALTER TABLE anew RENAME TO {table}",
        )

    def forbid(self, table, column, value):
        self._constrain(table, f"{CONSTRAINT}CHECK ({column} <> {value!r})")

    def allow(self, table):
        self._constrain(table, "")

    @contextlib.contextmanager
    def away(self):
        """The nearest thing to an outage: the user's tables are gone for a while."""
        found = self.sql("SELECT name FROM sqlite_schema WHERE type = 'table'")
        tables = [row["name"] for row in found if not row["name"].startswith("weir_")]
        self._script(*(f"ALTER TABLE {table} RENAME TO away_{table}" for table in tables))
        yield
        self._script(*(f"ALTER TABLE away_{table} RENAME TO {table}" for table in tables))

    def close(self):
        """The file goes with its folder."""
