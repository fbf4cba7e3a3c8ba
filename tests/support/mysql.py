"""Oracle's MySQL, which Debian does not have. Tests use it if WEIR_TEST_MYSQLD names its mysqld."""

import os

from support.daemon import PASSWORD, USER
from support.mariadb import MariaDatabase, MariaDB
from support.network import HOST

MYSQLD = os.environ.get("WEIR_TEST_MYSQLD")

SETUP = f"""
CREATE USER IF NOT EXISTS root, {USER};
GRANT ALL ON *.* TO root, {USER} WITH GRANT OPTION;
"""
GUARD = f"ALTER USER {USER} IDENTIFIED BY '{PASSWORD}' REQUIRE SSL;\n"


class MySQL(MariaDB):
    """USER has the server's default way of logging in, with a password only if it is guarded."""

    def initialise(self):
        (self.folder / "setup.sql").write_text(SETUP + (GUARD if self.certificates else ""))
        HOST.run(MYSQLD, *self._private(), "--initialize-insecure")

    def _program(self):
        return [MYSQLD, *self._private(), "--mysqlx=off"]


class MysqlDatabase(MariaDatabase):
    TYPES = MariaDatabase.TYPES | {
        "text": "VARCHAR(250) COLLATE utf8mb4_0900_bin",
        "blind": "VARCHAR(250)",
    }
