"""What clients see of a write-back keyspace, and what reaches its table."""

import random

import pytest

from support.database import add_rows, control_frozen, database_status, drained_rows
from support.node import PINNED, WRITE_BACK
from support.process import wait_until

PATIENT = "[node]\nrequest_timeout = 1m\n"


@pytest.fixture
def node(start_node):
    return start_node(PATIENT + WRITE_BACK + PINNED)


@pytest.fixture
def client(node):
    with node.client() as client:
        yield client


def test_every_kind_of_write_reaches_its_row(node, client):
    client.set("user:a", "1")
    client.store("add", "user:b", "b")
    client.store("append", "user:b", ">")
    client.store("prepend", "user:b", "<")
    client.ask("incr user:a 41")
    client.set("user:c", "c")
    client.ask("delete user:c")
    client.set("user:empty", "")
    client.expect("multiappend 2\r\nuser:b 1\r\n!\r\nuser:new 1\r\nn\r\n", "STORED\r\n")
    client.set("pin:p", "not a row")
    client.set("cached", "not a row")
    assert drained_rows(node) == {"a": b"42", "b": b"<b>!", "empty": b"", "new": b"n"}


def test_writes_to_one_row_are_merged(node, client):
    node.weirctl("drain", "pause")
    client.set("user:a", "")
    for _ in range(100):
        client.store("append", "user:a", "x")
    assert node.sql("SELECT * FROM users") == []
    node.weirctl("drain", "resume")
    assert drained_rows(node) == {"a": b"x" * 100}
    assert (database_status(node)["changes"], database_status(node)["rows"]) == (101, 1)


def test_a_miss_reads_through_once_however_many_ask(node, cleanup):
    add_rows(node, {"a": b"row"})
    clients = [cleanup.enter_context(node.client()) for _ in range(20)]
    with control_frozen(node):
        for client in clients:
            client.send("get user:a\r\n")
        wait_until(lambda: node.stats()["requests_parked"] >= len(clients))
    assert [client.read_values() for client in clients] == [{b"user:a": b"row"}] * len(clients)
    assert clients[0].get("user:a") == b"row"
    assert node.stats()["loads"] == 1
    assert clients[0].get("user:absent") is None


def test_a_load_never_overwrites_a_write_that_races_with_it(node, client):
    add_rows(node, {"a": b"old"})
    node.weirctl("drain", "pause")
    with node.client() as reader:
        with control_frozen(node):
            reader.send("get user:a\r\n")
            wait_until(lambda: node.stats()["loads"] == 1)
            assert client.set("user:a", "new") == b"STORED"
        assert reader.read_values()[b"user:a"] in (b"old", b"new")
        # Replies come in order, so the first load has been answered after this one.
        assert reader.get("user:absent") is None
    assert client.get("user:a") == b"new"
    node.weirctl("drain", "resume")
    assert drained_rows(node) == {"a": b"new"}


def test_commands_on_keys_that_are_not_resident_act_on_their_rows(node, client):
    names = ["add", "replace", "cas", "incr", "append", "prepend", "delete", "touch"]
    add_rows(node, dict.fromkeys(names, b"10"))
    assert client.store("add", "user:add", "x") == b"NOT_STORED"
    assert client.store("replace", "user:replace", "x") == b"STORED"
    assert client.ask("cas user:cas 0 0 1 1\r\nx") == b"EXISTS"
    assert client.ask("incr user:incr 5") == b"15"
    assert client.store("append", "user:append", "x") == b"STORED"
    assert client.store("prepend", "user:prepend", "x") == b"STORED"
    assert client.ask("delete user:delete") == b"DELETED"
    assert client.ask("touch user:touch 100") == b"TOUCHED"

    assert client.store("replace", "user:none", "x") == b"NOT_STORED"
    assert client.store("append", "user:none", "x") == b"NOT_STORED"
    for line in ("cas user:none 0 0 1 1\r\nx", "incr user:none 1", "delete user:none"):
        assert client.ask(line) == b"NOT_FOUND"
    unchanged = dict.fromkeys(["add", "cas", "touch"], b"10")
    changed = {"replace": b"x", "incr": b"15", "append": b"10x", "prepend": b"x10"}
    assert drained_rows(node) == unchanged | changed


