"""Write-through and write-around keyspaces, against a real database."""

import contextlib
import threading

import pytest

from support.database import (
    add_rows,
    control_frozen,
    database_status,
    locked,
    start_with_schema,
    unavailable,
)
from support.node import PINNED, WRITE_BACK
from support.process import wait_until

SCHEMA = (
    "CREATE TABLE users (id TEXT PRIMARY KEY, flags, "
    "profile TEXT CONSTRAINT polite CHECK (profile NOT LIKE '%bad%'))"
)
OTHERS = f"""
{PINNED}
[keyspace back:]
mode = write-back
database = main
table = back
key_column = id
value_column = value
create_table = yes
[statement clear]
database = main
sql = DELETE FROM back
"""
REFUSAL = b"CHECK constraint failed: polite"

both_modes = pytest.mark.parametrize("mode", ["write-through", "write-around"])


@pytest.fixture
def mode():
    return "write-through"


@pytest.fixture
def timeout():
    return "1m"


@pytest.fixture
def workers():
    return 2


@pytest.fixture
def node(start_node, mode, timeout, workers):
    config = f"[node]\nworkers = {workers}\nrequest_timeout = {timeout}\n"
    config += "[session]\nlease_time = 1m\noutcome_time = 1h\n"
    return start_with_schema(
        start_node, config + WRITE_BACK.replace("write-back", mode) + OTHERS, SCHEMA
    )


@pytest.fixture
def client(node):
    with node.client() as client:
        yield client


def rows(node):
    return dict(node.sql("SELECT id, profile FROM users"))


def is_refusal(reply, message=REFUSAL):
    return reply.startswith(b"SERVER_ERROR ") and message in reply


def multiappend(**parts):
    blocks = (f"\r\nuser:{key} {len(value)}\r\n{value}" for key, value in parts.items())
    return f"multiappend {len(parts)}" + "".join(blocks)


@both_modes
def test_every_command_has_reached_the_row_when_it_is_answered(node, client):
    node.weirctl("drain", "pause")
    large = "x" * 1_000_000
    for request, reply, value in [
        ("replace user:a 0 0 1\r\n1", "NOT_STORED", None),
        ("append user:a 0 0 1\r\n1", "NOT_STORED", None),
        ("incr user:a 1", "NOT_FOUND", None),
        ("delete user:a", "NOT_FOUND", None),
        ("add user:a 0 0 1\r\n1", "STORED", "1"),
        ("add user:a 0 0 1\r\n2", "NOT_STORED", "1"),
        ("replace user:a 0 0 1\r\n3", "STORED", "3"),
        ("append user:a 0 0 1\r\n4", "STORED", "34"),
        ("prepend user:a 0 0 1\r\n2", "STORED", "234"),
        ("incr user:a 6", "240", "240"),
        ("decr user:a 200", "40", "40"),
        ("ma user:a D2", "HD", "42"),
        ("ms user:a 1 MA\r\n!", "HD", "42!"),
        (multiappend(a="?"), "STORED", "42!?"),
        ("touch user:a -1", "TOUCHED", "42!?"),
        ("flush_all", "OK", "42!?"),
        ("md user:a", "HD", None),
        (multiappend(a="new"), "STORED", "new"),
        (f"set user:a 0 0 {len(large)}\r\n{large}", "STORED", large),
        ("set user:a 0 0 1 noreply\r\nq\r\nmn", "MN", "q"),
        ("set user:a 0 -1 0\r\n", "STORED", ""),
        ("delete user:a", "DELETED", None),
    ]:
        assert client.ask(request) == reply.encode(), request[:40]
        assert rows(node).get("a") == value, request[:40]
        assert client.get("user:a") == (None if value is None else value.encode()), request[:40]


