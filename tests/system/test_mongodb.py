"""What is particular to MongoDB: templates, operators, bulk writes, and documents as values."""

import datetime
import json

import pytest
from bson import Decimal128, Int64, ObjectId

from support.commits import commit, commit_all, lset, lwrite
from support.fleet import MONGODB
from support.mongodb import drain_and_list_refusals, needs_mongod
from support.mongodb_relay import Relay
from support.node import StartError
from support.process import wait_until

pytestmark = pytest.mark.databases(*MONGODB)

OID = "0123456789abcdef01234567"


def update(change, where=None, **flags):
    return {"update": "docs", "filter": where or {"_id": "?1"}, "change": change, **flags}


def declare(database, **templates):
    statements = (database.statement(name, template) for name, template in templates.items())
    return database.section() + "".join(statements)


def drain(node, *sessions):
    with node.client() as client:
        commit_all(client, sessions)
    return drain_and_list_refusals(node)


def test_each_operator_and_inserts_and_deletes(database, start_node):
    database.insert("docs", "a", n=1, old="x", tags=["red"], log=[], other="kept")
    database.insert("docs", "b", n=50)
    typed = {"by": {"$oid": "?2"}, "at": {"$date": "?3"}, "price": {"$numberDecimal": "?4"}}
    config = declare(
        database,
        set=update({"$set": {"home.city": "?2"}}),
        unset=update({"$unset": {"old": ""}}),
        inc=update({"$inc": {"n": "?2"}}),
        add=update({"$addToSet": {"tags": "?2"}}),
        push=update({"$push": {"log": {"seen": "?2"}}}),
        pull=update({"$pull": {"tags": "?2"}}),
        upsert=update({"$inc": {"n": 1}, "$setOnInsert": {"born": "?2"}}, upsert=True),
        flag=update({"$set": {"small": True}}, {"n": {"$lt": "?1"}}, multi=True),
        insert={"insert": "docs", "document": {"_id": "?1"} | typed},
        delete={"delete": "docs", "filter": {"n": {"$gte": "?1"}}},
    )
    changes = [("set", "a", "Oslo"), ("unset", "a"), ("inc", "a", 4), ("inc", "absent", 1)]
    changes += [("add", "a", "blue"), ("add", "a", "blue"), ("pull", "a", "red")]
    changes += [("push", "a", 7), ("push", "a", 7), ("upsert", "c", 1), ("upsert", "c", 2)]
    changes += [("insert", "d", OID, "2020-01-02T03:04:05Z", "9.90"), ("flag", 9), ("delete", 50)]
    assert not drain(start_node(config), *([lwrite(name, rest)] for name, *rest in changes))
    assert database.rows("docs") == {
        "a": {"n": 5, "tags": ["blue"], "log": [{"seen": 7}] * 2, "other": "kept"}
        | {"home": {"city": "Oslo"}, "small": True},
        "c": {"n": 2, "born": 1, "small": True},
        "d": {
            "by": ObjectId(OID),
            "at": datetime.datetime(2020, 1, 2, 3, 4, 5),
            "price": Decimal128("9.90"),
        },
    }


def test_arguments_that_look_like_operators_stay_values(database, start_node):
    database.insert("docs", "a", owner="ann", secret="s")
    config = declare(
        database,
        note=update({"$push": {"notes": "?1"}}, {"owner": "ann"}),
        drop={"delete": "docs", "filter": {"owner": "?1"}, "multi": True},
    )
    node = start_node(config)
    texts = ["$secret", "$$ROOT", '{"$ne": null}', '"}, "$where": "true', "/.*/", "?1", "a\0b"]
    assert not drain(node, *([lwrite("note", [text]), lwrite("drop", [text])] for text in texts))
    with node.client() as client:
        assert client.ask("lbegin t") == b"OK"
        verb, rest = lwrite("drop", [{"$ne": None}])
        assert client.ask(f"{verb} t {rest}").startswith(b"CLIENT_ERROR")
    assert database.rows("docs") == {"a": {"owner": "ann", "secret": "s", "notes": texts}}


