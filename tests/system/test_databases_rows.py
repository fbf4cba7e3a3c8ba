"""Keys and values, to and from the tables that users already have."""

import json
import random

import pytest

from support.database import control_frozen
from support.fleet import BACK_ENDS, SERVERS, SQL, skip_on_stand_in
from support.node import StartError
from support.process import wait_until


def test_every_kind_of_write_reaches_its_row_and_comes_back(site, database):
    large = random.Random(1).randbytes(1_000_000)
    database.create_table("users", value="bytes", flags="integer", born="integer")
    database.insert("users", "old", value=b"10", flags=3, born=1990)
    client = site.start(database.keyspace("user:", "users", flags_column="flags"))
    client.set("user:large", large, flags=4294967295)
    client.store("append", "user:large", b"\0\xff")
    client.store("add", "user:it's\\Zoë", "b")
    client.store("prepend", "user:it's\\Zoë", "<")
    client.ask("incr user:old 32")
    client.set("user:gone", "c")
    client.ask("delete user:gone")
    client.set("user:empty", "")
    client.expect("multiappend 2\r\nuser:old 1\r\n!\r\nuser:new 1\r\nn\r\n", "STORED\r\n")
    rows = {
        "large": large + b"\0\xff",
        "it's\\Zoë": b"<b",
        "old": b"42!",
        "empty": b"",
        "new": b"n",
    }
    assert site.drained() == rows
    assert database.column("users", "born")["old"] == 1990

    assert site.node.stop() == 0
    site.node.give_up_journal()
    client = site.restart()
    assert {key: client.get(f"user:{key}") for key in rows} == rows
    client.expect("mg user:large f\r\nmg user:old f\r\n", "HD f4294967295\r\nHD f3\r\n")
    assert client.stats()["loads"] == len(rows)


@pytest.mark.databases(*BACK_ENDS)
def test_an_object_goes_to_several_columns_of_a_row_with_an_integer_key(site, database):
    database.create_table("users", "integer", name="text", age="integer", tall="real", pin="text")
    database.insert("users", 7, name="Zoë", age=41, pin="private")
    client = site.start(database.keyspace("user:", "users", value_columns="name, age, tall"))
    assert json.loads(client.get("user:7")) == {"name": "Zoë", "age": 41}
    assert client.set("user:7", '{"tall": 1.5, "name": "Ann"}') == b"STORED"
    assert client.set("user:-8", '{"age": 9007199254740993}') == b"STORED"
    for value in "[]", '{"pin": "mine"}':
        assert client.set("user:7", value).startswith(b"CLIENT_ERROR")
    for alias in "07", "+7", "7.0":
        assert client.set(f"user:{alias}", "{}").startswith(b"CLIENT_ERROR")
        assert client.get(f"user:{alias}") is None
    site.node.weirctl("drain", "wait")
    assert database.rows("users") == {
        7: {"name": "Ann", "tall": 1.5, "pin": "private"},
        -8: {"age": 9007199254740993},
    }
    client.ask("flush_all")
    assert client.get("user:7") == b'{"name":"Ann","tall":1.5}'
    assert client.get("user:-8") == b'{"age":9007199254740993}'


def test_under_a_case_blind_collation_only_a_rows_own_spelling_names_it(site, database):
    skip_on_stand_in(database, "takes no notice of collations")
    keyspace = site.users(key="blind")
    database.insert("users", "ann", value="hers")
    client = site.start(keyspace)
    assert (client.get("user:Ann"), client.get("user:ann")) == (None, b"hers")
    assert client.ask("delete user:ANN") == b"NOT_FOUND"
    assert client.set("user:Ann", "another's") == b"STORED"
    assert site.drain("wait") is None
    assert [write["key"] for write in site.drain("failed")["writes"]] == ["user:Ann"]
    assert site.values() == {"ann": b"hers"}
    assert (client.get("user:Ann"), client.get("user:ann")) == (b"another's", b"hers")


@pytest.mark.databases(*SERVERS)
def test_misses_share_queries_and_absent_rows_are_remembered(site, database, cleanup):
    keyspace = site.users(absent_time="1h")
    database.insert("users", "wanted-0", value="row")
    client = site.start(keyspace, proxied=True)
    readers = [cleanup.enter_context(site.node.client()) for _ in range(40)]

    def queries():
        return sum(b"wanted-" in flight for flight in site.proxy.flights)

    assert client.get("user:first") is None
    with control_frozen(site.node):
        for number, reader in enumerate(readers):
            reader.send(f"get user:wanted-{number}\r\n")
        wait_until(lambda: client.stats()["loads"] == 1 + len(readers))
    assert [reader.read_values() for reader in readers] == [{b"user:wanted-0": b"row"}] + [{}] * 39
    assert queries() <= 2

    database.insert("users", "wanted-1", value="late")
    assert client.get("user:wanted-1") is None
    assert (client.stats()["loads"], client.stats()["absent_hits"]) == (41, 1)
    assert client.store("add", "user:wanted-1", "x") == b"NOT_STORED"
    assert client.get("user:wanted-1") == b"late"


