"""Debian's PostgreSQL, and a test's database on it."""

import contextlib
import os
import pwd
import shutil
import signal
from pathlib import Path

import psycopg2

from support.daemon import PASSWORD, USER, Daemon
from support.network import HOST
from support.process import DEADLINE_S
from support.tables import SqlDatabase

GUARDED_ACCESS = f"""
host    all postgres 127.0.0.1/32 trust
hostssl all {USER}   127.0.0.1/32 scram-sha-256
"""


def _program(name):
    """Debian keeps the server's programs out of PATH."""
    return shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))


class PostgreSQL(Daemon):
    """It will not run as root, so root runs it as nobody, who must be able to reach the folder."""

    STOP_SIGNAL = signal.SIGINT

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.administer(f"CREATE ROLE {USER} LOGIN PASSWORD '{PASSWORD}'")

    def _hand_over(self, path):
        if self.account:
            os.chown(path, self.account["user"], self.account["group"])

    def initialise(self):
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self.account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        self._hand_over(self.folder)
        options = ["--username=postgres", "--auth=trust", "--encoding=UTF8", "--locale=C"]
        initdb = [_program("initdb"), "--no-sync", *options, self.data_dir]
        HOST.run(*initdb, cwd=self.folder, **self.account)
        if tls := self.certificates:
            (self.data_dir / "pg_hba.conf").write_text(GUARDED_ACCESS)
            self._hand_over(shutil.copy(tls.server, self.data_dir / "server.crt"))
            self._hand_over(shutil.copy(tls.server_key, self.data_dir / "server.key"))
            self._hand_over(shutil.copy(tls.authority, self.data_dir / "authority.crt"))

    def command(self):
        return [
            *(_program("postgres"), "-D", self.data_dir, "-h", self.host, "-p", self.port),
            "--unix_socket_directories=",
            "--dynamic_shared_memory_type=mmap",
            f"--ssl={'on' if self.certificates else 'off'}",
            f"--ssl_ca_file={'authority.crt' if self.certificates else ''}",
        ]

    def connect(self, database="postgres", **options):
        connection = psycopg2.connect(
            host=self.host,
            port=self.port,
            user="postgres",
            dbname=database,
            sslmode="disable",
            connect_timeout=DEADLINE_S,
            **options,
        )
        connection.autocommit = True
        return connection

    def administer(self, statement):
        with contextlib.closing(self.connect()) as connection:
            connection.cursor().execute(statement)

    def is_serving(self):
        with contextlib.suppress(psycopg2.OperationalError), contextlib.closing(self.connect()):
            return True
        return False

    def close(self):
        """After kill -9 it would leave a segment of shared memory behind."""
        if self.is_running():
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait(DEADLINE_S)


class PostgresDatabase(SqlDatabase):
    """USER owns it and its tables, and is no superuser."""

    SCHEME = "postgresql"
    TYPES = {"bytes": "BYTEA", "integer": "BIGINT", "real": "FLOAT8", "blind": "CITEXT"}

    def __init__(self, kind, server, name):
        super().__init__(kind, server, name)
        server.administer(f"CREATE DATABASE {name} OWNER {USER} STRATEGY FILE_COPY")

    def connect(self):
        return self.server.connect(self.name, options=f"-c role={USER}")

    def create_table(self, table, key="text", **columns):
        if key == "blind":
            self.sql("CREATE EXTENSION IF NOT EXISTS citext")
        super().create_table(table, key, **columns)

    def close(self):
        self.server.revive()
        self.server.administer(f"DROP DATABASE {self.name} WITH (FORCE)")