def test_changes_are_merged_for_each_document_and_sent_in_bulk(database, start_node, cleanup):
    database.create_table("docs")
    relay = cleanup.enter_context(Relay(database.server))
    config = declare(database, count=update({"$inc": {"n": 1}, "$push": {"l": "?2"}}, upsert=True))
    node = start_node(config + database.section(url=database.url(relay)))
    for verb, items in ("insert", "documents"), ("update", "updates"):
        relay.arm({})
        drain(node, [lwrite("count", [number % 20, number]) for number in range(200)])
        writes = [write for write in relay.writes if write.target == "docs"]
        assert {(write.verb, len(write.command[items])) for write in writes} == {(verb, 20)}
        finds = [each for each in relay.exchanges if (each.verb, each.target) == ("find", "docs")]
        assert finds
        assert all(len(find.command["filter"]["_id"]["$in"]) == 20 for find in finds)
    assert database.rows("docs") == {k: {"n": 20, "l": [*range(k, 200, 20)] * 2} for k in range(20)}


@pytest.mark.parametrize(
    ("stored", "key", "new", "other_spelling"),
    [(ObjectId(OID), OID, ObjectId("f" * 24), OID.upper()), (Int64(7), "7", -(2**40), "07")],
    ids=["objectid", "integer"],
)
def test_the_type_of_keys_is_learnt(database, start_node, stored, key, new, other_spelling):
    database.insert("docs", stored, value="old")
    node = start_node(database.section() + database.keyspace("d:", "docs"))
    with node.client() as client:
        assert client.get(f"d:{other_spelling}") is None
        assert client.set(f"d:{other_spelling}", "x").startswith(b"CLIENT_ERROR")
        assert client.get(f"d:{key}") == b"old"
        assert client.set(f"d:{key}", "changed") == client.set(f"d:{new}", "added") == b"STORED"
    node.weirctl("drain", "wait")
    assert database.column("docs") == {stored: "changed", new: "added"}


def test_a_value_is_a_whole_document_or_some_of_its_fields(database, start_node):
    when = datetime.datetime(2020, 1, 2)
    for table in "whole", "some":
        database.insert(table, "a", name="Ann", age=Int64(41), born=when, by=ObjectId(OID))
    config = database.keyspace("w:", "whole", value_columns="*")
    config += database.keyspace("s:", "some", value_columns="age, name, pets")
    node = start_node(database.section() + config)
    with node.client() as client:
        whole = json.loads(client.get("w:a"))
        typed = {"born": {"$date": "2020-01-02T00:00:00Z"}, "by": {"$oid": OID}}
        assert whole == {"name": "Ann", "age": 41} | typed
        assert client.get("s:a") == b'{"age":41,"name":"Ann"}'
        assert client.set("w:a", json.dumps(typed | {"$set": {"age": 1}})) == b"STORED"
        assert "cannot have a member" in drain_and_list_refusals(node)[0]
        assert client.set("w:a", json.dumps(typed | {"age": 42, "q": {"$gt": 1}})) == b"STORED"
        assert client.set("s:a", '{"age": 42, "pets": [{"cat": 1.5}]}') == b"STORED"
    wait_until(lambda: not drain_and_list_refusals(node), "the refused value to be replaced")
    both = {"born": when, "by": ObjectId(OID), "age": 42}
    assert database.rows("whole") == {"a": both | {"q": {"$gt": 1}}}
    assert database.rows("some") == {"a": both | {"pets": [{"cat": 1.5}]}}
    assert type(database.rows("some")["a"]["age"]) is Int64