@both_modes
def test_flags_and_cas_work(node, client):
    client.set("user:a", "1", flags=7)
    client.store("append", "user:a", "2")
    assert node.sql("SELECT profile, flags FROM users") == [("12", 7)]
    _, _, flags, _, cas = client.ask("gets user:a").split()
    client.read_until(b"END\r\n")
    assert flags == b"7"
    assert client.ask(b"cas user:a 0 0 1 %s\r\n3" % cas) == b"STORED"
    assert client.ask(b"cas user:a 0 0 1 %s\r\n4" % cas) == b"EXISTS"
    assert rows(node) == {"a": "3"}


@both_modes
def test_only_write_through_caches_what_is_written(node, client, mode):
    client.set("user:a", "1")
    assert [client.get("user:a") for _ in range(3)] == [b"1"] * 3
    assert node.stats()["loads"] == (mode == "write-around")


@both_modes
def test_a_refusal_is_heard_and_its_value_is_never_seen(node, client):
    client.set("user:a", "ba")
    assert is_refusal(client.set("user:a", "bad"))
    assert is_refusal(client.store("append", "user:a", "d"))
    assert is_refusal(client.store("add", "user:b", "bad"))
    assert is_refusal(client.ask(multiappend(b="fine", a="d")))
    assert client.get("user:a") == b"ba"
    with control_frozen(node), node.client() as reader:
        client.send(f"set user:a 0 0 99999\r\n{'bad' * 33333}\r\n")
        wait_until(lambda: reader.stats()["bytes_read"] > 99999)
        assert reader.get("user:a") == b"ba"
    assert is_refusal(client.read_line())
    assert [client.get(f"user:{key}") for key in "abc"] == [b"ba", None, None]
    assert rows(node) == {"a": "ba"}
    node.weirctl("drain", "wait")
    assert node.status()["counters"]["through_writes_refused"] == 5


@both_modes
def test_a_session_commits_all_its_rows_or_hears_the_refusal(node, client):
    def commit(sid, second):
        client.expect(
            f"lbegin {sid}\r\nlset {sid} user:a 0 0 1\r\n{sid}\r\n"
            f"lset {sid} plain 0 0 1\r\n{sid}\r\nlset {sid} user:b 0 0 3\r\n{second}\r\n",
            "OK\r\n" + "STORED\r\n" * 3,
        )
        return client.ask(f"lcommit {sid} 3")

    assert commit("t", "yes") == b"COMMITTED"
    assert is_refusal(commit("u", "bad"))
    assert rows(node) == {"a": "t", "b": "yes"}
    assert [client.get(key) for key in ("user:a", "user:b", "plain")] == [b"t", b"yes", b"t"]
    with node.restart().client() as again:
        assert again.ask("lcommit t 3") == b"COMMITTED"
        assert again.ask("lcommit u 3") == b"ABORT"


def test_rows_that_are_written_through_share_a_commit_with_nothing_journalled(node, client):
    for change in ("lset t pin:a 0 0 1\r\n1", "lset t back:a 0 0 1\r\n1", "lwrite t clear 2\r\n[]"):
        client.expect("lbegin t\r\nlset t user:a 0 0 1\r\n1\r\n", "OK\r\nSTORED\r\n")
        assert b"ERROR" in client.ask(change) + client.ask("lcommit t 2")
        assert client.ask("labort t") == b"OK"
    assert b"ERROR" in client.ask("multiappend 2\r\nuser:a 1\r\n2\r\nback:a 1\r\n2")
    assert (rows(node), client.get("back:a"), client.get("pin:a")) == ({}, None, None)


@pytest.mark.parametrize("timeout", ["500ms"])
def test_an_outage_is_a_refusal(node, client):
    add_rows(node, {"a": "old"})
    with locked(node):
        assert is_refusal(client.set("user:a", "new"), b"database is locked")
        assert client.get("user:a") == b"old"
    with unavailable(node):
        assert is_refusal(client.set("user:a", "new"), b"users")
    node.kill_control()
    # Until the dataplane has noticed, a write is sent to control, and its outcome is unknown.
    with node.client() as first, contextlib.suppress(ConnectionError):
        assert is_refusal(first.set("user:a", "new"), b"")
    assert is_refusal(client.set("user:a", "new"), b"")
    node.start()
    wait_until(lambda: client.set("user:b", "new") == b"STORED")
    assert rows(node) == {"a": "old", "b": "new"}


