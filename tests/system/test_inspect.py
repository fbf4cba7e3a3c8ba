"""weirctl key show and weirctl session, and the escaping of what clients wrote."""

import contextlib
import json
import sqlite3

import pytest

from support.commits import commit, lwrite
from support.node import PINNED, WRITE_BACK
from support.process import wait_until
from support.site import PATIENT

MORE = """
[keyspace through:]
mode = write-through
database = main
table = throughs
key_column = id
value_column = value
create_table = yes

[statement forget]
database = main
sql = DELETE FROM users WHERE id = ?1

[session]
quarantine = 1h
"""
NASTY = "\x1b[2J\u009b\u202e"
ESCAPED = r"\x1b[2J\xc2\x9b\xe2\x80\xae"


@pytest.fixture
def node(start_node):
    return start_node(WRITE_BACK + PINNED + MORE + PATIENT + "[node]\nworkers = 2")


@pytest.fixture
def client(node, cleanup):
    return cleanup.enter_context(node.client())


def ask(node, *words):
    return json.loads(node.weirctl("--json", *words).stdout)


def show(node, key, *fields):
    shown = ask(node, "key", "show", key)
    return tuple(shown[field] for field in fields)


def states(node):
    return {session["id"]: session["state"] for session in ask(node, "session", "list")["sessions"]}


def test_a_key_is_followed_from_the_journal_to_its_row(node, client):
    where = ("item", "lives_in", "pending")
    node.weirctl("drain", "pause")
    assert client.set("user:1", "abc", 7) == client.set("user:2", "v") == b"STORED"
    assert client.ask("delete user:2") == b"DELETED"
    assert commit(client, lwrite("forget", ["3"], "count")) == b"COMMITTED"
    row = show(
        node, "user:1", "keyspace", "mode", "database", "table", "row", "value_bytes", "flags"
    )
    assert row == ("user:", "write-back", "main", "users", "1", 3, 7)
    assert show(node, "user:1", *where) == ("value", "memory and journal", True)
    assert show(node, "user:2", *where) == ("deleted", "memory and journal", True)
    assert show(node, "count", "guarded", "lives_in") == (True, "nowhere")

    node.weirctl("drain", "resume")
    node.weirctl("drain", "wait")
    assert show(node, "user:1", *where) == ("value", "memory and database", False)
    assert show(node, "count", "guarded") == (False,)
    assert client.get("user:9") is None
    assert show(node, "user:9", "item") == ("no row",)
    assert client.set("pin:k", "v", 0, 1000) == b"STORED"
    assert show(node, "pin:k", *where) == ("value", "memory and journal", False)
    assert 0 < show(node, "pin:k", "ttl_s")[0] <= 1000


def test_showing_a_key_loads_nothing_and_changes_nothing(node, client):
    node.sql("INSERT INTO users VALUES ('1', 'v', 0)")
    assert client.set("k", "v") == b"STORED"
    assert show(node, "user:1", "item", "lives_in") == ("none", "database, if anywhere")
    assert show(node, "k", "item", "lives_in", "ttl_s") == ("value", "memory", None)
    stats = client.stats()
    assert (stats["loads"], stats["cmd_get"], stats["curr_items"]) == (0, 0, 1)
    assert client.ask("mg k h c") == b"HD h0 c" + show(node, "k", "cas")[0].encode()


def test_any_key_can_be_named_as_it_is_shown(node, client):
    key = b"\xff" * 249 + b"\\"
    assert client.set(key, "v") == b"STORED"
    assert show(node, r"\xff" * 249 + "\\", "key", "item") == (r"\xff" * 249 + r"\x5c", "value")
    for wrong in ("", "k" * 251, "k" * 5000):
        assert "a key has 1 to 250 bytes" in node.weirctl("key", "show", wrong, check=False).stderr


