"""A replica set of several members, whose primary changes."""

import pytest

from support.commits import commit_all, lwrite
from support.mongodb import MONGOD, MongoDatabase
from support.mongodb_set import ReplicaSet
from support.process import wait_until

pytestmark = pytest.mark.skipif(not MONGOD, reason="a replica set of several needs a local mongod")


def start_set(tmp_path, size, cleanup):
    replicas = ReplicaSet(tmp_path, size, cleanup)
    database = MongoDatabase("mongodb", replicas, "weir")
    database.insert("counters", "a", n=0)
    return replicas, database


def start(start_node, database):
    config = database.section() + database.increment("add", "counters", "n")
    config += database.keyspace("c:", "counters", value_column="n")
    return start_node(config + "[node]\nrequest_timeout = 1s\n")


def load(node, key):
    """None if the node answers with an error."""
    with node.client() as client:
        line = client.ask(f"get {key}")
        assert line.startswith((b"VALUE", b"SERVER_ERROR")), line
        return client.read_line() if line.startswith(b"VALUE") else None


def add(node, count):
    with node.client() as client:
        commit_all(client, [[lwrite("add", ["a", 1])]] * count)


def pause_replication(member, is_paused):
    member.ask("configureFailPoint", "stopReplProducer", mode="alwaysOn" if is_paused else "off")


def is_on_primary(database, total):
    return database.column("counters", "n") == {"a": total}


def test_the_primary_steps_down_while_a_commit_waits_for_its_majority(
    tmp_path, cleanup, start_node
):
    replicas, database = start_set(tmp_path, 2, cleanup)
    first, second = replicas.members
    node = start(start_node, database)
    add(node, 50)
    node.weirctl("drain", "wait")
    pause_replication(second, True)
    add(node, 1)
    wait_until(lambda: is_on_primary(database, 51), "the commit")
    first.ask("replSetStepDown", 60, force=True)
    add(node, 50)
    pause_replication(second, False)
    replicas.elect(second)
    node.weirctl("drain", "wait")
    assert is_on_primary(database, 101)
    assert wait_until(lambda: load(node, "c:a")) == b"101"

    # A primary that hears from no majority cannot know that its rows are the latest.
    database.insert("counters", "b", n=7)
    pause_replication(first, True)
    assert load(node, "c:b") is None
    pause_replication(first, False)
    assert wait_until(lambda: load(node, "c:b")) == b"7"


@pytest.mark.soak
def test_a_commit_that_dies_with_its_primary_is_applied_again(tmp_path, cleanup, start_node):
    replicas, database = start_set(tmp_path, 3, cleanup)
    first, *others = replicas.members
    node = start(start_node, database)
    add(node, 50)
    node.weirctl("drain", "wait")
    for member in others:
        member.kill()
    add(node, 1)
    wait_until(lambda: is_on_primary(database, 51), "the commit")
    first.kill()
    node.kill()
    for member in others:
        member.start()
    replicas.elect(others[0])
    assert is_on_primary(database, 50)
    add(node.start(), 50)
    node.weirctl("drain", "wait")
    assert is_on_primary(database, 101)