@pytest.mark.databases(*SQL)
def test_tables_columns_and_statements_are_checked_at_start(database, start_node):
    database.create_table("users", value="text", other="text")
    node = start_node(database.section() + database.keyspace("user:", "users"), start=False)
    for flag, complaint in [
        ("keyspace user:.table=people", 'table "people" not found in database "main"; create it'),
        ("keyspace user:.value_column=bio", 'no column "bio"; its columns are id, value, other'),
        ("keyspace user:.key_column=other", 'column "other" of table "users" is not unique'),
    ]:
        node.flags = ["--set", flag]
        with pytest.raises(StartError, match=f'keyspace "user:": .*{complaint}'):
            node.start()
    node.flags = []
    node.configure(database.increment("add", "users", "visits"))
    with pytest.raises(StartError, match=r'weir.ini:\d+: statement "add": .*visits'):
        node.start()


@pytest.mark.databases(*BACK_ENDS)
def test_a_missing_table_is_made_only_on_request(site, database):
    skip_on_stand_in(database, "refuses to make an index on _id")
    database.create_table("other", value="text")
    with pytest.raises(StartError, match=r'weir.ini:\d+: keyspace "user:": .*"users" not found'):
        site.start(database.keyspace("user:", "users"))
    client = site.start(database.keyspace("user:", "users", create_table="yes"))
    assert client.set("user:a", b"\xff") == client.set("user:A", "other") == b"STORED"
    assert sorted(site.drained().values()) == [b"other", b"\xff"]
    client.ask("flush_all")
    assert (client.get("user:a"), client.get("user:A")) == (b"\xff", b"other")


def test_a_write_through_is_in_its_row_or_refused_when_it_is_answered(site, database):
    database.create_table("around", value="text")
    around = database.keyspace("around:", "around", mode="write-around")
    keyspace = site.users(mode="write-through")
    database.forbid("users", "value", "bad")
    client = site.start(keyspace, around, proxied=True)
    site.node.weirctl("drain", "pause")
    assert client.set("user:a", "ba") == client.set("around:a", "1") == b"STORED"
    assert client.ask("incr around:a 1") == b"2"
    assert (site.values(), site.values("around")) == ({"a": b"ba"}, {"a": b"2"})

    both = "multiappend 2\r\nuser:b 4\r\nfine\r\nuser:a 1\r\nd"
    for reply in client.set("user:a", "bad"), client.ask(both):
        assert reply.startswith(b"SERVER_ERROR") and database.FORBIDDEN.encode() in reply
    assert (client.get("user:a"), client.get("user:b")) == (b"ba", None)
    with site.outage():
        assert client.set("user:a", "unheard").startswith(b"SERVER_ERROR")
    assert site.values() == {"a": b"ba"}
    wait_until(lambda: client.ask("delete user:a") == b"DELETED")
    assert site.values() == {}


@pytest.mark.databases("postgresql")
@pytest.mark.parametrize("mode", ["write-back", "write-through"])
def test_a_write_just_after_a_change_of_type_is_not_cast_to_the_old_one(site, database, mode):
    database.sql("CREATE TABLE events (id integer PRIMARY KEY, value date)")
    database.sql("INSERT INTO events VALUES (2, '2024-01-02'), (3, '2024-01-03')")
    client = site.start(database.keyspace("event:", "events", mode=mode))
    assert client.set("event:1", "2024-01-01") == b"STORED"
    assert client.get("event:2") == b"2024-01-02"
    site.node.weirctl("drain", "wait")
    database.sql("ALTER TABLE events ALTER value TYPE timestamp")
    assert client.set("event:1", "2024-01-01 03:04:05") == b"STORED"
    assert client.get("event:3") == b"2024-01-03 00:00:00"
    assert str(site.drained("events")[1]) == "2024-01-01 03:04:05"


@pytest.mark.databases("mariadb")
def test_a_float_that_is_read_and_written_back_keeps_all_its_digits(site, database):
    database.sql("CREATE TABLE places (id INT PRIMARY KEY, a FLOAT, b FLOAT, c FLOAT, d FLOAT)")
    database.sql("INSERT INTO places VALUES (1, 1234567, 37.774929, 0.1, NULL)")
    before = database.sql("SELECT a + 0e0, b + 0e0, c + 0e0 FROM places")
    client = site.start(database.keyspace("place:", "places", value_columns="a, b, c, d"))
    assert (value := client.get("place:1")) == b'{"a":1234567,"b":37.77493,"c":0.1}'
    assert client.set("place:1", value) == b"STORED"
    site.node.weirctl("drain", "wait")
    assert database.sql("SELECT a + 0e0, b + 0e0, c + 0e0 FROM places") == before
