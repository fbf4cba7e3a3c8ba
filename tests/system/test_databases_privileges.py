"""An account that has only the privileges that docs/databases.md lists."""

import contextlib

import pytest

from support.commits import commit, commit_all, lset, lwrite
from support.fleet import SQL_SERVERS
from support.process import wait_until

pytestmark = pytest.mark.databases(*SQL_SERVERS)

USE = "SELECT, INSERT, UPDATE, DELETE"


def as_administrator(database, *statements):
    with contextlib.closing(database.server.connect(database.name)) as connection:
        for statement in statements:
            connection.cursor().execute(statement)


def start_restricted(site, database, *config):
    """Returns the client, and the GRANTs of an account that is named after the database."""
    # Weir's own tables are made by the first start, under an account that may.
    site.start(*config)
    site.node.kill()
    tables = "users", "counters", "weir_progress", "weir_set_aside"
    grants = [f"GRANT {USE} ON {table} TO {database.name}" for table in tables]
    as_administrator(database, f"CREATE USER {database.name}", *grants)
    site.node.configure(database.section(url=database.url().replace("weir@", f"{database.name}@")))
    return site.restart(), grants


def test_a_lost_privilege_holds_writes_back_and_refuses_none(site, database):
    client, grants = start_restricted(site, database, site.users(), site.counters("a"))
    assert client.store("add", "user:a", "1") == b"STORED"
    assert site.drained() == {"a": b"1"}
    for table in "users", "counters":
        as_administrator(database, f"REVOKE UPDATE ON {table} FROM {database.name}")
        assert client.store("append", "user:a", "+") == b"STORED"
        assert commit(client, lwrite("add", ["a", 1])) == b"COMMITTED"
        wait_until(lambda: "denied" in str(site.status()["error"]))
        as_administrator(database, *grants)
        site.node.weirctl("drain", "wait")
    assert (site.values(), site.values("counters", "n")) == ({"a": b"1++"}, {"a": 2})


@pytest.mark.databases(*(kind for kind in SQL_SERVERS if kind != "postgresql"))
def test_a_trigger_sees_writes_in_order_even_if_the_account_cannot_see_it(site, database):
    config = site.users(key="integer"), site.counters("a")
    database.sql("CREATE TABLE audit (place SERIAL, id BIGINT)")
    action = "INSERT INTO audit (id) VALUE (new.id)"
    database.sql(f"CREATE TRIGGER note AFTER INSERT ON users FOR EACH ROW {action}")
    client, _ = start_restricted(site, database, *config)
    site.node.weirctl("drain", "pause")
    keys = list(range(1100, 0, -1))
    commit_all(client, [[lset(f"user:{key}", "x")] for key in keys])
    site.node.weirctl("drain", "resume")
    site.node.weirctl("drain", "wait")
    assert [row["id"] for row in database.sql("SELECT id FROM audit ORDER BY place")] == keys
