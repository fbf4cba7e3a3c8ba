"""A database that is away, or that has stopped answering."""

import time

import pytest

from support.commits import commit, lwrite
from support.fleet import BACK_ENDS, SERVERS
from support.node import StartError
from support.process import wait_until

HASTY = "[node]\nrequest_timeout = 300ms\n"


def load(client, key):
    """With HASTY, a load may time out on a busy machine."""
    wait_until(lambda: client.ask(f"mg {key}") in (b"HD", b"EN"))
    return client.get(key)


def test_cached_reads_and_writes_go_on_and_a_miss_is_an_error(site, database):
    keyspace = site.users()
    database.insert("users", "cached", value="1")
    database.insert("users", "cold", value="2")
    client = site.start(keyspace, HASTY, proxied=True)
    assert load(client, "user:cached") == b"1"
    with site.outage():
        began = time.monotonic()
        for request in "get user:cold", "get user:none", "add user:cold 0 0 1\r\nx":
            assert client.ask(request).startswith(b"SERVER_ERROR")
        assert client.store("append", "user:cached", "+") == b"STORED"
        assert client.set("user:new", "3") == b"STORED"
        assert client.get("user:cached") == b"1+"

        site.await_failures(3)
        wait_until(lambda: site.status()["backlog_age_s"] > 0)
        status = site.status()
        assert status["error"].startswith('database "main": ') and status["backlog_bytes"] > 0
        # The pauses double from 20 ms to 2 s.
        assert 0.02 * (2 ** min(status["failures"] - 2, 7) - 1) < time.monotonic() - began
    assert site.drained() == {"cached": b"1+", "cold": b"2", "new": b"3"}
    assert load(client, "user:cold") == b"2"
    status = site.status()
    assert (status["error"], status["backlog_bytes"], status["backlog_age_s"]) == (None, 0, 0)


@pytest.mark.databases(*BACK_ENDS)
def test_a_full_buffer_refuses_writers_and_drops_nothing(site):
    # Three rows keep the database's share of the work small.
    client = site.start(site.users(value="bytes"), HASTY, proxied=True)
    acknowledged = {}
    with site.outage():
        for number in range(200):
            key, value = str(number % 3), bytes([number]) * 500_000
            if (reply := client.set(f"user:{key}", value)) != b"STORED":
                break
            acknowledged[key] = value
        assert reply.startswith(b"SERVER_ERROR") and number > 10
        assert {key: client.get(f"user:{key}") for key in acknowledged} == acknowledged
    assert site.drained() == acknowledged
    wait_until(lambda: client.set("user:more", value) == b"STORED")


@pytest.mark.databases(*SERVERS)
def test_a_node_starts_without_its_database_if_it_has_seen_the_tables(site, database):
    keyspace = site.users(key="integer")
    database.insert("users", 2, value="cold")
    client = site.start(keyspace, site.counters("a"), HASTY, proxied=True)
    with site.outage():
        assert client.set("user:1", "pending") == b"STORED"
        site.node.kill()
        site.node.flags = ["--set", "keyspace user:.table=unseen"]
        with pytest.raises(StartError, match='database "main": '):
            site.node.start()

        site.node.flags = []
        client = site.restart()
        assert client.get("user:1") == b"pending"
        assert client.ask("get user:2").startswith(b"SERVER_ERROR")
        assert client.set("user:01", "alias").startswith(b"CLIENT_ERROR")
        assert commit(client, lwrite("add", ["a", 1])) == b"COMMITTED"
    assert site.drained() == {1: b"pending", 2: b"cold"}
    assert site.values("counters", "n") == {"a": 1}
    assert load(client, "user:2") == b"cold"


@pytest.mark.databases(*SERVERS)
def test_a_frozen_server_counts_as_away_after_its_timeout(site, database):
    site.start(site.users(), site.counters("a"), HASTY)
    # A first start needs every answer in time, which a busy machine might not give.
    site.node.configure("[database main]\ntimeout = 1s")
    client = site.restart()
    assert commit(client, lwrite("add", ["a", 1])) == b"COMMITTED"
    assert site.drained("counters", "n") == {"a": 1}
    assert load(client, "user:none") is None
    with database.server.frozen():
        assert commit(client, lwrite("add", ["a", 1])) == b"COMMITTED"
        assert client.ask("get user:other").startswith(b"SERVER_ERROR")
        wait_until(lambda: site.status()["error"], "the call to time out", timeout=25)
    assert site.drained("counters", "n") == {"a": 2}
    assert load(client, "user:other") is None