@needs_mongod
@pytest.mark.parametrize("field", ["_id", "name"])
def test_a_case_blind_collation_never_lets_two_keys_name_one_document(database, start_node, field):
    blind = {"locale": "en", "strength": 2}
    with database.connect() as direct:
        if field == "_id":
            direct.create_collection("docs", collation=blind)
        else:
            direct.docs.create_index(field, unique=True, collation=blind)
        direct.docs.insert_many([{field: "Ann", "value": "1"}, {field: "Bob", "value": "2"}])
    config = declare(database, mark=update({"$set": {"value": "marked"}}, {field: "?1"}))
    node = start_node(config + database.keyspace("d:", "docs", key_column=field))
    with node.client() as client:
        assert client.get("d:ann") is None
        assert client.set("d:ann", "3") == b"STORED"
        assert commit(client, lwrite("mark", ["ANN"])) == b"COMMITTED"
        assert client.ask("delete d:Bob") == b"DELETED"
        assert client.set("d:bob", "4") == b"STORED"
        assert ["duplicate key" in words for words in drain_and_list_refusals(node)] == [True]
        assert client.get("d:Ann") == b"1"
    assert {row[field]: row["value"] for row in database.select("docs")} == {"Ann": "1", "bob": "4"}


@needs_mongod
def test_what_an_index_cannot_take_is_set_aside(database, start_node):
    indexes = {"flat": "2d", "globe": "2dsphere", "hashed": "hashed", "words": "text"}
    with database.connect() as direct:
        for field, kind in indexes.items():
            direct.docs.create_index([(field, kind)])
        direct.docs.create_index([("p", 1), ("q", 1)])
        direct.docs.create_index("r.0")
    bad = [{"flat": place} for place in ([999, 0], [1], ["a", "b"], [[1, "a"]])]
    bad += [{"globe": [999, 0]}, {"hashed": [1]}, {"p": [1], "q": [1]}, {"r": [{"0": 1}]}]
    bad += [{"words": "a", "language": language} for language in ("none such", 1)]
    node = start_node(database.section() + database.keyspace("d:", "docs", value_columns="*"))
    values = [*bad, {"flat": [1, 2]}]
    sessions = ([lset(f"d:{at}", json.dumps(value))] for at, value in enumerate(values))
    assert len(drain(node, *sessions)) == len(bad)
    assert database.rows("docs") == {str(len(bad)): values[-1]}


@needs_mongod
@pytest.mark.databases("mongodb-standalone")
def test_what_cannot_be_kept_safely_stops_the_start(database, start_node):
    database.insert("docs", "a")
    database.insert("docs", 1)
    with database.connect() as direct:
        direct.create_collection("ring", capped=True, size=4096)
        direct.command("create", "view", viewOn="docs")
    cases = {
        "is a capped collection": database.keyspace("d:", "ring"),
        "is a view": database.keyspace("d:", "view"),
        "set key_type": database.keyspace("d:", "docs"),
        "is not unique": database.keyspace("d:", "docs", key_column="name"),
        "is Weir's own": database.keyspace("d:", "weir_progress"),
        'rename" is not supported': database.statement("s", update({"$rename": {"a": "b"}})),
        '"none" not found': database.statement("s", {"delete": "none", "filter": {}}),
    }
    for words, config in cases.items():
        with pytest.raises(StartError, match=words):
            start_node(database.section() + config)


@pytest.mark.soak
@pytest.mark.databases("mongodb-standalone")
def test_loads_that_need_a_snapshot_get_one_while_the_drain_is_busy(database, start_node):
    """The row of a key that is set aside is read together with its entries."""
    database.create_table("docs")
    database.create_table("rows")
    database.forbid("rows", "value", "bad")
    config = declare(database, count=update({"$inc": {"n": 1}}, upsert=True))
    node = start_node(config + database.keyspace("d:", "rows") + "[drain]\nbatch_size = 4K")
    assert len(drain(node, [lset("d:a", "bad")])) == 1
    with node.client() as client:
        for _ in range(30):
            commit_all(client, [[lwrite("count", [key])] for key in range(1000)])
            assert client.ask("flush_all") == b"OK"
            assert client.get("d:a") == b"bad"
