"""The database servers of one test run. Each is started when a test first needs it."""

import contextlib
import functools
import os
import secrets
import shutil
import tempfile
from pathlib import Path

import pytest

from support.certificates import Certificates
from support.mariadb import MariaDatabase, MariaDB
from support.mongodb import GIVEN_URL, MONGOD, GivenMongoDB, MongoDatabase, MongoDB
from support.mysql import MYSQLD, MySQL, MysqlDatabase
from support.postgresql import PostgresDatabase, PostgreSQL
from support.sqlite import SqliteDatabase

SQL_SERVERS = ("mariadb", "postgresql", *(["mysql"] if MYSQLD else []))
SQL = ("sqlite", *SQL_SERVERS)
MONGODB = ("mongodb", "mongodb-standalone")
SERVERS = (*SQL_SERVERS, *MONGODB)
KINDS = (*SQL, *MONGODB)
# For a test in which transactions play no part. A replica set is the slowest kind.
BACK_ENDS = (*SQL, "mongodb-standalone")

# Tests kill servers but never the machine, so a commit is safe once the kernel has it.
QUICK_MARIADB = ["--innodb-flush-log-at-trx-commit=2", "--innodb-log-file-size=16M"]
QUICK_MYSQL = ["--innodb-flush-log-at-trx-commit=2", "--sync-binlog=0"]
QUICK_POSTGRESQL = ["--fsync=off", "--autovacuum=off"]
MEMORY, MEMORY_BYTES_MIN = "/dev/shm", 4 << 30

DATABASES = {"mariadb": MariaDatabase, "mysql": MysqlDatabase, "postgresql": PostgresDatabase}


def _quick_place():
    """Servers would spend most of a test waiting for a disk. None is the usual temporary folder."""
    has_room = os.access(MEMORY, os.W_OK) and shutil.disk_usage(MEMORY).free > MEMORY_BYTES_MIN
    return MEMORY if has_room else None


def is_stand_in(database):
    return database.kind in MONGODB and not (MONGOD or GIVEN_URL)


def skip_on_stand_in(database, fault):
    if is_stand_in(database):
        pytest.skip(f"there is no mongod, and the stand-in {fault}")


class Fleet:
    def __init__(self):
        self._stack, self._servers = contextlib.ExitStack(), {}
        folder = tempfile.TemporaryDirectory(prefix="weir-", dir=_quick_place())
        self.folder = Path(self._stack.enter_context(folder))
        # PostgreSQL may run as another user.
        self.folder.chmod(0o711)

    @functools.cached_property
    def certificates(self):
        return Certificates(self.folder / "trusted")

    def _start(self, kind, certificates):
        folder = self.folder / f"{kind}-{secrets.token_hex(4)}"
        if kind == "mariadb":
            return MariaDB(folder, *QUICK_MARIADB, certificates=certificates)
        if kind == "mysql":
            return MySQL(folder, *QUICK_MYSQL, certificates=certificates)
        if kind == "postgresql":
            return PostgreSQL(folder, *QUICK_POSTGRESQL, certificates=certificates)
        if GIVEN_URL:
            return GivenMongoDB(kind == "mongodb", certificates)
        return MongoDB(folder, has_transactions=kind == "mongodb", certificates=certificates)

    def server(self, kind, guarded=False):
        """It is running, whatever an earlier test did to it."""
        if (kind, guarded) not in self._servers:
            self._servers[kind, guarded] = self._start(kind, self.certificates if guarded else None)
            self._stack.callback(self._servers[kind, guarded].close)
        self._servers[kind, guarded].revive()
        return self._servers[kind, guarded]

    def new_database(self, kind, guarded=False):
        assert kind in KINDS
        name = f"weir_test_{secrets.token_hex(4)}"
        if kind == "sqlite":
            return SqliteDatabase(self.folder / f"{name}.db")
        return DATABASES.get(kind, MongoDatabase)(kind, self.server(kind, guarded), name)

    def close(self):
        self._stack.close()
