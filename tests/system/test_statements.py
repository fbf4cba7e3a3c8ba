"""Declared statements, from lwrite to a real database."""

import contextlib
import itertools
import json
import random
import threading

import pytest

from support.commits import commit, lset, lwrite
from support.database import add_rows, database_status, drained_rows, locked, start_with_schema
from support.network import HOST
from support.node import PINNED, WRITE_BACK, StartError
from support.process import program, wait_until

CONFIG = f"""
[node]
workers = 2
request_timeout = 1m
[session]
lease_time = 1m
outcome_time = 1h
{WRITE_BACK}
{PINNED}
[statement add]
database = main
sql = UPDATE counters SET n = n + ?2 WHERE id = ?1
[statement note]
database = main
sql = INSERT INTO notes VALUES (?)
[statement shout]
database = main
sql = UPDATE users SET profile = upper(profile) WHERE id = ?
"""
SCHEMA = (
    "CREATE TABLE counters (id TEXT PRIMARY KEY, n INTEGER CHECK (n >= 0))",
    "INSERT INTO counters VALUES ('a', 0), ('b', 0)",
    "CREATE TABLE notes (note)",
)


@pytest.fixture
def node(start_node):
    return start_with_schema(start_node, CONFIG, *SCHEMA)


@pytest.fixture
def client(node):
    with node.client() as client:
        yield client


def counters(node):
    return dict(node.sql("SELECT id, n FROM counters"))


def test_arguments_arrive_as_data_and_in_order(node, client):
    values = ["'); DROP TABLE notes; --", "Zoë \U0001f30a", "a\0b", -(2**63), 0.5, None, True, ""]
    assert commit(client, *(lwrite("note", [value]) for value in values)) == b"COMMITTED"
    node.weirctl("drain", "wait")
    assert [note for (note,) in node.sql("SELECT note FROM notes ORDER BY rowid")] == values
    assert node.status()["counters"]["statements"] == len(values)


def test_a_bad_lwrite_is_refused_and_the_session_goes_on(node, client):
    bad = ["", "[", "1", '{"a": 1}', "[[1]]", "[{}]", "[]", "[1, 2]", "[1] 2", "[1e999]"]
    bad += [f"[{2**63}]", '["\\ud800"]']
    assert client.ask("lbegin t") == b"OK"
    for verb, rest in [lwrite("unknown", [1]), *(lwrite("note", block) for block in bad)]:
        assert client.ask(f"{verb} t {rest}").startswith(b"CLIENT_ERROR"), rest
    client.expect("lwrite t note 3\r\n[1]\r\nlcommit t 1\r\n", "STORED\r\nCOMMITTED\r\n")
    client.expect("lbegin u\r\nlwrite u note 3\r\n[2]\r\nlabort u\r\n", "OK\r\nSTORED\r\nOK\r\n")
    node.weirctl("drain", "wait")
    assert node.sql("SELECT note FROM notes") == [(1,)]


def test_a_commit_is_for_one_database(start_node):
    other = "[database other]\nurl = sqlite:other.db\n[keyspace user:]\ndatabase = other\n"
    shout = "[statement shout]\ndatabase = other\n"
    node = start_with_schema(start_node, CONFIG + other + shout, *SCHEMA)
    with node.client() as client:
        client.expect("lbegin t\r\nlwrite t note 3\r\n[1]\r\n", "OK\r\nSTORED\r\n")
        assert b"ERROR" in client.ask('lwrite t shout 5\r\n["a"]')
        assert b"ERROR" in client.ask("lset t user:a 0 0 1\r\nx")
        assert client.ask("lcommit t 3") == b"ABORT"
    node.weirctl("drain", "wait")
    assert node.sql("SELECT note FROM notes") == []


def test_a_bad_statement_stops_the_start_and_names_its_line(start_node):
    node = start_node(CONFIG, start=False)
    node.sql(SCHEMA[0])
    line = node.config_path.read_text().splitlines().index("sql = INSERT INTO notes VALUES (?)") + 1
    with pytest.raises(StartError, match=f'weir.ini:{line}: statement "note": no such table'):
        node.start()


