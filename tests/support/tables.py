"""What a test does with a database, in the same words for every kind."""

import contextlib

from support.daemon import USER


def section(title, **options):
    """INI text. An option that is None is left out."""
    lines = [f"{key} = {value}\n" for key, value in options.items() if value is not None]
    return f"[{title}]\n{''.join(lines)}"


class Database:
    """
    One test's own database, called `name`, on a `server` that tests share.

    A table's key is in KEY. Column types are text, bytes, integer, real, boolean and json, and a
    key can also be blind: text that is compared without regard to case. SQL may follow the type,
    as in "integer NOT NULL". Every kind has these methods besides those below:

    create_table(table, key="text", **columns)
    insert(table, key, **columns)        behind the cache's back
    update(table, key, **columns)        likewise; a key of None means every row
    select(table)                        a list of dictionaries, without NULLs
    forbid(table, column, value)         adds a constraint against that value
    allow(table)                         drops it
    increment(name, table, column)       a [statement] of (key, amount), for a row that exists
    insertion(name, table, *columns)     a [statement] of (key, *columns)
    """

    KEY = "id"
    # The database's message has this when it enforces forbid().
    FORBIDDEN = "failed validation"

    def __init__(self, kind, server, name):
        self.kind, self.server, self.name = kind, server, name

    def url(self, via=None, password=None):
        """`via` is a server that stands in front of the real one."""
        account = f"{USER}:{password}" if password else USER
        return f"{self.SCHEME}://{account}@{(via or self.server).endpoint}/{self.name}"

    def section(self, name="main", **options):
        return section(f"database {name}", **{"url": self.url()} | options)

    def keyspace(self, prefix, table, **options):
        """By default it is write-back, with its value in the column `value`."""
        usual = {"mode": "write-back", "database": "main", "table": table, "key_column": self.KEY}
        if "value_columns" not in options:
            usual["value_column"] = "value"
        return section(f"keyspace {prefix}", **usual | options)

    def rows(self, table):
        """{key: {column: value}}"""
        return {row.pop(self.KEY): row for row in self.select(table)}

    def column(self, table, column="value"):
        """{key: value}"""
        return {key: row.get(column) for key, row in self.rows(table).items()}

    @contextlib.contextmanager
    def away(self):
        """The server is killed, and afterwards started again."""
        self.server.kill()
        yield
        self.server.start()


class SqlDatabase(Database):
    """A subclass has TYPES, and connect() for a connection that commits each statement."""

    PARAMETER = "%s"
    FORBIDDEN = "forbidden"

    def sql(self, statement, *parameters):
        """Runs one statement, with ? for each parameter. Returns its rows as dictionaries."""
        with contextlib.closing(self.connect()) as connection:
            cursor = connection.cursor()
            if parameters:
                cursor.execute(statement.replace("?", self.PARAMETER), parameters)
            else:
                cursor.execute(statement)
            if not cursor.description:
                return []
            names = [column[0] for column in cursor.description]
            return [dict(zip(names, map(_plain, row), strict=True)) for row in cursor.fetchall()]

    def _column(self, name, declaration):
        kind, _, rest = declaration.partition(" ")
        return f"{name} {self.TYPES.get(kind, kind)} {rest}"

    def create_table(self, table, key="text", **columns):
        declared = {self.KEY: f"{key} PRIMARY KEY"} | columns
        parts = [self._column(name, declaration) for name, declaration in declared.items()]
        self.sql(f"CREATE TABLE {table} ({', '.join(parts)})")

    def insert(self, table, key, **columns):
        names, marks = ", ".join([self.KEY, *columns]), ", ?" * len(columns)
        self.sql(f"INSERT INTO {table} ({names}) VALUES (?{marks})", key, *columns.values())

    def update(self, table, key, **columns):
        change = f"UPDATE {table} SET {', '.join(f'{name} = ?' for name in columns)}"
        if key is None:
            self.sql(change, *columns.values())
        else:
            self.sql(f"{change} WHERE {self.KEY} = ?", *columns.values(), key)

    def select(self, table):
        rows = self.sql(f"SELECT * FROM {table}")
        return [{name: value for name, value in row.items() if value is not None} for row in rows]

    def forbid(self, table, column, value):
        self.sql(f"ALTER TABLE {table} ADD CONSTRAINT forbidden CHECK ({column} <> {value!r})")

    def allow(self, table):
        self.sql(f"ALTER TABLE {table} DROP CONSTRAINT forbidden")

    def lanes_used(self):
        """How many connections have drained at once."""
        return len(self.sql("SELECT lane FROM weir_progress WHERE lsn > 0 OR ahead <> ''"))

    def statement(self, name, sql, **options):
        return section(f"statement {name}", **{"database": "main", "sql": sql} | options)

    def increment(self, name, table, column, **options):
        sql = f"UPDATE {table} SET {column} = {column} + ?2 WHERE {self.KEY} = ?1"
        return self.statement(name, sql, **options)

    def insertion(self, name, table, *columns, **options):
        names = [self.KEY, *columns]
        marks = ", ".join(f"?{number + 1}" for number in range(len(names)))
        sql = f"INSERT INTO {table} ({', '.join(names)}) VALUES ({marks})"
        return self.statement(name, sql, **options)


def _plain(value):
    return bytes(value) if isinstance(value, memoryview) else value