def test_aborting_a_session_frees_its_leases_for_the_one_that_waits(node, client):
    client.expect(f"lbegin a{NASTY}\r\nlset a{NASTY} k 0 0 1\r\nv\r\n", "OK\r\nSTORED\r\n")
    with node.client() as other:
        other.expect("lbegin b\r\nlget b S k\r\n", "OK\r\n")
        wait_until(lambda: states(node) == {"a" + ESCAPED: "active", "b": "waiting"}, "the wait")
        (holder,), (waiter,) = show(node, "k", "leases", "waiting")
        assert (holder["session"], holder["mode"]) == ("a" + ESCAPED, "X")
        assert (waiter["session"], waiter["mode"]) == ("b", "S")
        first = ask(node, "session", "list")["sessions"][0]
        assert (first["leases"], first["changes"]) == (1, 1)

        assert ask(node, "session", "abort", first["id"])["keys_quarantined"] == 0
        assert other.read_until(b"END\r\n") == b"LEASE k\r\nEND\r\n"
    assert client.ask(f"lcommit a{NASTY}") == b"ABORT"
    assert show(node, "k", "leases")[0][0]["may_fill"]
    again = node.weirctl("session", "abort", first["id"], check=False)
    assert again.returncode == 1 and "is not running" in again.stderr
    assert f'aborted session "a{ESCAPED}"' in node.log()


def test_aborting_a_validated_session_quarantines_its_keys(node, client):
    assert client.set("k", "old") == b"STORED"
    client.expect("lbegin a\r\nldelete a k\r\nlvalidate a\r\n", "OK\r\nDELETED\r\nOK\r\n")
    assert ask(node, "session", "abort", "a") == dict(id="a", was="validated", keys_quarantined=1)
    assert show(node, "k", "item", "quarantined") == ("none", True)
    client.expect("lbegin b\r\nlget b S k\r\n", "OK\r\nLEASE k\r\nEND\r\n")
    assert client.ask("lfill b k 0 0 3\r\nold") == b"NOT_STORED"


def test_a_session_that_is_with_the_database_cannot_be_aborted(node, client):
    with contextlib.closing(sqlite3.connect(node.folder / "weir.db", timeout=60)) as database:
        client.expect("lbegin a\r\nlset a through:1 0 0 1\r\nv\r\n", "OK\r\nSTORED\r\n")
        database.execute("BEGIN IMMEDIATE")
        client.send("lcommit a\r\n")
        wait_until(lambda: states(node) == {"a": "with database"}, "the commit")
        refused = node.weirctl("session", "abort", "a", check=False)
    assert refused.returncode == 1 and "sent its commit to the database" in refused.stderr
    assert client.read_line() == b"COMMITTED"


def test_a_long_list_of_sessions_is_cut_and_says_so(node, client):
    client.expect("".join(f"lbegin s{number}\r\n" for number in range(1005)), "OK\r\n" * 1005)
    listed = ask(node, "session", "list")
    assert listed["count"] == 1005
    assert [session["id"] for session in listed["sessions"]] == [f"s{n}" for n in range(1000)]


def test_what_a_client_wrote_is_escaped_even_where_a_database_quotes_it(node, client):
    """SQLite quotes a JSON path that it cannot read."""
    node.sql("INSERT INTO users VALUES (?, 'v', 0)", "old" + NASTY)
    for name, event, row in [
        ("a", "INSERT ON users", "NEW"),
        ("b", "INSERT ON throughs", "NEW"),
        ("c", "DELETE ON users", "OLD"),
    ]:
        node.sql(f"CREATE TRIGGER {name} BEFORE {event} BEGIN SELECT '1' -> ('$' || {row}.id); END")
    assert client.set("user:" + NASTY, "v") == b"STORED"
    arguments = json.dumps(["old" + NASTY], ensure_ascii=False).encode()
    client.send(b"lbegin a\r\nlwrite a forget %d\r\n%s\r\n" % (len(arguments), arguments))
    client.expect("lcommit a\r\n", "OK\r\nSTORED\r\nCOMMITTED\r\n")
    assert node.weirctl("drain", "wait", check=False).returncode == 1
    assert show(node, "user:" + ESCAPED, "set_aside") == (True,)

    failed = ask(node, "drain", "failed")
    texts = [
        client.set("through:" + NASTY, "v").decode(),
        node.log(),
        node.weirctl("drain", "failed").stdout,
        node.weirctl("key", "show", "user:" + NASTY).stdout,
        failed["writes"][0]["key"],
        failed["writes"][0]["message"],
        failed["statements"][0]["message"],
        failed["statements"][0]["arguments"].replace(r"\u001b", r"\x1b"),
    ]
    for text in texts:
        assert ESCAPED in text
        assert text.isascii() and text.replace("\n", "").isprintable()
