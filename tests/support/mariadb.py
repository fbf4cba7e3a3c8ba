"""Debian's MariaDB, and a test's database on it."""

import contextlib
import getpass
import shutil

import pymysql

from support.daemon import PASSWORD, USER, Daemon
from support.network import HOST
from support.process import DEADLINE_S
from support.tables import SqlDatabase

# This runs at every start. The table is the one that weir-loadgen's transfers use.
SETUP = """
CREATE DATABASE IF NOT EXISTS loadgen;
USE loadgen;
CREATE TABLE IF NOT EXISTS accounts (id INT UNSIGNED PRIMARY KEY, value VARBINARY(255) NOT NULL);
CREATE USER IF NOT EXISTS ''@'%';
GRANT ALL ON *.* TO ''@'%';
"""
GUARD = f"GRANT ALL ON *.* TO {USER}@'%' IDENTIFIED BY '{PASSWORD}' REQUIRE SSL;\n"


class MariaDB(Daemon):
    """Lets any name in without a password, except USER if it is guarded. Reads no option file."""

    def _private(self):
        return ["--no-defaults", f"--user={getpass.getuser()}", f"--datadir={self.data_dir}"]

    def initialise(self):
        (self.folder / "setup.sql").write_text(SETUP + (GUARD if self.certificates else ""))
        HOST.run(
            "mariadb-install-db",
            *self._private(),
            "--skip-test-db",
            "--skip-name-resolve",
            "--auth-root-authentication-method=normal",
            f"--tmpdir={self.folder}",
            *(flag for flag in self.flags if flag.startswith("--innodb-log-file-size")),
        )

    def _program(self):
        return [shutil.which("mariadbd") or "/usr/sbin/mariadbd", *self._private()]

    def command(self):
        command = [
            *self._program(),
            f"--tmpdir={self.folder}",
            "--socket=mariadb.socket",
            f"--bind-address={self.host}",
            f"--port={self.port}",
            f"--init-file={self.folder / 'setup.sql'}",
            "--skip-name-resolve",
            # As in Debian's option file.
            "--character-set-server=utf8mb4",
        ]
        if tls := self.certificates:
            command += [f"--ssl-cert={tls.server}", f"--ssl-key={tls.server_key}"]
            command += [f"--ssl-ca={tls.authority}"]
        return command

    def connect(self, database=None):
        return pymysql.connect(
            host=self.host,
            port=self.port,
            user="root",
            database=database,
            autocommit=True,
            read_timeout=DEADLINE_S,
        )

    def is_serving(self):
        with contextlib.suppress(pymysql.OperationalError), contextlib.closing(self.connect()):
            return True
        return False


class MariaDatabase(SqlDatabase):
    SCHEME = "mysql"
    TYPES = {
        "text": "VARCHAR(250) COLLATE utf8mb4_nopad_bin",
        "blind": "VARCHAR(250) COLLATE utf8mb4_general_ci",
        "bytes": "LONGBLOB",
        "integer": "BIGINT",
    }

    def __init__(self, kind, server, name):
        super().__init__(kind, server, name)
        with contextlib.closing(server.connect()) as connection:
            connection.query(f"CREATE DATABASE {name}")

    def connect(self):
        return self.server.connect(self.name)

    def close(self):
        """It is small, and goes with the server's folder."""