def test_sql_of_several_lines_reaches_the_database_as_written(start_node):
    node = start_node(WRITE_BACK, start=False)
    node.sql(SCHEMA[2])
    with node.config_path.open("a") as file:
        file.write(
            "[statement note]\nsql = INSERT INTO notes -- a comment; with marks\n"
            "    SELECT ? || ' ; # \n  ' || count(*) FROM users;\ndatabase = main\n"
        )
    check = program("weir"), "--config", node.config_path, "--check"
    HOST.run(*check, "--set", f"database main.url=sqlite:{node.folder}/weir.db")
    assert node.sql("SELECT name FROM sqlite_master") == [("notes",)]
    with node.start().client() as client:
        assert commit(client, lwrite("note", ["x"])) == b"COMMITTED"
    node.weirctl("drain", "wait")
    assert node.sql("SELECT note FROM notes") == [("x ; # \n  0",)]


def test_a_named_key_is_invalidated_or_takes_its_version_in_the_cache_only(node, client):
    add_rows(node, {"a": "quiet", "b": "quiet"})
    client.set("total", "0")
    client.set("pin:p", "kept")
    assert client.get("user:a") == b"quiet"
    shouts = lwrite("shout", ["a"], "user:a", "total", "pin:p"), lwrite("note", [1], "user:b")
    assert commit(client, lset("user:b", "cached"), lset("user:c", "row"), *shouts) == b"COMMITTED"
    keys = "user:a", "user:b", "total", "pin:p"
    assert [client.get(key) for key in keys] == [b"QUIET", b"cached", None, b"kept"]
    assert drained_rows(node) == {"a": "QUIET", "b": "quiet", "c": b"row"}


@pytest.mark.parametrize("restarts", [False, True])
def test_a_miss_waits_for_the_drain(node, cleanup, restarts):
    add_rows(node, {"a": "quiet"})
    node.weirctl("drain", "pause")
    with node.client() as client:
        changes = lwrite("add", ["a", 1], "count:a"), lwrite("shout", ["a"], "user:a")
        assert commit(client, *changes) == b"COMMITTED"
    if restarts:
        node.kill_dataplane()
    plain, leased, row, other = (cleanup.enter_context(node.client()) for _ in range(4))
    plain.send("get count:a\r\n")
    leased.expect("lbegin t\r\nlget t S count:a\r\n", "OK\r\n")
    row.send("get user:a\r\n")
    wait_until(lambda: node.stats()["requests_parked"] >= 3)
    assert other.get("count:b") is None
    assert counters(node)["a"] == 0
    node.weirctl("drain", "resume")
    assert plain.read_values() == {}
    assert counters(node)["a"] == 1
    assert leased.read_line() == b"LEASE count:a"
    assert row.read_values() == {b"user:a": b"QUIET"}


@pytest.mark.parametrize("restarts", [False, True])
def test_a_miss_waits_for_every_database_that_has_a_statement_on_its_key(start_node, restarts):
    other = "[database other]\nurl = sqlite:other.db\n[keyspace user:]\ndatabase = other\n"
    shout = "[statement shout]\ndatabase = other\n"
    node = start_with_schema(start_node, CONFIG + other + shout, *SCHEMA)

    def other_commits():
        return node.status()["drain"]["databases"][1]["commits"]

    with locked(node):
        node.weirctl("drain", "pause")
        with node.client() as client:
            assert commit(client, lwrite("add", ["a", 1], "both")) == b"COMMITTED"
            assert commit(client, lwrite("shout", ["a"], "both")) == b"COMMITTED"
        if restarts:
            node.kill_dataplane()
        reader = node.client()
        reader.send("get both\r\n")
        wait_until(lambda: node.stats()["requests_parked"] > 0)
        node.weirctl("drain", "resume")
        wait_until(lambda: other_commits() == 1)
        failures = database_status(node)["failures"]
        wait_until(lambda: database_status(node)["failures"] > failures)
        assert node.stats()["get_misses"] == 0
    with reader:
        assert reader.read_values() == {}
    assert counters(node)["a"] == 1


