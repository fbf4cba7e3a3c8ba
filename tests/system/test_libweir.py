"""libweir against a healthy node."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from ctypes import CDLL, byref, c_size_t, c_void_p

import pytest

from support.libweir import ABORTED, CANCELED, NOT_FOUND, Weir, WeirError, library
from support.node import PINNED, WRITE_BACK
from support.process import DEADLINE_S
from support.proxy import Proxy

PATIENT = "[node]\nrequest_timeout = 60s\n"


def transfer(session, source, target):
    balances = session.get(source, target, exclusive=True)
    session.set(source, int(balances[0]) - 1)
    session.set(target, int(balances[1]) + 1)


def test_round_trips(node):
    with node.client() as client, Proxy(node) as proxy, Weir(proxy) as weir:
        assert weir.get_or_load("a", lambda: b"10") == b"10"
        assert proxy.verbs() == ["get", "lrenew", "lbegin lget", "lfill labort"]
        assert weir.get_or_load("a", pytest.fail) == b"10"
        assert proxy.verbs() == ["get"]

        weir.run(lambda session: session.set("b", 0))
        assert proxy.verbs() == ["lbegin lset lcommit"]
        weir.run(lambda session: transfer(session, "a", "b"))
        assert proxy.verbs() == ["lbegin lget", "lset lset lcommit"]
        weir.run(lambda session: session.delete("c"), commit=lambda: None)
        assert proxy.verbs() == ["lbegin ldelete lvalidate", "lcommit"]
        assert (client.get("a"), client.get("b")) == (b"9", b"1")


def test_every_change_is_private_until_the_commit(node):
    keys = ["set", "gone", "text", "new", "count", "missing"]
    wanted = [b"\0\r\nEND\r\n", None, b"abc", b"", b"13", None]
    with node.client() as client, Weir(node) as weir, weir.begin() as session:
        weir.multiappend(("gone", "x"), ("text", "a"), ("count", 1), ("count", 0))
        session.set("set", wanted[0], flags=7, exptime=1000)
        session.delete("gone")
        session.append("text", "b")
        session.append("missing", "b")
        session.multiappend(("text", "c"), ("new", ""))
        session.add("count", 5)
        assert session.add("count", -2, wants_result=True) == 13
        with pytest.raises(WeirError, match="^not found"):
            session.add("missing", 1, wants_result=True)
        assert session.get(*keys) == wanted
        assert [client.get(key) for key in keys] == [None, b"x", b"a", None, b"10", None]

        session.call("commit")
        assert [client.get(key) for key in keys] == wanted
        assert client.ask("mg set f") == b"HD f7"
        assert weir.get_or_load("new", pytest.fail) == b""


def test_contending_threads_lose_nothing(start_node):
    node = start_node(PINNED + "[node]\nworkers = 2")
    keys = ["pin:0", "pin:1", "pin:2"]

    def move(number):
        source, target = keys[number % 3], keys[(number + 1) % 3]
        with Weir(node, no_wait=number % 2) as weir:
            for _ in range(40 + number):
                weir.run(lambda session: transfer(session, source, target))

    with node.client() as client, ThreadPoolExecutor(6) as pool:
        for key in keys:
            client.set(key, 1000)
        list(pool.map(move, range(6)))
        assert [client.get(key) for key in keys] == [b"1004", b"998", b"998"]


def test_a_retry_has_a_new_id_and_its_age(node):
    statuses = [ABORTED, ABORTED, None]
    with Proxy(node) as proxy, Weir(proxy) as weir:
        weir.run(lambda session: session.get("k") and statuses.pop(0))
        begins = [flight.split() for flight in proxy.flights if flight.startswith(b"lbegin")]
        assert len({words[1] for words in begins}) == 3
        assert [words[3].startswith(b"age=") for words in begins] == [False, True, True]


def test_retries_end_at_their_deadline(node):
    with Weir(node) as weir, weir.begin() as holder, Weir(node, no_wait=1, retry_ms=50) as other:
        holder.delete("k")
        holder.call("validate")
        with pytest.raises(WeirError, match="^busy: lset k"):
            other.run(lambda session: session.set("k", 1))


def test_one_of_many_loads(start_node):
    node, loads, start = start_node(PATIENT), [], threading.Barrier(8)

    def read(_):
        with Weir(node) as weir:
            start.wait(DEADLINE_S)
            return weir.get_or_load("k", lambda: loads.append(1) or b"value")

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(read, range(8))) == [b"value"] * 8
    assert loads == [1]


def test_an_overtaken_or_failed_load_is_not_cached(node):
    with node.client() as client, Weir(node) as weir:
        assert weir.get_or_load("k", lambda: client.ask("delete k") and b"old") == b"old"
        for status, text in (NOT_FOUND, "not found"), (CANCELED, "canceled"), (ABORTED, "aborted"):
            with pytest.raises(WeirError, match=f"^{text}: the loader of k"):
                weir.get_or_load("k", lambda status=status: status)
        assert len(weir.get_or_load("k", lambda: bytes(2 << 20))) == 2 << 20
        with weir.begin() as session:
            assert session.get("k", "other") == [None, None]
            session.fill("other", "kept")
            client.ask("delete k")
            with pytest.raises(WeirError, match="^aborted"):
                session.fill("k", "old")
        assert (client.get("k"), client.get("other")) == (None, b"kept")


def test_large_pipelines_do_not_deadlock(start_node):
    """Over a Unix socket the replies fill every buffer long before the requests are sent."""
    node = start_node("[node]\nmemory = 256M\n[socket]\nunix_path = weir.sock")
    keys = [f"{number:0250}" for number in range(4096)]
    with Weir(f'--SOCKET="{node.folder}/weir.sock"') as weir:
        with weir.begin() as session:
            session.set("count", 10**19)
            for _ in range(150_000):
                session.add("count", 1)
            session.call("commit")
        assert weir.get_or_load("count", pytest.fail) == b"%d" % (10**19 + 150_000)

        with weir.begin() as session:
            for key in keys:
                session.set(key, key * 20)
            session.call("commit")
        with weir.begin() as session:
            assert session.get(*keys) == [key.encode() * 20 for key in keys]


def test_a_refused_change_keeps_the_others_from_committing(start_node):
    node = start_node(
        WRITE_BACK + "[statement touch]\ndatabase = main\nsql = UPDATE users SET flags = ?1"
    )
    faults = {
        "^refused: lwrite nothing: ": lambda session: session.write("nothing", []),
        "^refused: lwrite touch: ": lambda session: session.write("touch", [1, 2]),
        "^invalid: statement touch: argument 1": lambda session: session.write("touch", [b"\xff"]),
        "^refused: lincr k: .*non-numeric": lambda session: session.add("k", 1),
        "^server error: lset big: .*too large": lambda session: session.set("big", bytes(2 << 20)),
        "^invalid: a key has a space": lambda session: session.delete("a\r\nflush_all"),
        "^invalid: a key is empty": lambda session: session.multiappend(("", "x")),
        "^invalid: key .* longer than 250": lambda session: session.get("k" * 251),
        "^invalid: 4097 keys": lambda session: session.get(*range(4097)),
        "^invalid: exptime": lambda session: session.set("k", 1, exptime=1 << 31),
        "^invalid: the work must leave": lambda session: session.call("validate"),
    }
    with node.client() as client, Weir(node) as weir:
        for message, fault in faults.items():
            with pytest.raises(WeirError, match=message):
                weir.run(lambda session, fault=fault: session.set("k", "text") or fault(session))
            assert client.get("k") is None
        with pytest.raises(WeirError, match="^server error: multiappend: .*too large"):
            weir.multiappend(("log", "x"), ("big", bytes(30 << 20)))
        weir.multiappend(("log", "y"))
        assert client.get("log") == b"y"


def test_the_databases_refusal_reaches_the_caller(start_node):
    node = start_node(WRITE_BACK.replace("write-back", "write-through") + PATIENT)
    node.sql(
        "CREATE TRIGGER veto BEFORE INSERT ON users WHEN NEW.id = 'root'"
        " BEGIN SELECT RAISE(ABORT, 'reserved name'); END"
    )
    with Weir(node) as weir:
        with pytest.raises(WeirError, match="^server error: lcommit: .*reserved name"):
            weir.run(lambda session: session.set("user:a", 1) or session.set("user:root", 1))
        weir.run(lambda session: session.set("user:b", 1))
    assert node.sql("SELECT id FROM users") == [("b",)]


def test_keys_go_where_libmemcached_looks(start_node):
    nodes, homes = [start_node(), start_node()], {}
    with Weir(*nodes, '--NAMESPACE="app:"', "--HASH-WITH-NAMESPACE", "--BINARY-PROTOCOL") as weir:
        for key in map(str, range(20)):
            weir.run(lambda session, key=key: session.set(key, key))
            for node in nodes:
                with node.client() as client:
                    if client.get(f"app:{key}"):
                        homes[node] = key
            assert weir.get_or_load(key, pytest.fail) == key.encode()
        assert [node.stats()["get_hits"] for node in nodes] == [
            2 * node.stats()["curr_items"] for node in nodes
        ]
        with pytest.raises(WeirError, match="^cross server: key"):
            weir.run(lambda session: transfer(session, *homes.values()))
        with pytest.raises(WeirError, match="^cross server: key"):
            weir.multiappend(*((key, "x") for key in homes.values()))


def test_a_borrowed_handle_outlives_the_client(node):
    memcached, text = CDLL("libmemcached.so.11"), f"--SERVER={node.endpoint}".encode()
    memcached.memcached.restype = c_void_p
    handle = c_void_p(memcached.memcached(text, c_size_t(len(text))))
    with Weir(node) as weir:
        library().weir_close(weir.handle)
        weir.check(library().weir_open_memcached(handle, byref(weir.handle)))
        weir.multiappend(("k", "v"))
    assert memcached.memcached_exist(handle, b"k", c_size_t(1)) == 0
    memcached.memcached_free(handle)


def test_a_child_leaves_its_parents_connections_alone(node):
    with Proxy(node) as proxy, Weir(proxy) as weir, weir.begin() as session:
        weir.get_or_load("cached", lambda: b"1")
        session.set("k", 1)
        session.call("renew")
        proxy.verbs()
        if (child := os.fork()) == 0:
            status = library().weir_session_commit(session.handle)
            is_refused = status != 0 and b"fork()" in library().weir_message(weir.handle)
            session.__exit__()
            weir.__exit__()
            os._exit(0 if is_refused else 1)
        assert os.waitpid(child, 0)[1] == 0
        session.call("commit")
        assert weir.get_or_load("k", pytest.fail) == b"1"
        assert proxy.verbs() == ["lcommit", "get"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("--NONSENSE", "bad configuration"),
        ("--NUMBER-OF-REPLICAS=1", "libweir cannot work with replicas"),
        ("--REMOVE-FAILED-SERVERS=1", "libweir cannot work with the removal"),
        ("--DISTRIBUTION=random", "libweir cannot work with random"),
    ],
)
def test_settings_that_would_serve_stale_values_are_refused(node, setting, message):
    with pytest.raises(WeirError, match=f"^invalid: {message}"):
        Weir(node, setting)


def test_memcached_is_never_sent_a_value_that_it_would_run(memcached):
    with memcached.client() as client, Weir(memcached) as weir:
        client.set("k", "v")
        with pytest.raises(WeirError, match="^protocol error: .*is this a Weir server"):
            weir.run(lambda session: session.set("a", "delete k"))
        assert client.get("k") == b"v"