def test_a_pending_delete_hides_its_row(node, client):
    add_rows(node, {"a": b"row"})
    node.weirctl("drain", "pause")
    assert client.ask("delete user:a") == b"DELETED"
    assert client.ask("flush_all") == b"OK"
    assert client.get("user:a") is None
    assert node.sql("SELECT count(*) FROM users") == [(1,)]


def test_expiry_and_flush_all_touch_only_clean_copies(node, client):
    add_rows(node, {"clean": b"1"})
    assert client.get("user:clean") == b"1"
    node.weirctl("drain", "pause")
    node.sql("UPDATE users SET profile = x'32'")
    client.set("user:pending", "p")
    client.set("user:expired", "e", exptime=-1)
    client.set("pin:a", "pinned")
    assert client.get("user:clean") == b"1"
    assert client.ask("flush_all") == b"OK"
    keys = ["user:clean", "user:pending", "user:expired", "pin:a"]
    assert [client.get(key) for key in keys] == [b"2", b"p", b"e", b"pinned"]

    node.weirctl("drain", "resume")
    assert drained_rows(node) == {"clean": b"2", "pending": b"p", "expired": b"e"}
    node.sql("UPDATE users SET profile = x'33' WHERE id = 'expired'")
    wait_until(lambda: client.get("user:expired") == b"3", "the expired copy to be read again")


def test_without_a_flags_column_flags_are_refused(start_node):
    node = start_node(WRITE_BACK + "[keyspace user:]\nflags_column =")
    with node.client() as client:
        assert client.set("user:a", "v", flags=1).startswith(b"CLIENT_ERROR")
        assert client.set("user:b", "v") == b"STORED"
    assert drained_rows(node) == {"b": b"v"}


def test_an_existing_table_with_integer_keys(start_node):
    node = start_node(WRITE_BACK + "[keyspace user:]\ncreate_table = no", start=False)
    node.sql("CREATE TABLE users (id INTEGER PRIMARY KEY, profile TEXT, flags, born NOT NULL)")
    node.sql("INSERT INTO users VALUES (7, 'Zoë', NULL, 1990)")
    with node.start().client() as client:
        assert client.get("user:7") == "Zoë".encode()
        assert client.set("user:07", "x").startswith(b"CLIENT_ERROR")
        assert client.store("append", "user:7", "!") == b"STORED"
    node.weirctl("drain", "wait")
    assert node.sql("SELECT * FROM users") == [(7, "Zoë!", 0, 1990)]


def test_a_small_cache_agrees_with_a_model_through_evictions(start_node):
    node = start_node(PATIENT + WRITE_BACK + "[node]\nmemory = 32M\nworkers = 2")
    dice, model = random.Random(2), {}
    with node.client() as first, node.client() as second:
        for _ in range(1300):
            client, key = dice.choice([first, second]), str(dice.randrange(400))
            action, value = dice.random(), dice.randbytes(dice.randrange(300_000))
            if action < 0.4:
                assert client.set(f"user:{key}", value) == b"STORED"
                model[key] = value
            elif action < 0.55 and key in model:
                assert client.store("append", f"user:{key}", value[:9]) == b"STORED"
                model[key] += value[:9]
            elif action < 0.6:
                reply = b"NOT_FOUND" if model.pop(key, None) is None else b"DELETED"
                assert client.ask(f"delete user:{key}") == reply
            else:
                assert client.get(f"user:{key}") == model.get(key)
    assert node.stats()["evictions"] > 0
    assert drained_rows(node) == model
