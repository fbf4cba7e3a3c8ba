"""Debian's MariaDB in a private folder, with the table that weir-loadgen's transfers use."""

import getpass
import shutil
import subprocess
from pathlib import Path

from support.network import HOST, free_port
from support.process import wait_until
from support.server import Server

SCHEMA = """
CREATE DATABASE loadgen;
CREATE TABLE loadgen.accounts (id INT UNSIGNED PRIMARY KEY, value VARBINARY(255) NOT NULL);
"""


class MariaDB(Server):
    """Lets anyone on loopback in. It reads no option file, and is serving when this returns."""

    def __init__(self, folder, *flags, prefix=()):
        folder = Path(folder)
        folder.mkdir(parents=True)
        self.network = HOST
        self.address = ("127.0.0.1", free_port())
        self.log_path = folder / "mariadb.log"
        (folder / "schema.sql").write_text(SCHEMA)
        private = ["--no-defaults", f"--user={getpass.getuser()}", f"--datadir={folder / 'data'}"]
        # It starts without its system tables too, but then looks for them in every statement.
        HOST.run("mariadb-install-db", *private, "--skip-test-db", "--skip-name-resolve")
        command = [
            *prefix,
            shutil.which("mariadbd") or "/usr/sbin/mariadbd",
            *private,
            f"--tmpdir={folder}",
            "--socket=mariadb.socket",
            f"--bind-address={self.host}",
            f"--port={self.port}",
            f"--init-file={folder / 'schema.sql'}",
            "--skip-grant-tables",
            "--skip-name-resolve",
            *flags,
        ]
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen(
                HOST.command(*command), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        try:
            wait_until(lambda: self.process.poll() is not None or self.is_serving(), "MariaDB")
            assert self.process.poll() is None, self.log_path.read_text()
        except BaseException:
            self.close()
            raise

    def is_serving(self):
        return "ready for connections" in self.log_path.read_text()

    def close(self):
        self.process.kill()
        self.process.wait()
