"""The order and the pace in which writes reach a database."""

import threading
import time

import pytest

from support.commits import commit, commit_all, lset, lwrite
from support.fleet import BACK_ENDS, KINDS, SERVERS, SQL
from support.process import DEADLINE_S, wait_until


@pytest.mark.databases(*SERVERS)
def test_a_key_written_again_while_it_drains_ends_with_the_later_value(site):
    client = site.start(site.users(), proxied=True)
    is_on_its_way, is_replaced = threading.Event(), threading.Event()
    site.proxy.delay(b"early", lambda: (is_on_its_way.set(), is_replaced.wait(DEADLINE_S)))
    assert client.set("user:a", "early") == b"STORED"
    assert is_on_its_way.wait(DEADLINE_S)
    assert client.set("user:a", "late") == b"STORED"
    is_replaced.set()
    assert site.drained() == {"a": b"late"}
    client.ask("flush_all")
    assert client.get("user:a") == b"late"


def test_set_set_and_delete_in_different_batches_leave_no_row(site):
    client = site.start(site.users())
    for value in b"1", b"2":
        assert client.set("user:a", value) == b"STORED"
        assert site.drained() == {"a": value}
    assert client.ask("delete user:a") == b"DELETED"
    assert site.drained() == {}
    assert site.restart().get("user:a") is None


@pytest.mark.databases(*BACK_ENDS)
def test_pending_writes_drain_at_a_clean_stop_or_survive_it(site):
    client = site.start(site.users(), "[drain]\ninterval = 1h\nstop_timeout = 1m\n")
    assert client.set("user:a", "1") == b"STORED"
    assert site.node.stop() == 0
    assert site.values() == {"a": b"1"}

    client = site.restart()
    site.node.weirctl("drain", "pause")
    assert client.store("append", "user:a", "2") == b"STORED"
    assert site.node.stop() == 0
    assert site.values() == {"a": b"1"}
    site.restart()
    assert site.drained() == {"a": b"12"}


@pytest.mark.databases(*SQL)
def test_foreign_keys_hold_while_several_connections_drain(site, database):
    database.create_table("parents", "integer", value="text")
    database.sql(
        "CREATE TABLE children (id BIGINT PRIMARY KEY, value BIGINT NOT NULL, "
        "FOREIGN KEY (value) REFERENCES parents (id))"
    )
    keyspaces = database.keyspace("p:", "parents"), database.keyspace("c:", "children")
    client = site.start(site.users(), *keyspaces, connections=4)
    site.node.weirctl("drain", "pause")
    requests = []
    for n in range(100, 500):
        requests += [f"set p:{n} 0 0 1\r\nb", f"set c:{n} 0 0 3\r\n{n}"]
        # Merging a parent's two writes into the later one would put it after its child.
        requests += [f"set p:{n} 0 0 1\r\nb"] * (n > 300)
        requests += [f"delete c:{n}", f"delete p:{n}"] * (n % 2)
        requests += [f"set user:{n}.{i} 0 0 1\r\nx" for i in range(5)]
    replies = ("STORED\r\n" if request[0] == "s" else "DELETED\r\n" for request in requests)
    client.expect("\r\n".join(requests) + "\r\n", "".join(replies))
    site.node.weirctl("drain", "resume")
    assert site.drained("parents") == dict.fromkeys(range(100, 500, 2), b"b")
    assert site.values("children") == {n: n for n in range(100, 500, 2)}
    assert len(site.values()) == 2000
    # After a failure, such as a slow lock on a busy machine, one connection does it all.
    assert database.server is None or database.lanes_used() > 1 or site.status()["failures"] > 0


def test_a_waiting_reader_goes_before_a_backlog_that_is_capped(site):
    client = site.start(site.users(), site.counters("a", order="keys"), rate_max=1)
    commit_all(client, [[lset(f"user:{number}", "x")] for number in range(1000)])
    for count in 1, 2:
        assert commit(client, lwrite("add", ["a", 1], "count:a")) == b"COMMITTED"
        assert client.get("count:a") is None
        assert site.values("counters", "n") == {"a": count}
    assert len(site.values()) < 500
    assert site.status()["backlog_bytes"] > 0

    # What went ahead of the backlog is not applied again with it.
    site.node.configure("[database main]\nrate_max = 0")
    site.restart()
    assert len(site.drained()) == 1000
    assert site.values("counters", "n") == {"a": 2}


@pytest.mark.databases(*BACK_ENDS)
def test_rate_max_spreads_the_rows_out(site):
    """A slow machine only makes it take longer."""
    client = site.start(site.users(), "[drain]\nbatch_time = 50ms\n", rate_max=400)
    began = time.monotonic()
    commit_all(client, [[lset(f"user:{number}", "x")] for number in range(140)])
    assert len(site.drained()) == 140
    assert time.monotonic() - began > (140 - 40) / 400


@pytest.mark.databases("postgresql")
def test_one_node_drains_to_every_kind_and_one_outage_holds_up_no_other(site, make_database):
    others = {kind: make_database(kind) for kind in KINDS}
    config = site.users()
    for kind, other in others.items():
        other.create_table("users", value="bytes")
        config += other.section(kind) + other.keyspace(f"{kind}:", "users", database=kind)
    client = site.start(config, proxied=True)
    with site.outage():
        for name in "user", *others:
            assert client.set(f"{name}:a", name) == b"STORED"
        for kind, other in others.items():
            wait_until(lambda other=other: other.rows("users"), kind)
            assert list(other.column("users").values()) in ([kind], [kind.encode()])
        assert site.values() == {}
    assert site.drained() == {"a": b"user"}