def test_a_miss_hurries_a_slow_drain(start_node):
    node = start_with_schema(start_node, CONFIG + "[drain]\ninterval = 1h\n", *SCHEMA)
    with node.client() as client:
        for count in range(1, 20):
            assert commit(client, lwrite("add", ["a", 1], "count:a")) == b"COMMITTED"
            assert client.get("count:a") is None
            assert counters(node)["a"] == count


def test_a_refused_commit_is_set_aside_whole_until_it_is_retried_or_discarded(node, client):
    def failed():
        return json.loads(node.weirctl("--json", "drain", "failed").stdout)

    transfer = lset("user:x", "paid"), lwrite("add", ["b", 5]), lwrite("add", ["a", -5])
    assert commit(client, *transfer) == b"COMMITTED"
    assert commit(client, lset("user:y", "paid"), lwrite("add", ["b", -99])) == b"COMMITTED"
    assert commit(client, lwrite("add", ["a", 7])) == b"COMMITTED"
    assert node.weirctl("drain", "wait", check=False).returncode == 1
    assert (counters(node), node.sql("SELECT id FROM users")) == ({"a": 7, "b": 0}, [])
    with node.restart().client() as again:
        assert again.get("user:x") == b"paid"
    (first, x), (second, y) = [(w["commit"], w["key"]) for w in failed()["writes"]]
    assert (x, y) == ("user:x", "user:y")
    assert [s["commit"] for s in failed()["statements"]] == [first, first, second]
    assert "CHECK constraint failed" in node.weirctl("drain", "failed").stdout

    for _ in range(2):
        assert node.weirctl("drain", "retry", check=False).returncode == 1
        assert (counters(node), node.sql("SELECT id FROM users")) == ({"a": 2, "b": 5}, [("x",)])
    with node.client() as again:
        assert again.get("user:y") == b"paid"
    (hopeless,) = failed()["statements"]
    assert (hopeless["statement"], hopeless["arguments"]) == ("add", '["b", -99]')
    node.weirctl("drain", "discard", "main", second)
    for operands, complaint in [
        (("main", second), "no commit with that number"),
        (("main", "-"), "must be a number"),
        (("other", 1), "no database of that name"),
        (("main",), "usage: weirctl drain discard DATABASE COMMIT"),
    ]:
        assert complaint in node.weirctl("drain", "discard", *operands, check=False).stderr
    assert (counters(node), drained_rows(node)) == ({"a": 2, "b": 5}, {"x": b"paid"})
    with node.client() as again:
        assert again.get("user:y") is None


def test_commits_apply_whole_and_exactly_once_through_kills(node):
    committed, unsure, stopping = [], [], threading.Event()

    def work(name):
        while not stopping.is_set():
            with contextlib.suppress(OSError), node.client() as client:
                while not stopping.is_set():
                    sid = next(ids[name])
                    unsure.append(sid)
                    changes = lwrite("add", ["a", 1]), lset(f"user:{sid}", "x")
                    if commit(client, *changes, lwrite("add", ["b", 1]), sid=sid) == b"COMMITTED":
                        committed.append(sid)

    def is_whole_and_past(count):
        ((low, high, rows),) = node.sql(
            "SELECT min(n), max(n), (SELECT count(*) FROM users) FROM counters"
        )
        assert low == high == rows
        return len(committed) > count

    ids = {name: map(f"{name}{{}}".format, itertools.count()) for name in "abc"}
    threads = [threading.Thread(target=work, args=name) for name in ids]
    kills = node.kill_dataplane, node.restart, lambda: (node.kill_control(), node.start())
    for thread in threads:
        thread.start()
    try:
        for kill in kills * 2:
            target = len(committed) + random.randrange(20, 200)
            wait_until(lambda target=target: is_whole_and_past(target))
            kill()
    finally:
        stopping.set()
        for thread in threads:
            thread.join()
    with node.client() as client:
        for sid in set(unsure) - set(committed):
            if client.ask(f"lcommit {sid} 3") == b"COMMITTED":
                committed.append(sid)
    assert sorted(drained_rows(node)) == sorted(committed)
    assert counters(node) == {"a": len(committed), "b": len(committed)}