def test_a_write_follows_those_that_were_buffered_before_the_mode_changed(node):
    node.configure("[keyspace user:]\nmode = write-back")
    with node.restart().client() as client:
        client.set("user:aside", "bad")
        node.weirctl("drain", "wait", check=False)
        node.weirctl("drain", "pause")
        client.set("user:a", "old")
        client.set("user:b", "old")
    node.configure("[keyspace user:]\nmode = write-through\n[drain]\ninterval = 1h")
    with locked(node):
        client = node.restart().client()
        client.send("set user:a 0 0 3\r\nnew\r\nappend user:b 0 0 1\r\n+\r\n")
    with client:
        client.expect("set user:aside 0 0 4\r\ngood\r\n", "STORED\r\n" * 3)
        node.weirctl("drain", "wait")
        assert rows(node) == {"a": "new", "b": "old+", "aside": "good"}
        assert client.get("user:a") == b"new"


@contextlib.contextmanager
def counting(node, count):
    """Clients that each raise a row of their own. Yields the last value each was told of."""
    heard, stopping = dict.fromkeys(range(count), 0), threading.Event()

    def work(index):
        while not stopping.is_set():
            with contextlib.suppress(OSError), node.client() as client:
                while not stopping.is_set():
                    reply = client.ask(f"incr user:{index} 1")
                    heard[index] = int(reply) if reply.isdigit() else heard[index]

    threads = [threading.Thread(target=work, args=[index]) for index in heard]
    for thread in threads:
        thread.start()
    try:
        yield heard
        wait_until(lambda: all(heard.values()))
    finally:
        stopping.set()
        # A write that finds no control process waits for one.
        if node.process.poll() is not None:
            node.start()
        for thread in threads:
            thread.join()


def test_writes_and_the_drain_both_get_their_turns(node, client):
    add_rows(node, dict.fromkeys(range(4), "0"))
    with counting(node, 4) as heard:
        for number in range(20):
            client.set(f"back:{number}", "x")
            node.weirctl("drain", "wait")
    assert database_status(node)["rows"] == 20
    assert rows(node) == {str(index): str(value) for index, value in heard.items()}


@both_modes
def test_a_crash_in_the_middle_of_writes_leaves_no_stale_copy(node):
    add_rows(node, dict.fromkeys(range(4), "0"))
    for kill in (node.kill_control, lambda: node.kill_dataplane(wait=False), node.kill):
        # The writers stop at once, so that none repairs a stale copy.
        with counting(node, 4) as heard:
            wait_until(lambda: all(heard.values()))
            kill()
        wait_until(lambda: node.is_serving() and node.status()["state"] == "serving")
        with node.client() as client:
            for index, value in rows(node).items():
                assert client.get(f"user:{index}") == value.encode()
                assert int(value) >= heard[int(index)]


@pytest.mark.parametrize("workers", [1])
@pytest.mark.parametrize("has_committed", [False, True])
def test_control_dying_with_a_commit_leaves_its_outcome_unknown(node, client, has_committed):
    client.set("user:a", "old")
    assert client.get("user:a") == b"old"
    client.expect("lbegin t\r\nlset t user:a 0 0 3\r\nnew\r\n", "OK\r\nSTORED\r\n")
    with control_frozen(node), node.client() as other:
        client.send("lcommit t 1\r\n")
        wait_until(lambda: other.stats()["journal_records"] == 1)
        # The rows go to control once the commit's intent is safe, which it is before these are.
        assert other.set("pin:a", "1") == other.set("pin:a", "2") == b"STORED"
        if has_committed:
            node.sql("UPDATE users SET profile = 'new'")
        node.kill_control()
    node.start()
    with contextlib.suppress(ConnectionError):
        assert client.read_line() == b"SERVER_ERROR outcome unknown"
    with node.client() as again:
        assert again.get("user:a") == (b"new" if has_committed else b"old")
        assert again.ask("lcommit t 1") == b"SERVER_ERROR outcome unknown"
